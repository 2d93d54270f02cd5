"""`planner` follows docs/equations.md, and does what that page says of it."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_planner import ByThePage

import nash_env
from nash_agents import LEARNERS, Policy
from nash_agents.learners.planner import Planner
from nash_agents.state import restore, state_of
from nash_agents.streams import Streams
from nash_bench.engine.match import Match
from nash_env import Box, ChargingGame, ChargingSet
from nash_env.observation import View
from nash_env.sets.stacking import AgentSets, stack
from studies.cases import Case, median_scores

SEEDS = range(2000, 2005)
D = 5


def build(sets, seeds, announced=False, **options):
    """Return a planner for these agents' sets, in each seed."""
    rosters = [AgentSets(sets)] * len(seeds)
    random = Streams([np.random.default_rng(seed) for seed in seeds], rosters)
    stacked = stack([roster.stacked for roster in rosters])
    return Planner(stacked, random, view=View(D * announced), **options)


CAR = np.array([2.0, 3, 0, 3, 1]), 4.0
STAND_IN = Box([-5] * D, [5] * D)


def rounds(nights, announced, count=130):
    """Yield a car's rounds. Bills 3 and 40 read thirtyfold, and prices jump at round 80."""
    rng = np.random.default_rng(7)
    for t in range(1, count + 1):
        upper, energy = CAR
        if nights:  # now and then the stay is empty, or a single point
            upper = rng.uniform(1, 3, D) * (rng.random(D) < 0.8)
            energy = upper.sum() * (0.0 if t % 11 == 0 else 1.0 if t % 17 == 0 else rng.random())
        price = rng.uniform(0, 1, D) if announced else None
        unit = [1, 1.5, 2, 1, 0.5] + rng.normal(0, 0.05, D) + (t >= 80) * np.array([6, 3, 0, 5, 4])
        unit = unit + (0.6 * price if announced else 0)
        misread = 30 if t in (3, 40) else 1
        yield SimpleNamespace(upper=upper, energy=energy, price=price, unit=unit, misread=misread)


def bills_of(x, now):
    return now.misread * x * (now.unit + 0.4 * x)


def play(learner, now, nights, by_period):
    shape = learner.sets.shape
    if now.price is not None:
        learner.look(np.broadcast_to(now.price, shape).copy())
    if nights:
        stay = stack([ChargingSet(now.upper, now.energy)] * shape[1])
        x = learner.propose_on(stack([stay] * shape[0]))
    else:
        x = learner.propose()
    if by_period:
        learner.itemise(bills_of(x, now))
    learner.advance(bills_of(x, now).sum(-1, keepdims=True))
    return x


KINDS = pytest.mark.parametrize(
    ("nights", "by_period", "announced"),
    [(n, p, a) for n, p in ((0, 0), (1, 0), (1, 1)) for a in (0, 1)],
)


@KINDS
def test_it_plays_round_for_round_as_the_page_says(nights, by_period, announced):
    learner = build([STAND_IN if nights else ChargingSet(*CAR)], [1], announced, stays=6)
    start = np.zeros(D) if nights else CAR[0] * CAR[1] / CAR[0].sum()
    plain = ByThePage(np.random.default_rng(1), start, nights)
    for now in rounds(nights, announced):
        expected = plain.act(now.upper, now.energy, now.price)
        assert_allclose(play(learner, now, nights, by_period)[0, 0], expected, atol=1e-6)
        expected[expected < 1e-12] = 0
        plain.learn(bills_of(expected, now) if by_period else bills_of(expected, now).sum())
    assert plain.alarms
    assert plain.distrusted


@KINDS
def test_a_seed_plays_alike_alone_and_in_a_batch_and_scoring_changes_nothing(
    nights, by_period, announced
):
    sets = [STAND_IN if nights else ChargingSet(*CAR)] * 2
    alone, batch = build(sets, [1], announced), build(sets, [0, 1, 2], announced)
    stays = stack([stack([stack([ChargingSet(*CAR)] * 2)] * 3)] * 4)
    for now in rounds(nights, announced, 100):
        x = play(alone, now, nights, by_period)
        assert_array_equal(play(batch, now, nights, by_period)[1], x[0])
        assert stays.contains(batch.respond_on(stays, batch.observed() + 1)).all()
        assert batch.sets.contains(batch.respond(batch.observed() + 1)).all()


