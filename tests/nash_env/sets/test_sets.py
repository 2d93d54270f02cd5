import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nash_env import Ball, Box, ChargingSet, InputError, Polytope, Simplex
from nash_env.sets.rebuilding import rebuild
from nash_env.sets.stacking import stack

seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)


@st.composite
def charging_problems(draw):
    d = draw(st.sampled_from([1, 2, 4, 7, 24]))
    limit = st.one_of(st.sampled_from([0.0, 1.0, 6.0]), st.floats(1e-3, 50))
    upper = np.array(draw(st.lists(limit, min_size=d, max_size=d)))
    share = draw(st.one_of(st.sampled_from([0.0, 0.5, 1.0]), st.floats(1e-6, 1)))
    point = np.array(draw(st.lists(st.floats(-100, 100), min_size=d, max_size=d)))
    return upper, share * upper.sum(), point


@seeded
@given(charging_problems())
def test_the_charging_projection_is_feasible_idempotent_and_optimal(problem):
    upper, energy, y = problem
    own = ChargingSet(upper, energy)
    x = own.project(y)
    assert (x >= 0).all()
    assert (x <= upper).all()
    assert x.sum() == pytest.approx(energy, abs=1e-11)
    assert_allclose(own.project(x), x, atol=1e-11)
    # Optimal: moving energy from one period to another never brings it nearer.
    pull, can_rise, can_fall = y - x, x < upper - 1e-10, x > 1e-10
    assert pull[can_rise].max(initial=-np.inf) <= pull[can_fall].min(initial=np.inf) + 1e-9


@seeded
@given(charging_problems(), st.sampled_from([1e6, 1e15, 1e36]))
def test_a_very_far_point_still_lands_on_the_charging_set(problem, scale):
    upper, energy, y = problem
    x = ChargingSet(upper, energy).project(scale * y)
    assert x.sum() == pytest.approx(energy, abs=1e-10)
    assert ((x >= 0) & (x <= upper)).all()


def constraints(description, x):
    if description["kind"] == "ball":
        return [cvxpy.norm(x - np.array(description["centre"])) <= description["radius"]]
    if description["kind"] == "polytope":
        rows = [np.array(description["A"]) @ x <= description["b"]]
        if "A_eq" in description:
            rows.append(np.array(description["A_eq"]) @ x == description["b_eq"])
        return rows
    summed = [] if description["total"] is None else [cvxpy.sum(x) == description["total"]]
    return [x >= description["low"], x <= description["high"], *summed]


def test_every_projection_agrees_with_an_outside_solver(action_set):
    x = cvxpy.Variable(action_set.dimension)
    for y in np.random.default_rng(0).normal(0, 4, (4, action_set.dimension)):
        aim = cvxpy.Minimize(cvxpy.sum_squares(x - y))
        cvxpy.Problem(aim, constraints(action_set.describe(), x)).solve(solver="CLARABEL")
        assert_allclose(action_set.project(y), x.value, atol=2e-4)
        assert action_set.contains(action_set.project(1e12 * y))


def test_the_stated_geometry_holds(action_set):
    rng = np.random.default_rng(0)
    corners = action_set.project(rng.normal(0, 50, (200, action_set.dimension)))
    assert np.linalg.norm(corners[:, None] - corners, axis=-1).max() <= action_set.diameter + 1e-9
    assert (np.ptp(corners, axis=0) <= action_set.reach + 1e-9).all()
    assert np.linalg.matrix_rank(corners - action_set.centre, tol=1e-8) == action_set.freedom
    ways = rng.normal(size=(500, len(action_set.basis()))) @ action_set.basis()
    ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-300)
    assert action_set.contains(action_set.centre + action_set.radius * ways).all()
    if action_set.freedom:
        assert not action_set.contains(action_set.centre + 1.6 * action_set.radius * ways).all()


def test_the_barrier_hessian_is_the_derivative_of_its_gradient(action_set):
    rng = np.random.default_rng(0)
    x = (action_set.centre + action_set.sample(rng)) / 2
    v = action_set.tangent(rng.normal(size=x.shape))
    ahead, behind = (action_set.barrier_gradient(x + h * v) for h in (1e-6, -1e-6))
    pushed = (ahead - behind) / 2e-6 + 0.3 * v
    assert_allclose(action_set.barrier_solve(x, 0.3, pushed), v, atol=1e-5)
    root = action_set.barrier_root(x, 0.3, np.eye(x.size)).T
    assert_allclose(action_set.tangent(root @ root.T @ v), action_set.tangent(pushed), atol=1e-3)


