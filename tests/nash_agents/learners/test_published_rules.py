"""Each published rule, recomputed here from its formula and from nothing but the played actions."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import nash_agents
import nash_env
from nash_agents import CALAPolicy, Power, ScheduleWarning
from nash_agents.learners.base import Seats
from nash_env import Ball, Box, ChargingSet, InputError
from nash_env.numerics.generators import make_generator


def project(y, upper, energy):
    level = brentq(lambda s: np.clip(y - s, 0, upper).sum() - energy, -1e6, 1e6, xtol=1e-14)
    return np.clip(y - level, 0, upper)


@pytest.mark.parametrize("custom", [False, True])
def test_cala_follows_the_printed_update(custom):
    gamma, sigma = (lambda t: t**-0.51), (lambda t: 0.1 * t**-0.2)
    if custom:
        gamma, sigma = (lambda t: 1 / (t + 5)), (lambda t: 1 / np.log(t + 2))
    policy = CALAPolicy(
        ChargingSet([6] * 4, 7), **({"gamma": gamma, "sigma": sigma} if custom else {})
    )
    mu, standardised = policy.strategy, []
    for t in range(1, 400):
        x = policy.act()
        cost = x @ x + x @ [1, 2, 3, 4]
        policy.observe(-cost)
        standardised.append((x - mu) / sigma(t))
        step = gamma(t + 1) * sigma(t + 1) ** 2 * cost * (x - mu) / sigma(t) ** 2
        assert_allclose(policy.strategy, project(mu - step, 6, 7), atol=1e-10)
        mu = policy.strategy
    assert_allclose(np.cov(np.transpose(standardised)), np.eye(4), atol=0.2)


def test_calas_estimator_is_unbiased():
    game, draws = nash_env.paper_game(3), 400_000
    mu = game.sets.centre
    # One wide box for each draw, so that no projection hides the step.
    roster = nash_env.sets.stacking.AgentSets([Box([-1e6] * 4, [1e6] * 4)] * 3 * 500)
    estimates = []
    for seed in range(draws // 500):
        recipe = nash_agents.LEARNERS["cala"].with_options(
            {"gamma": lambda t: 1.0, "sigma": lambda t: 1.0, "start": np.tile(mu, (500, 1))}
        )
        learner = recipe.build([roster], [make_generator(seed)], Seats(np.arange(1500), 1500, 4))
        costs = game.costs(learner.propose().reshape(500, 3, 4))
        learner.advance(costs.reshape(1, -1, 1))
        estimates.append(mu - learner.strategy.reshape(500, 3, 4))
    estimates = np.concatenate(estimates)
    errors = (estimates.mean(0) - game.gradient(mu)) / (estimates.std(0) / np.sqrt(draws))
    assert np.abs(errors).max() < 3.5
    assert (estimates.std(0) / np.sqrt(draws)).max() < 0.3  # sharp enough to tell the printed map


@pytest.mark.parametrize(
    ("a", "b", "broken"), [(0.51, 0.3, "Σγσ² = ∞"), (0.6, 0.1, "Σγσ³ < ∞"), (0.5, 0.2, "Σγ² < ∞")]
)
def test_cala_warns_of_each_broken_condition(a, b, broken):
    with pytest.warns(ScheduleWarning, match=f"needs {broken}\\.$"):
        CALAPolicy(Box(0, 1), gamma=Power(1, a), sigma=[1, b])


@pytest.mark.parametrize("name", ["cala", "cala-tuned"])
def test_the_shipped_schedules_meet_the_theorem(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nash_agents.Policy(Box(0, 1), learner=name)
    assert not caught


@pytest.mark.parametrize("bad", [-1, "fast", [1, 2, 3, 4], {"rate": 1}, [1, -0.5]])
def test_a_bad_schedule_is_refused_by_name(bad):
    with pytest.raises(InputError, match="sigma"):
        CALAPolicy(Box(0, 1), sigma=bad)


def rounds_of(policy, count=30):
    """Yield the round, the strategy before it, the action, its cost, and the strategy after."""
    for t in range(1, count):
        before, x = policy.strategy, policy.act()
        cost = ((x - 0.3) ** 2).sum()
        policy.observe(-cost)
        yield t, before, x, cost, policy.strategy


def test_sphere_follows_its_update():
    ball = Ball([1, 0], 2)
    policy = nash_agents.SpherePolicy(ball, step=[0.1, 1], probe=[0.5, 0.3])
    for t, before, x, cost, after in rounds_of(policy):
        delta = 2 * 0.5 * t**-0.3
        z = (x - before) / delta + (before - [1, 0]) / 2
        assert np.linalg.norm(z) == pytest.approx(1)
        assert_allclose(after, ball.project(before - 0.1 / t * 2 / delta * cost * z))


def test_residual_follows_its_update():
    ball, gradient, last = Ball([0, 0], 2), np.zeros(2), None
    policy = nash_agents.ResidualPolicy(ball, step=0.02, probe=0.25)
    for _, before, x, cost, after in rounds_of(policy):
        z = (x - 0.75 * ball.project(before - 0.02 * gradient)) / 0.5
        assert np.linalg.norm(z) == pytest.approx(1)
        gradient, last = 2 / 0.5 * (0 if last is None else cost - last) * z, cost
        assert_allclose(after, ball.project(before - 0.02 * gradient))


def test_regularized_follows_its_update():
    options = {"gamma": 0.05, "sigma": 0.01, "epsilon": [2, 0.5], "shrink": 0.2, "start": 0.5}
    for t, before, x, cost, after in rounds_of(nash_agents.RegularizedPolicy(Box(0, 2), **options)):
        step = 0.05 * (cost * (x - before) / 0.01**2 + 2 * t**-0.5 * before)
        assert_allclose(after, np.clip(before - step, 0.2, 1.8))


def test_barrier_probes_on_its_ellipsoid_and_solves_its_prox_problem():
    policy = nash_agents.BarrierPolicy(Box([0, 0], [1, 3]), step=[0.5, 0.5], beta=0.4)
    for t, before, x, cost, after in rounds_of(policy):
        eta, room = 0.5 * t**-0.5, np.array([1, 3])
        q = eta * 0.4 * (t + 1)
        hessian = before**-2 + (room - before) ** -2 + q
        assert (x - before) ** 2 @ hessian == pytest.approx(1)
        push = 1 / (room - after) - 1 / after - 1 / (room - before) + 1 / before
        assert_allclose(
            eta * 2 * cost * hessian * (x - before) + q * (after - before) + push, 0, atol=1e-5
        )


def test_two_point_follows_its_update():
    policy = nash_agents.Policy(
        Ball([0, 0], 9), learner="two-point", gamma=[0.3, 1], sigma=[0.2, 0.5], start=1
    )
    rounds = list(rounds_of(policy, 21))
    for (_, mu, first, at_mean, _), (t, _, x, cost, after) in zip(
        rounds[::2], rounds[1::2], strict=True
    ):
        assert_array_equal(first, mu)
        assert_allclose(after, mu - 0.3 / (t / 2) * (cost - at_mean) * (x - mu) / (0.04 / (t / 2)))


def test_extremum_probes_with_its_own_sinusoids_and_washes_the_cost_out():
    options = {"step": 0.01, "amplitude": 0.01, "washout": 0.25, "lowest": 0.5, "start": 1}
    policy = nash_agents.Policy(
        Box([-4, -4], [6, 6]), learner="extremum", index=1, n_agents=3, **options
    )
    waves, level = [], None
    for _, before, x, cost, after in rounds_of(policy):
        waves.append((x - before) / 0.1)
        level = cost if level is None else level
        assert_allclose(after, before - 0.01 * 2 / 0.1 * (cost - level) * waves[-1])
        level += 0.25 * (cost - level)
    waves, frequencies = np.array(waves), np.pi * np.array([17, 19]) / 24
    assert_allclose(waves[2:] + waves[:-2], 2 * np.cos(frequencies) * waves[1:-1], atol=1e-9)
