"""A saved policy goes on as the original does, and policy files of every format open."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from quick_policies import PLAIN, QUICK, play, started

from nash_agents import (
    AdaptivePolicy,
    CALAPolicy,
    Learner,
    Policy,
    make_policies,
)
from nash_env import Box, InputError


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
    with pytest.raises(InputError, match="The file holds cala"):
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