def test_a_set_is_rebuilt_from_its_description(action_set):
    y = np.random.default_rng(0).normal(0, 3, (5, action_set.dimension))
    assert_array_equal(rebuild(action_set.describe()).project(y), action_set.project(y))


def test_a_stack_treats_each_row_as_its_own_set_does(mixed_game):
    both = stack([mixed_game.sets, mixed_game.sets])
    y = np.random.default_rng(0).normal(0, 3, both.shape)
    projected = both.project(y)
    for i, own in enumerate(mixed_game.action_sets):
        assert_array_equal(projected[1, i, : own.dimension], own.project(y[1, i, : own.dimension]))
        assert not projected[:, i, own.dimension :].any()


def draws(own, count):
    rng = np.random.default_rng(0)
    points = np.array([own.sample(rng) for _ in range(count)])
    assert own.contains(points).all()
    return points


@pytest.mark.parametrize("energy", [0.4, 2.7, 5.0])
def test_charging_samples_match_plain_rejection(energy):
    upper = np.array([2, 0.5, 3])
    first = np.random.default_rng(1).uniform(0, upper[:2], (200_000, 2))
    rest = energy - first.sum(1)
    truth = np.column_stack([first, rest])[(rest >= 0) & (rest <= upper[2])]
    points = draws(ChargingSet(upper, energy), 2000)
    assert min(stats.ks_2samp(points[:, k], truth[:, k]).pvalue for k in range(3)) > 0.003


@pytest.mark.parametrize("nearly_full", [False, True])
def test_sampling_is_uniform_at_96_periods(nearly_full):
    # With so little to place that no limit binds, the set is a simplex, with Beta(1, 95) margins.
    points = draws(ChargingSet(np.full(96, 6.0), 96 * 6 - 5 if nearly_full else 5), 1000)
    shares = (6 - points if nearly_full else points) / 5
    assert min(stats.kstest(shares[:, k], stats.beta(1, 95).cdf).pvalue for k in (0, 50)) > 0.003


def test_ball_and_polytope_samples_are_uniform():
    radii = np.linalg.norm(draws(Ball([0, 0, 0], 2), 1000), axis=1)
    assert stats.kstest((radii / 2) ** 3, "uniform").pvalue > 0.003
    sliver = Polytope([[-1, 0], [0, -1], [1, 100]], [0, 0, 100])
    assert stats.kstest(draws(sliver, 500)[:, 0] / 100, stats.beta(1, 2).cdf).pvalue > 0.003


def test_a_wide_coordinate_does_not_blur_a_narrow_one():
    assert not Box([0, 0], [1e-3, 1e7]).contains([-5e-3, 1])
    strip = Polytope([[1, 0], [-1, 0], [0, 1], [0, -1]], [2e9, 0, 1, 0])
    assert_allclose(strip.project([0, 5]), [0, 1], atol=1e-4)


def test_a_polytope_finds_an_equality_written_as_two_inequalities():
    segment = Polytope([[1, 1], [-1, -1], [-1, 0], [0, -1]], [1, -1, 0, 0])
    assert segment.freedom == 1
    assert_allclose(segment.project([1, 1]), [0.5, 0.5])
    point = Polytope([[1], [-1]], [2, -2])
    assert (point.freedom, point.project([7])) == (0, 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([0, 2], [1, 1]), "empty: coordinate 1"),
        (lambda: Box(0, np.inf), "unbounded: coordinate 0"),
        (lambda: Box([0, 0], [1, 1, 1]), "one length"),
        (lambda: Box("0", 1), "low must be real numbers"),
        (lambda: ChargingSet([1, 1], 3), "energy 3 cannot fit"),
        (lambda: ChargingSet([1, -1], 0), "upper is -1 in period 1"),
        (lambda: Simplex(0), "dimension"),
        (lambda: Ball([0], -1), "radius"),
        (lambda: Polytope([[1], [-1]], [0, -1]), "empty"),
        (lambda: Polytope([[1, 0], [-1, 0], [0, -1]], [1, 1, 0]), "unbounded: coordinate 1"),
        (lambda: Polytope([[1]], [1, 2]), r"A must be \(m, d\)"),
        (lambda: Polytope([[1], [-1]], [1, 1], A_eq=[[1]]), "together"),
        (lambda: Simplex(3).project([1, 2]), "shape"),
    ],
)
def test_a_bad_set_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