@KINDS
def test_its_state_is_all_that_it_needs_to_go_on(nights, by_period, announced):
    first, second = (
        build([STAND_IN if nights else ChargingSet(*CAR)], [1], announced) for _ in "12"
    )
    for t, now in enumerate(rounds(nights, announced, 100)):
        x = play(first, now, nights, by_period)
        if t > 60:
            assert_array_equal(play(second, now, nights, by_period), x)
        elif t == 60:
            restore(second, {name: np.copy(value)[()] for name, value in state_of(first).items()})
            second.random.set_state(0, first.random.generators[0])


@pytest.mark.parametrize(("cost", "energy"), [(1e-12, 1), (1e12, 1), (1, 1e3), (100, 1e-3)])
@pytest.mark.parametrize("announced", [False, True])
def test_it_plays_alike_in_any_unit_of_cost_and_of_energy(cost, energy, announced):
    def actions(cost, energy):
        cars, days = nash_env.paper_game(4), np.random.default_rng(0).uniform(0, 3, (60, 4))
        price, slope = cost / energy, cost / energy**2
        game = ChargingGame(slope, slope, cars.c * price, 6 * energy, cars.energy * energy)
        game = nash_env.with_prices(game, days * price, 1, True) if announced else game
        match = Match([game], [LEARNERS["planner"]], [0])
        match.play_until(60)
        return match.strategies / energy

    assert_allclose(actions(cost, energy), actions(1, 1), atol=1e-5)


@pytest.mark.parametrize(
    ("case", "most"),
    [
        (Case("paper", (20, 100, 1000)), [0.09, 0.035, 0.01]),
        (Case("fleet", (20, 100, 1000)), [0.3, 0.13, 0.045]),
        (Case("limited-fleet", (1000,)), [0.05]),
        (Case("limited-fleet", (1000,), "overload"), [0.01]),
        (Case("jump", (2200,)), [0.03]),
        (Case("paper", (100,), misread_round=3), [0.035]),
        (Case("paper", (200,), misread_round=100), [0.025]),
    ],
    ids=lambda case: getattr(case, "game", ""),
)
def test_it_learns_within_weeks_and_comes_through_changes_and_bad_bills(case, most):
    assert np.less(median_scores(case, "planner", SEEDS), most).all()


def test_it_learns_nights_within_a_month():
    assert median_scores(Case("nights", (30,), "share"), "planner", SEEDS[:1])[0] < 0.01


def test_its_own_past_stays_tell_it_how_the_others_answer_a_price():
    case = Case("priced-nights", (40,), "nash_gap")
    (with_stays,), (without,) = (
        median_scores(case, "planner", SEEDS[:1], stays=n) for n in (50, 0)
    )
    assert with_stays < without / 4


def test_with_no_other_cost_it_fills_the_cheapest_announced_periods():
    policy, rng = Policy(ChargingSet([2, 2, 2], 3), learner="planner"), np.random.default_rng(0)
    for price in rng.uniform(0, 1, (8, 3)):
        policy.observe(-price @ policy.act(price))
    assert_allclose(policy.act([0.5, 0.2, 0.9]), [1, 2, 0], atol=0.4)
    assert_allclose(policy.strategy, [1, 2, 0], atol=1e-9)


def test_it_learns_after_a_spell_of_equal_bills():
    policy = Policy(Box([0, 0], [2, 2]), learner="planner")
    for t in range(120):
        x = policy.act()
        policy.observe(-(t >= 60) * ((x - [0.5, 1.5]) ** 2).sum())
    assert_allclose(policy.strategy, [0.5, 1.5], atol=0.01)


def test_on_real_stays_it_leaves_a_hundredth_of_arrivals_gap_after_a_month(shared):
    file = shared / "reference/crowded-stays.game.json"
    case = Case(lambda: nash_env.with_stays(nash_env.load_game(file)), (30,), "share")
    assert median_scores(case, "planner", SEEDS[:1])[0] < 0.01


@pytest.mark.parametrize(
    ("wear", "slope", "energies", "n_agents"),
    [(0.1, 1.0, [15], 20), (1.0, 1.0, [10], 3), (0.5, 0.0, [12], 1), (0.1, 1.0, [20, 20.1], 10)],
)
def test_billed_by_period_it_learns_stays_that_are_all_alike(wear, slope, energies, n_agents):
    pool = ChargingGame(wear, slope, 2 * np.sin(np.arange(8) + 1) + 2.5, 6.0, energies)
    case = Case(lambda: nash_env.with_stays(pool, n_agents), (200,), "share")
    assert median_scores(case, "planner", SEEDS[:3])[0] < 0.002
