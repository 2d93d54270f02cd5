"""The social optimum, against cvxpy."""

import cvxpy
import numpy as np
import pytest

import nash_env
from nash_env import (
    ChargingGame,
    SolveError,
    social_optimum,
)


@pytest.mark.parametrize("name", ["paper-10", "zero-q", "asymmetric"])
def test_the_social_optimum_agrees_with_cvxpy(reference, name):
    game, expected = reference(name)
    n, d = game.sets.shape
    Q, C = (
        np.broadcast_to(m * np.eye(d) if m.ndim == 0 else m, (n, d, d)) for m in (game.Q, game.C)
    )
    form = np.block([[Q[i] * (i == j) + 2 * C[i] / n for j in range(n)] for i in range(n)])
    x = cvxpy.Variable((n, d))
    flat = cvxpy.vec(x, order="C")
    total = cvxpy.quad_form(flat, cvxpy.psd_wrap((form + form.T) / 2))
    total += 2 * np.broadcast_to(game.c, (n, d)).ravel() @ flat
    limits = [x >= 0, x <= game.upper, cvxpy.sum(x, axis=1) == game.energy]
    least = cvxpy.Problem(cvxpy.Minimize(total), limits).solve(solver="CLARABEL")
    assert social_optimum(game).cost == pytest.approx(least, rel=1e-7)
    anarchy = expected["equilibrium_costs"].sum() / least
    assert nash_env.price_of_anarchy(game) == pytest.approx(anarchy, rel=1e-7)


def test_no_social_optimum_is_claimed_where_the_summed_cost_is_not_convex():
    game = ChargingGame(0, [np.eye(2), 9 * np.eye(2)], [0, 1], 6, [2, 4])
    with pytest.raises(SolveError, match="not known to be convex"):
        social_optimum(game)
