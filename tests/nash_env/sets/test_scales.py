"""Polytopes whose coordinates differ in range by many orders."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nash_env
from nash_env import InputError, Polytope


def triangle(length):
    return Polytope([[-1, 0], [0, -1], [1 / length, 1]], [0, 0, 1])


@pytest.mark.parametrize("length", [2e5, 1e8, 1e12])
@pytest.mark.parametrize("d", [2, 4])
def test_no_corner_of_a_long_simplex_is_nearer_than_the_projection(length, d):
    rng, unit = np.random.default_rng(d), np.geomspace(length, 1, d)
    simplex = Polytope(np.vstack([-np.eye(d), 1 / unit]), np.r_[np.zeros(d), 1])
    points = 2 * unit * rng.normal(size=(40, d))
    nearest = simplex.project(points)
    assert (nearest / unit).min() > -1e-9
    assert (nearest / unit).sum(1).max() < 1 + 1e-9
    # The way to the point makes an obtuse angle with the way to each corner.
    ways = np.vstack([np.zeros(d), np.diag(unit)])[:, None] - nearest
    rounding = 1e-9 * (np.abs(points) + unit) @ unit
    assert (((points - nearest) * ways).sum(-1) <= rounding).all()
    past_the_tip = np.r_[1.1 * length, np.full(d - 1, 0.5)]
    assert_allclose(simplex.project(past_the_tip) / unit, np.eye(d)[0], atol=1e-9)


@pytest.mark.parametrize("length", [2e5, 1e9])
def test_a_game_at_the_tip_of_a_long_triangle_is_solved_and_scored(length):
    game = nash_env.CustomGame(lambda x: -x[:, 0] / length - x[:, 1] / 2, [triangle(length)] * 2)
    assert_allclose(nash_env.solve(game).actions / [length, 1], [[1, 0]] * 2, atol=1e-6)
    assert_allclose(nash_env.nash_gap(game, [[0, 1], [length / 4, 0]]), [0.5, 0.75], rtol=1e-6)


def test_an_equality_that_would_lose_a_coordinate_is_refused():
    with pytest.raises(InputError, match="more similar units"):
        Polytope(-np.eye(2), [0, 0], [[1e-12, 1]], [1])


def test_a_set_refuses_a_second_value_for_an_attribute(action_set):
    with pytest.raises(InputError, match="cannot be changed"):
        action_set.high = action_set.high + 1
