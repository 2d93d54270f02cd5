"""Finding an agent's best deviation when only its cost function is known."""

import numpy as np
from numpy.testing import assert_allclose

from nash_env import (
    Box,
    CustomGame,
    nash_gap,
)

SQUARE, CUBE = Box([0, 0], [1, 1]), Box(np.zeros(3), 1)


def test_a_vectorized_cost_gives_the_same_answers_in_fewer_calls():
    calls = []

    def costs(x):
        calls.append(x.shape)
        return (x * x.sum(-2, keepdims=True) - 3 * np.log1p(x)).sum(-1)

    gaps, counts = [], []
    for vectorized in (False, True):
        game = CustomGame(costs, [CUBE] * 3, vectorized=vectorized)
        calls.clear()
        gaps.append(nash_gap(game, game.sets.centre))
        counts.append(len(calls))
    assert_allclose(*gaps)
    assert counts[1] < counts[0] / 4
    ragged = CustomGame(
        lambda x: np.stack([a.sum(-1) for a in x], -1), [CUBE, SQUARE], vectorized=True
    )
    assert ragged.costs(np.array([[[1, 1, 1], [1, 1, 0]]] * 2)).tolist() == [[3, 2]] * 2
