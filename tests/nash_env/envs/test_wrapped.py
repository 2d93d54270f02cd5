"""Nothing reaches past a wrapper, and nothing that a user sets is dropped."""

import copy
import pickle
import pydoc

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium import wrappers
from numpy.testing import assert_allclose
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

import nash_env
from nash_agents import make_policies, make_team
from nash_env import InputError, SeatEnv, evaluate, monitor, with_limits, with_prices

DUOPOLY = nash_env.make_game("linear-cournot")
SEASON = with_prices(DUOPOLY, [[1], [4], [7]], announced=True)


def seat(game=DUOPOLY, **options):
    return SeatEnv(game, actions="physical", **options)


class Smooths(gymnasium.Wrapper):
    before = 0.0

    def step(self, action):
        self.before = (self.before + action) / 2
        return self.env.step(self.before)


class HalvesAll(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step({agent: action / 2 for agent, action in actions.items()})


class HalvesEach(BaseWrapper):
    def step(self, action):
        self.env.step(action / 2)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.RescaleAction(env, np.zeros(1), np.ones(1)),
        Smooths,
        lambda env: wrappers.StickyAction(Smooths(env), 0.5),
    ],
)
def test_evaluate_foresees_the_next_step_through_any_wrapper_and_disturbs_none(wrap):
    env, untouched = (monitor(wrap(seat(SEASON))) for _ in range(2))
    for each in (env, untouched):
        each.reset(seed=0)
    for action in np.random.default_rng(0).random((8, 1)):
        said = evaluate(env, action)
        assert env.step(action)[1] == untouched.step(action)[1]
        assert said == pytest.approx(env.records[-1] | {"round": said["round"]})


@pytest.mark.parametrize(
    "wrap", [HalvesAll, lambda env: HalvesEach(nash_env.env(env)), lambda env: nash_env.env(env)]
)
def test_pettingzoos_wrappers_are_followed_too(wrap):
    env = wrap(nash_env.parallel_env(DUOPOLY, actions="physical"))
    factor = 1 if isinstance(env, nash_env.env) else 2
    actions = {"player_0": np.array([4.0 * factor]), "player_1": np.array([6.0 * factor])}
    for given in (actions, lambda seen: actions):
        assert evaluate(env, given)["nash_gap"] == pytest.approx(1)
    with pytest.raises(InputError, match="player_1 is missing"):
        evaluate(nash_env.env(DUOPOLY), {"player_0": [0.0]})


def test_a_policy_function_sees_what_the_wrappers_show():
    env = wrappers.TransformObservation(seat(SEASON), lambda seen: 10 * seen, None)
    env.reset(seed=0, options={"day": 1})
    assert evaluate(env, lambda seen: (16 - seen / 10) / 3)["nash_gap"] == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize("make", [make_policies, make_team])
def test_a_learner_refuses_a_wrapper_that_would_mislead_it_and_no_other(make):
    with pytest.raises(InputError, match="changes the actions"):
        make("adaptive", wrappers.StickyAction(seat(), 0.3))
    with pytest.raises(InputError, match="changes the actions"):
        make("cala", HalvesAll(nash_env.parallel_env()))
    tolled = wrappers.TransformObservation(seat(with_limits(DUOPOLY, 8)), lambda p: 2 * p, None)
    with pytest.raises(InputError, match="changes the observations"):
        make("adaptive", tolled)
    make("adaptive", wrappers.NormalizeReward(wrappers.ClipAction(seat(SEASON))))
    make("adaptive", wrappers.TimeAwareObservation(wrappers.TimeLimit(seat(), 5)))


def test_a_monitor_scores_play_outside_the_sets_as_it_was_billed():
    env = monitor(nash_env.parallel_env(DUOPOLY, actions="physical", reward_memory=9))
    env.reset()
    env.step({"player_0": [-2.0], "player_1": [8.0]})
    (record,) = env.records
    assert record["distance"] == pytest.approx(np.hypot(22 / 3, 8 / 3))
    assert (record["infeasible_share"], record["cost"]) == (0.5, pytest.approx(-60))


