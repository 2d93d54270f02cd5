"""Bounds that stand for none, equal and bad bills, corners, and limits that no toll keeps."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import nash_agents
import nash_bench
import nash_env
from nash_env import Ball, Box, CustomGame, OverloadWarning
from studies import games
from studies.cases import Case, median_scores
from studies.parts import OURS

SEEDS = range(2000, 2003)


def coupled(own, aims):
    """Each wants its aim, and is pushed by the others' sum."""
    aims = np.array(aims, float)
    return CustomGame(
        lambda x: ((x - aims) ** 2 + 0.5 * x * (x.sum(0) - x)).sum(1),
        [own] * len(aims),
        lambda x: 2 * (x - aims) + 0.5 * (x.sum(0) - x),
        quadratic=True,
    )


@pytest.mark.parametrize("learner", OURS)
@pytest.mark.parametrize(
    "game",
    [
        games.unbounded_cournot,
        games.unbounded_contest,
        lambda: coupled(Box(-1e6, [1e6] * 2), [[3, -2], [1, 4]]),
        lambda: coupled(Ball([0, 0], 1e6), [[300, -200], [100, 400]]),
    ],
    ids=["cournot", "contest", "signed", "ball"],
)
def test_ours_learn_within_bounds_that_stand_for_none(learner, game):
    rounds = 4000 if learner == "responsive" else 2000
    assert median_scores(Case(game, (rounds,)), learner, SEEDS)[0] < 0.1


@pytest.mark.parametrize("learner", OURS)
def test_a_scale_that_has_shrunk_grows_again(learner):
    policy = nash_agents.Policy(Box(0, 1e4), learner=learner, index=0, n_agents=1)
    for aim, rounds in ((2, 1200), (900, 2500)):
        for _ in range(rounds):
            policy.observe(-((policy.act().item() - aim) ** 2))
        # responsive has no test for a change, so its average lags.
        assert policy.strategy.item() == pytest.approx(
            aim, rel=0.5 if learner == "responsive" else 0.1
        )
        assert aim < policy.learner.scale.item() < 64 * aim


@pytest.mark.parametrize("learner", OURS)
def test_an_agent_that_rested_at_zero_in_real_bounds_leaves_it_under_noise(learner):
    policy = nash_agents.Policy(Box(0, 10), learner=learner, index=0, n_agents=1)
    for t, noise in enumerate(np.random.default_rng(0).normal(size=3000)):
        policy.observe(noise - (policy.act().item() - (-1 if t < 1000 else 5)) ** 2)
    assert policy.learner.scale.item() == 10
    assert policy.strategy.item() == pytest.approx(5, abs=1.5)


@pytest.mark.parametrize("learner", OURS)
@pytest.mark.parametrize("spell", [range(150), range(300, 553)], ids=["first", "later"])
def test_ours_learn_after_a_spell_of_equal_bills(learner, spell):
    own = nash_env.ChargingSet([2, 2, 2], 3)
    policy = nash_agents.Policy(own, learner=learner, index=0, n_agents=1)
    for t in range(2000):
        aim = [1.5, 0.5, 1] if t < spell.start else [0.3, 1.6, 1.1]
        cost = ((policy.act() - aim) ** 2).sum()
        policy.observe(-7.0 if t in spell else -cost)
    assert policy.strategy == pytest.approx(aim, abs=0.2 if learner == "responsive" else 0.01)


@pytest.mark.parametrize("learner", ["adaptive", "orthogonal", "responsive"])
@pytest.mark.parametrize("agents", [2, 3])
def test_a_few_bad_bills_cost_a_small_game_little(learner, agents):
    clean = Case(lambda: nash_env.paper_game(agents), (3000,))
    misread, seeds = replace(clean, misread_share=0.01), range(2000, 2020)
    assert (
        median_scores(misread, learner, seeds)[0]
        < 2 * median_scores(clean, learner, seeds)[0] + 1e-6
    )


def test_adaptive_is_not_held_off_the_edge_of_its_set_by_noise():
    case, seeds = Case(games.nearly_charged, (3000,), "nash_gap", noise=0.1), range(2000, 2010)
    (bounced,) = median_scores(case, "adaptive", seeds, leak=1e9)
    assert median_scores(case, "adaptive", seeds)[0] < bounced / 4


def test_orthogonal_does_not_take_a_jump_for_a_game_that_circles():
    table = nash_bench.compare("jump", ["orthogonal"], 3500, range(1000, 1030), measure_at=[3500])
    assert (table[table["round"] == 3500]["relative_error"] > 1e-6).sum() <= 1


@pytest.mark.parametrize("steady", [0, 17, 31])
@pytest.mark.parametrize("seed", range(2000, 2004))
def test_responsive_leaves_a_corner_and_answers_prices_that_were_steady(steady, seed):
    own = nash_env.ChargingSet([6, 6], 6)
    policy = nash_agents.Policy(own, seed, learner="responsive", start=[6, 0])
    for price in [*np.ones((steady, 2)), *np.random.default_rng(seed).uniform(0, 8, (800, 2))]:
        action = policy.act(price)
        policy.observe(-(action @ action + price @ action))
    assert policy.predict([[0.0, 4], [4, 0]])[0][:, 0] == pytest.approx([4, 2], abs=0.4)


def test_a_charger_with_no_limit_learns_nights():
    case = Case(lambda: games.small_nights(upper=1e6), (1000,), "share")
    assert median_scores(case, "adaptive", range(2000, 2010))[0] < 0.35


def play(game, learner, rounds):
    env = nash_env.parallel_env(game, max_cycles=rounds)
    team, (seen, _) = nash_agents.make_team(learner, env), env.reset(seed=0)
    with warnings.catch_warnings(record=True, action="always") as said:
        while env.agents:
            seen, rewards, *_ = env.step(team.act(seen))
            team.observe(rewards)
    return [warning.category for warning in said]


@pytest.mark.parametrize(
    ("game", "learner", "warned"),
    [
        ("limited-fleet", "orthogonal", [OverloadWarning]),
        ("limited-fleet", "adaptive", []),
        ("river-basin", "adaptive", []),
        (
            nash_env.with_limits(nash_env.make_game("announced"), capacity=13.5),
            "responsive",
            [OverloadWarning],
        ),
    ],
)
def test_an_environment_warns_once_if_the_tolls_do_not_keep_the_limit(game, learner, warned):
    assert play(game, learner, 3000) == warned


def test_a_comparison_names_those_who_overload():
    with pytest.warns(OverloadWarning, match="with orthogonal:") as said:
        nash_bench.compare("limited-fleet", ["adaptive", "orthogonal"], 2000, 2, jobs=1)
    assert len(said) == 1
