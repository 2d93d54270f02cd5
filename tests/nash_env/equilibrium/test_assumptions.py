import numpy as np
import pytest

from nash_env import (
    Box,
    ChargingGame,
    CustomGame,
    InputError,
    check,
    make_game,
    nash_gap,
    paper_game,
    with_limits,
)


def affine(matrix, offset=(0, 0), low=-1):
    M, m = np.array(matrix, float), np.array(offset, float)
    return CustomGame(
        lambda x: x[:, 0] * (M @ x[:, 0] - np.diag(M) * x[:, 0] / 2 + m),
        [Box(low, 1)] * 2,
        lambda x: M @ x[:, 0] + m,
        quadratic=True,
    )


@pytest.mark.parametrize(
    ("game", "modulus", "lipschitz"),
    [
        (paper_game(10), 2.2, 4.2),
        (paper_game(5000), 2.0004, 4.0004),
        (make_game("linear-cournot", 3), 1, 4),
        (make_game("bilinear"), 0, 1),
        (affine([[1, 2], [-2, 1]]), 1, 5**0.5),
    ],
)
def test_quadratic_games_get_their_exact_constants(game, modulus, lipschitz):
    found = check(game)
    assert (found.modulus, found.lipschitz) == pytest.approx((modulus, lipschitz))
    assert found.exact
    assert found.convex.holds is found.monotone.holds is found.unique.holds is True


@pytest.mark.parametrize(
    ("game", "unique"),
    [
        (make_game("continuum"), False),
        (affine([[1, 1], [1, 1]], [-2, -2]), True),  # the line of solutions touches one corner
        (affine([[0, 1], [-1, 0]], low=0), False),  # (0, y) for any y
        (affine([[0, 0], [0, 0]], [1, 2]), True),
        (affine([[0, 0], [0, 0]], [1, 0]), False),
        (ChargingGame(0, 0, [1, 2, 3], 6, [2]), True),
        (ChargingGame(0, 0, [1, 1, 3], 6, [2]), False),
    ],
)
def test_uniqueness_is_decided_exactly_without_strong_monotonicity(game, unique):
    found = check(game).unique
    assert found.holds is unique
    if found.counter_example:
        assert nash_gap(game, [found.counter_example.x, found.counter_example.y]).max() < 1e-9


@pytest.mark.parametrize("game", [make_game("pseudo-monotone"), affine([[1, 3], [3, 1]])])
def test_a_counter_example_to_monotonicity_really_is_one(game):
    found = check(game).monotone
    x, y = found.counter_example.x, found.counter_example.y
    assert found.holds is False
    assert game.sets.contains([x, y]).all()
    assert np.vdot(game.gradient(x) - game.gradient(y), x - y) < 0


def test_a_counter_example_to_pseudo_monotonicity_really_is_one():
    game = affine([[1, 3], [3, 1]])
    example = check(game).pseudo_monotone.counter_example
    way = example.x - example.y
    assert np.vdot(game.gradient(example.y), way) >= 0 > np.vdot(game.gradient(example.x), way)


@pytest.mark.parametrize("name", ["cournot", "kelly", "pseudo-monotone"])
def test_sampling_that_finds_nothing_claims_no_proof(name):
    found = check(make_game(name), samples=200)
    assert not found.exact
    assert found.convex.holds is found.pseudo_monotone.holds is found.unique.holds is None


def test_a_concave_cost_is_found_and_named():
    game = CustomGame(lambda x: [x[0, 0] ** 2, np.sin(3 * x[1, 0])], [Box(0, 1)] * 2)
    found = check(game, samples=50).convex
    assert found.holds is False
    assert "player_1 is not convex" in found.counter_example.text


def test_a_false_claim_to_be_quadratic_is_caught():
    game = CustomGame(lambda x: np.exp(3 * x[:, 0]), [Box(0, 1)], quadratic=True)
    with pytest.raises(InputError, match="declared quadratic"):
        check(game)


def test_a_finding_cannot_be_mistaken_for_a_truth_value():
    with pytest.raises(InputError, match="holds"):
        bool(check(make_game("continuum")).unique)


@pytest.mark.parametrize("agents", [3, 10, 150])
@pytest.mark.parametrize("pull", [0.95, 1.1])
@pytest.mark.parametrize("limited", [False, True])
def test_one_negative_eigenvalue_is_found_among_many(agents, pull, limited):
    """The Jacobian is 1 + 0.12·x² on its diagonal, less `pull` along the agents' mean."""

    def others(x):
        return (x.sum(-2, keepdims=True) - x) / (agents - 1)

    game = CustomGame(
        lambda x: (x**2 / 2 + 0.01 * x**4 - pull * x * others(x))[..., 0],
        [Box(-1, 1)] * agents,
        lambda x: x + 0.04 * x**3 - pull * others(x),
        vectorized=True,
    )
    found = check(with_limits(game, capacity=0.1 * agents) if limited else game, 200)
    assert found.monotone.holds is (False if pull > 1 else None)
    assert 1 - pull - 1e-6 <= found.modulus <= 1.12 - pull
    assert found.lipschitz > 1 + pull / (agents - 1) - 1e-3


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([1e13, -1]),
        np.diag([1, -1e-15]),
        np.array([[1e10, 3], [3, 1e-10]]),  # convex, but coupled too strongly
        np.array([[0, 1e-9], [1e-9, 1e6]]),
    ],
)
def test_check_proves_nothing_false_of_agents_in_different_units(matrix, exact):
    def costs(x):
        return x[:, 0] * (matrix @ x[:, 0] - np.diag(matrix) * x[:, 0] / 2)

    gradient = (lambda x: matrix @ x[:, 0]) if exact else None
    found = check(CustomGame(costs, [Box(-1, 1)] * 2, gradient, quadratic=True), samples=20)
    assert found.monotone.holds is not True
    assert found.convex.holds is bool(np.diag(matrix).min() >= 0)


def test_check_finds_a_small_modulus_beside_a_large_one_and_no_proof_under_an_offset():
    sizes = np.array([1e12, 1e-8])
    found = check(CustomGame(lambda x: sizes * x[:, 0] ** 2, [Box(-1, 1)] * 2, quadratic=True))
    assert (found.monotone.holds, found.modulus) == (True, pytest.approx(2e-8))
    concave = CustomGame(lambda x: 1e17 - x[:, 0] ** 2, [Box(-1, 1)] * 2, quadratic=True)
    hidden = check(concave, samples=20)
    assert True not in (hidden.convex.holds, hidden.monotone.holds, hidden.exact)