@pytest.mark.parametrize(
    "kept", ["", "copy,rou", "copy,round,nash_gap\n", "copy,round,nash_gap\nx,1,0."]
)
def test_a_log_that_was_cut_short_or_has_fewer_columns_is_carried_on(kept, tmp_path):
    (path := tmp_path / "log.csv").write_text(kept)
    env = gymnasium.make(monitor(gymnasium.make("nash_env/ChargingSeat-v0"), 2, path).spec)
    env.reset()
    for _ in range(4):
        env.step(np.zeros(4, np.float32))
    assert pd.read_csv(path)["round"].tolist()[-2:] == [2, 4]


FORMS = [nash_env.parallel_env, nash_env.env, SeatEnv, nash_env.SeatVectorEnv, nash_env.vector_env]


@pytest.mark.parametrize("form", FORMS)
def test_what_is_set_on_an_environment_takes_effect_or_is_refused(form):
    env = monitor(form())
    env.max_cycles, env.cost_noise = 3, 0.5
    assert (env.unwrapped.world.max_cycles, env.unwrapped.world.cost_noise) == (3, 0.5)
    for name, value in [("game", DUOPOLY), ("actions", "physical"), ("max_cycles", 0)]:
        with pytest.raises(InputError, match=name):
            setattr(env, name, value)
    assert "reward_memory" in pydoc.render_doc(form)


@pytest.mark.parametrize(("game", "name"), [(nash_env.paper_game(), "c"), (SEASON, "announced")])
def test_a_games_numbers_cannot_be_changed_under_those_who_hold_it(game, name):
    with pytest.raises(InputError, match=f"{name} .* cannot be changed"):
        setattr(game, name, getattr(game, name))


def test_a_reset_may_choose_the_day_of_each_copy():
    envs = nash_env.vector_env(SEASON, 3)
    assert envs.reset(seed=0, options={"day": [2, 0, 1]})[0][:, 0, 0].tolist() == [7, 1, 4]
    with pytest.raises(InputError, match="no day 3"):
        envs.reset(seed=0, options={"day": 3})
    assert envs.step(np.zeros((3, 2, 1)))[0][:, 0, 0].tolist() == [1, 4, 7]


TOTAL = [0.0]


def integrating(tolls, excess):
    TOTAL[0] += excess[0]
    return [TOTAL[0]]


def test_each_copy_has_its_own_operator_wherever_that_keeps_its_state():
    def in_a_closure(total):
        return lambda tolls, excess: total.append(excess[0]) or [sum(total)]

    def in_a_default(tolls, excess, total=[]):  # noqa: B006
        return total.append(excess[0]) or [sum(total)]

    for operator in (in_a_closure([]), in_a_default, integrating):
        envs = nash_env.vector_env(
            with_limits(DUOPOLY, 8, operator=operator), 2, actions="physical"
        )
        for _ in range(2):
            envs.reset(seed=0)
            tolls = [envs.step(np.full((2, 2, 1), 5.0))[0][:, 0, 0] for _ in range(2)]
            assert_allclose(tolls, [[2, 2], [4, 4]])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_between_episodes_keeps_what_its_opponents_have_learned(clone):
    env = seat(opponents="adaptive", max_cycles=300)
    env.reset(seed=0)
    for _ in range(300):
        env.step([4.0])
    (env := clone(env)).reset()
    assert env.step([4.0])[1] == pytest.approx(4 * (16 - 4 - 6), abs=1)


def test_agents_paid_in_turn_meet_the_latest_actions_across_episodes():
    env = nash_env.env(DUOPOLY, actions="physical", max_cycles=1, pay_each_turn=True)
    env.reset(seed=0)
    env.step([1.0])
    env.step([2.0])
    env.reset()
    env.step([3.0])
    assert env.rewards["player_0"] == 3 * (16 - 3 - 2)
