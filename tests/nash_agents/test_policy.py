"""One contract for every learner in the table."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from quick_policies import CHARGERS, PLAIN, QUICK, play, started

import nash_env
from nash_agents import (
    LEARNERS,
    AdaptivePolicy,
    CALAPolicy,
    OrthogonalPolicy,
    Policy,
    make_policies,
    make_team,
)
from nash_env import Box, InputError, OrderError, OutsideSetError

REPEATED = [name for name in nash_env.GAMES if "nights" not in name]  # test_nights.py has those


def quick(name):
    """Return settings under which an RL model trains within a few rounds."""
    return QUICK.get(name, {})


@pytest.mark.parametrize(
    ("name", "game"),
    [
        *product(PLAIN, [*REPEATED, "mixed"]),
        *product(CHARGERS, ["paper", "announced", "limited-fleet"]),
        *product(QUICK, ["announced", "river-basin", "mixed"]),
    ],
)
def test_every_learner_plays_every_game_and_set(name, game, mixed_game):
    size = (
        2 if game in ("paper", "capacity-cournot", "kelly", "jump", "drift", "announced") else None
    )
    game = mixed_game if game == "mixed" else nash_env.make_game(game, size)
    for mode in ("physical", "normalized") if name in PLAIN else ("normalized",):
        env = started(game, actions=mode)
        policies = make_policies(name, env, **quick(name))
        try:
            played = play(
                env, policies, (70 if name == "orthogonal" else 20) if name in PLAIN else 4
            )
        except OutsideSetError:
            assert mode == "physical"
            assert not LEARNERS[name].rule.feasible
            continue
        for (agent, policy), own in zip(policies.items(), game.action_sets, strict=True):
            assert own.contains(policy.strategy)
            if mode == "normalized":
                assert all(env.action_space(agent).contains(actions[agent]) for actions in played)
            elif LEARNERS[name].rule.feasible:
                assert own.contains([actions[agent] for actions in played]).all()
            policy.learner.close()


@pytest.mark.parametrize("name", [*PLAIN, *QUICK])
def test_other_agents_rewards_change_nothing_in_an_agents_actions(name):
    def actions(change):
        env = started(nash_env.paper_game(2), actions="physical")
        policies, played = make_policies(name, env, **quick(name)), []
        for t in range(40 if name in PLAIN else 14):
            played.append([policy.act() for policy in policies.values()])
            policies["ev_0"].observe(-played[-1][0][0])
            policies["ev_1"].observe(-played[-1][1][0] + change * np.sin(t))
        return np.array(played)

    first, second = actions(0), actions(5)
    assert_array_equal(first[:, 0], second[:, 0])
    assert name in ("flat", "random") or (first[:, 1] != second[:, 1]).any()


def test_calls_out_of_turn_and_bad_rewards_change_nothing():
    policy, twin = CALAPolicy(Box(0, 1)), CALAPolicy(Box(0, 1))
    with pytest.raises(OrderError, match=r"Call act\(\) first"):
        policy.observe(1.0)
    policy.act()[0] = policy.strategy[0] = 7
    assert policy.act() == twin.act()
    for reward in (np.nan, np.inf, [1, 2], {"ev_0": 1}, None):
        with pytest.raises(InputError, match="reward"):
            policy.observe(reward)
    policy.predict(np.ones(2), deterministic=False)
    policy.observe(-1)
    twin.observe(-1)
    assert policy.act() == twin.act()


def test_policies_with_one_seed_and_different_sets_do_not_probe_in_step():
    first, second = (CALAPolicy(own) for own in nash_env.paper_game(2).action_sets)
    assert not np.allclose(first.act() - first.strategy, second.act() - second.strategy)


def test_predict_gives_the_strategy_as_an_action_for_each_observation():
    policy = AdaptivePolicy(Box([0, 0], [4, 2]), actions="normalized", start=[1, 2])
    assert policy.predict(np.ones(2))[0].tolist() == [-0.5, 1]
    assert policy.predict(np.ones((3, 2)))[0].tolist() == [[-0.5, 1]] * 3


@pytest.mark.parametrize(("name", "within"), [("adaptive", 0.03), ("orthogonal", 5e-4)])
def test_ours_learn_in_the_default_mode_and_stay_there(name, within):
    game = nash_env.paper_game(4)
    env, solution = started(game), nash_env.solve(game)
    policies = make_policies(name, env)
    for _ in range(3):
        play(env, policies, 700)
        assert solution.relative_error([policy.strategy for policy in policies.values()]) < within


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Policy(Box(0, 1), learner="adaptve"), "Did you mean 'adaptive'"),
        (lambda: CALAPolicy(Box(0, 1), gama=1), "Did you mean 'gamma'"),
        (lambda: CALAPolicy((0, 1)), "one agent's action set"),
        (lambda: CALAPolicy(Box(0, 1), seed=-1), "seed"),
        (lambda: OrthogonalPolicy(Box(0, 1)), "pass index and n_agents"),
        (lambda: OrthogonalPolicy(Box(0, 1), index=2, n_agents=2), "n_agents"),
        (lambda: Policy(Box(0, 1), learner="ppo", n_step=2), "Did you mean 'n_steps'"),
        (lambda: Policy(Box(0, 1), learner="json:loads"), "is no learner"),
        (lambda: make_team("arrival", nash_env.parallel_env("cournot")), "charging"),
        (lambda: make_policies("cala", nash_env.paper_game()), "Expected an environment"),
    ],
)
def test_a_bad_policy_is_refused_with_the_way_out(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("steady", [0, 1, 40])
def test_a_policy_built_by_hand_answers_prices_however_they_begin(steady, tmp_path):
    Policy(nash_env.ChargingSet([6, 6], 6), learner="responsive").save(tmp_path / "p")
    policy, days = Policy.load(tmp_path / "p"), np.random.default_rng(0).uniform(0, 8, (1000, 2))
    for price in [*np.ones((steady, 2)), *days]:
        action = policy.act(pd.Series(price))
        policy.observe(-(action @ action + price @ action))
    assert_allclose(policy.predict([[0.0, 4], [4, 0]])[0][:, 0], [4, 2], atol=0.4)


@pytest.mark.parametrize("name", ["cala", "adaptive+flat"])
def test_a_joint_start_is_shared_out_in_any_spelling(name, mixed_game):
    env, joint = started(mixed_game), mixed_game.sets.sample(np.random.default_rng(0))
    rows = [row[:size] for row, size in zip(joint, mixed_game.dimensions, strict=True)]
    for start in (joint, rows, dict(zip(env.agents, rows, strict=True))):
        policies = {a: p.strategy for a, p in make_policies(name, env, start=start).items()}
        for found in (policies, make_team(name, env, start=start).strategy):
            assert_allclose(mixed_game.joint(found), joint, atol=1e-9)


def test_whatever_builds_a_learner_refuses_one_that_cannot_fit():
    game = nash_env.ChargingGame(1.0, 1.0, np.zeros(20_000), 1.0, np.ones(50))
    for make in (make_team, make_policies, lambda name, _: nash_env.SeatEnv(game, opponents=name)):
        with pytest.raises(InputError, match="needs about"):
            make("responsive", nash_env.parallel_env(game))
