"""One contract for every learner in the table."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_agents import (
    LEARNERS,
    AdaptivePolicy,
    CALAPolicy,
    Learner,
    OrthogonalPolicy,
    Policy,
    make_policies,
    make_team,
)
from nash_agents.learners.baselines import is_rl
from nash_env import Box, InputError, OrderError, OutsideSetError

CHARGERS = ["arrival", "cheapest"]
PLAIN = [
    name
    for name, each in LEARNERS.items()
    if not (is_rl(each.rule) or each.rule.needs_nights or name in CHARGERS)
]
REPEATED = [name for name in nash_env.GAMES if "nights" not in name]  # test_nights.py has those
SMALL = {
    "learning_starts": 2,
    "batch_size": 2,
    "buffer_size": 10,
    "policy_kwargs": {"net_arch": [16]},
}
QUICK = {
    "ppo": {"n_steps": 2, "batch_size": 2, "n_epochs": 1},
    "a2c": {"n_steps": 2},
    "sac": SMALL,
    "td3": SMALL,
}
QUICK |= {f"i{name}": options for name, options in QUICK.items()}


def quick(name):
    """Settings under which an RL model trains within a few rounds."""
    return QUICK.get(name, {})


def play(env, policies, rounds, twist=lambda agent, reward: reward):
    played, seen = [], env.reset()[0] if not env.world.view.constant else {}
    for _ in range(rounds):
        played.append({agent: policy.act(seen.get(agent)) for agent, policy in policies.items()})
        seen, rewards, *_ = env.step(played[-1])
        for agent, reward in rewards.items():
            policies[agent].observe(twist(agent, reward))
    return played


def started(game, **options):
    env = nash_env.parallel_env(game, max_cycles=10**6, **options)
    env.reset(seed=0)
    return env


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


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("mid_round", [False, True])
def test_a_loaded_policy_continues_bit_for_bit(name, mid_round, mixed_game, tmp_path):
    env = started(mixed_game, actions="physical" if mid_round else "normalized", cost_noise=0.01)
    policies = make_policies(name, env, seed=3)
    play(env, policies, 21)
    loaded = {}
    for agent, policy in policies.items():
        if mid_round:
            policy.act()
        policy.save(tmp_path / agent)
        loaded[agent] = Policy.load(tmp_path / agent)
    env.reset(seed=1)
    original = play(env, policies, 140 if name == "orthogonal" else 15)
    env.reset(seed=1)
    np.testing.assert_equal(play(env, loaded, len(original)), original)
    for agent in policies:
        assert_array_equal(loaded[agent].strategy, policies[agent].strategy)


SAMPLES = Path(__file__).parents[1] / "samples"
#: The samples of rules that have changed since, and where each stored its average.
MIGRATED = {
    "policies-1/adaptive": "target",
    "policies-1/orthogonal": "average",
    "policies-1/in-mid-round/adaptive": "target",
    "policies-1/in-mid-round/orthogonal": "average",
    "policies-2/adaptive": None,
    "policies-2/orthogonal": None,
    "policies-2/responsive": None,
}


def go_on(policy, rounds):
    for _ in range(rounds):
        policy.observe(-((policy.act(np.ones(policy.learner.view.size)) - [1, 0, 2]) ** 2).sum())
    return policy.strategy


@pytest.mark.parametrize(
    "file",
    [
        f
        for f in sorted(SAMPLES.glob("policies-*/*.npz"))
        if f"{f.parent.name}/{f.stem}" not in MIGRATED
    ],
    ids=lambda file: f"{file.parent.name}/{file.stem}",
)
def test_a_stored_policy_opens_and_goes_on(file):
    expected = json.loads((file.parent / "expected.json").read_text())[file.stem]
    assert_allclose(
        go_on(Policy.load(file), 12), expected, atol=1e-4 if file.stem in QUICK else 1e-6
    )


@pytest.mark.parametrize("name", MIGRATED)
def test_an_earlier_rules_policy_keeps_its_strategy_and_action_and_learns_on(name, tmp_path):
    stored = np.load(file := SAMPLES / f"{name}.npz")
    policy, pending = Policy.load(file), json.loads(stored["header"].item())["pending"]
    if MIGRATED[name]:
        strategy = policy.action_set.project(stored[f"state.{MIGRATED[name]}"][0, 0])
    else:  # as the release itself gave it
        strategy = json.loads((file.parent / "strategies.json").read_text())[file.stem]
    assert_allclose(policy.strategy, strategy, atol=1e-12)
    if pending:
        assert_array_equal(policy.act(), pending)
    policy.save(tmp_path / "again")
    assert_array_equal(go_on(Policy.load(tmp_path / "again"), 1500), go_on(policy, 1500))
    within = 0.1 if file.stem == "responsive" else 5e-3
    assert_allclose(policy.strategy, policy.action_set.project([1, 0, 2]), atol=within)


def test_a_function_is_not_stored_and_must_be_passed_again(tmp_path):
    policy = CALAPolicy(Box(0, 1), sigma=lambda t: 0.5)
    policy.save(tmp_path / "p")
    with pytest.raises(InputError, match=r"load\(path, sigma=...\)"):
        CALAPolicy.load(tmp_path / "p")
    assert CALAPolicy.load(tmp_path / "p", sigma=lambda t: 0.5).act() == policy.act()
    with pytest.raises(InputError, match="It holds cala"):
        AdaptivePolicy.load(tmp_path / "p", sigma=0.5)


class Walker(Learner):
    def propose(self):
        self.tried = self.sets.project(self.mean + 0.1 * self.direction())
        return self.tried

    def update(self, costs):
        self.mean = np.where(costs < 0, self.tried, self.mean)


def test_a_users_learner_is_saved_but_a_file_never_chooses_what_is_imported(tmp_path):
    policy = Policy(Box([0, 0], [1, 1]), learner=Walker)
    policy.observe(policy.act().sum())
    policy.save(tmp_path / "p")
    with pytest.raises(InputError, match=r"load\(path, learner=...\)"):
        Policy.load(tmp_path / "p")
    assert_array_equal(Policy.load(tmp_path / "p", learner=Walker).act(), policy.act())


def test_a_damaged_or_newer_policy_file_is_refused(tmp_path):
    AdaptivePolicy(Box(0, 1)).save(tmp_path / "whole")
    whole = (tmp_path / "whole").read_bytes()
    for content in (b"", b"text", whole[: len(whole) // 2]):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(InputError, match="bad is not a whole policy file"):
            Policy.load(tmp_path / "bad")
    np.savez(tmp_path / "newer.npz", header=json.dumps({"format": 5}))
    with pytest.raises(InputError, match="format 5, newer"):
        Policy.load(tmp_path / "newer.npz")
    with pytest.raises(InputError, match="No such file"):
        Policy.load(tmp_path / "absent")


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


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("ippo", "n_steps", 64),
        ("adaptive", "start", 0.1),
        ("cala", "seed", 3),
        ("isac", "ent_coef", "auto_0.1"),
    ],
)
def test_an_option_that_the_saved_state_would_override_is_refused_by_name(
    name, option, value, tmp_path
):
    Policy(Box(0, 1), learner=name).save(tmp_path / "p")
    with pytest.raises(InputError, match=f"another {option}"):
        Policy.load(tmp_path / "p", **{option: value})


@pytest.mark.parametrize(
    ("name", "options"), [("isac", {"ent_coef": 5.0}), ("cala", {"sigma": [1, 0.2]})]
)
def test_any_other_option_given_to_load_takes_effect(name, options, tmp_path):
    box = Box(0, [2, 2, 3])
    Policy(box, learner=name).save(tmp_path / "p")
    found = [go_on(Policy.load(tmp_path / "p", **given), 40) for given in (options, {})]
    assert_array_equal(found[0], go_on(Policy(box, learner=name, **options), 40))
    assert (found[0] != found[1]).any()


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
