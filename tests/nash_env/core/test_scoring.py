"""Whose figures a record holds, which days they are of, and how a policy is asked."""

import threading
import types

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import nash_env
from nash_agents import make_team
from nash_env import (
    ChargingGame,
    InputError,
    evaluate,
    monitor,
    vector_env,
    with_prices,
    with_stays,
)
from nash_env.nights.projection import project_onto_all

UPPER = np.random.default_rng(0).uniform(1, 4, (40, 4))
POOL = ChargingGame(0.1, 1.0, [1, 0, 0.5, 2], UPPER, UPPER.sum(1) * np.linspace(0, 1, 40))
SEASON = with_stays(with_prices(POOL, 3 * np.eye(4), 2, True, test_prices=np.eye(4)[:3]), 3)


def by_need(observations):
    """Act on the need in observations with any leading axes."""
    if isinstance(observations, dict):
        return {agent: by_need(own) for agent, own in observations.items()}
    return np.sin(observations[..., 8:9] * 5 + observations[..., :1])


@pytest.mark.parametrize("opponents", ["equilibrium", POOL.sets.centre, "planner", "ia2c"])
def test_a_seats_figures_on_nights_are_its_own_whatever_the_others_do(opponents):
    seat = nash_env.SeatEnv(SEASON, opponents=opponents, agent=1)
    arrival = evaluate(seat, lambda _: [1.0])
    everyone = evaluate(vector_env(SEASON), lambda _: np.ones((1, 3, 1)))
    assert arrival["gap_share"] == pytest.approx(1)
    for name in ("distance", "relative_error"):
        assert arrival[name] == pytest.approx(everyone[name])


def test_a_seat_in_a_repeated_game_has_its_own_error_and_infeasible_share():
    record = evaluate(nash_env.SeatEnv("linear-cournot", actions="physical"), [-16 / 3])
    assert (record["own_error"], record["infeasible_share"]) == (pytest.approx(2), 1)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_there_is_no_share_of_an_arrival_gap_that_is_rounding(scale):
    def share(c, fill):
        pool = ChargingGame(0.0, 1e-3 * scale, scale * np.array(c), UPPER, fill * UPPER.sum(1))
        return evaluate(vector_env(with_stays(pool, 3)), lambda _: np.ones((1, 3, 1)))["gap_share"]

    assert np.isnan(share([3, 2, 1, 0], 1.0))  # no car has a choice
    assert np.isnan(share([0, 1, 2, 3], 0.6))  # arrival is the equilibrium
    assert share([3, 2, 1, 0], 1 - 1e-6) == pytest.approx(1)


@pytest.mark.parametrize("copies", [2, 9])
def test_a_monitor_scores_the_days_just_played_and_counts_the_rounds_of_all_copies(copies):
    envs = monitor(vector_env(SEASON, copies), policy=by_need)
    later = np.arange(copies) > 0
    envs.reset(seed=0)
    for night in range(2):
        for _ in range(4):
            envs.step(np.zeros((copies, 3, 1)))
        if not night:
            envs.reset(options={"reset_mask": later, "day": 1})
    one, gaps = vector_env(SEASON), []
    for day in (0, 1):
        one.reset(options={"day": day})
        gaps.append(evaluate(one, by_need)["nash_gap"])
    record = envs.records[-1]
    assert record["nash_gap"] == pytest.approx(np.mean(np.take(gaps, later)))
    assert (record["round"], record["total_rounds"]) == (2, 2 * copies)


FORMS = [nash_env.parallel_env, nash_env.env, nash_env.SeatEnv, vector_env]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mode", ["normalized", "physical"])
def test_one_copy_is_asked_for_all_stays_at_once_if_its_policy_allows(form, mode):
    calls = []

    def counted(observations):
        calls.append(1)
        return by_need(observations)

    def one_at_a_time(observations):
        first = observations["ev_0"] if isinstance(observations, dict) else observations
        assert first.size <= 3 * 13
        return by_need(observations)

    env = form(SEASON, actions=mode)
    assert evaluate(env, counted, held_out=True) == pytest.approx(
        evaluate(env, one_at_a_time, held_out=True)
    )
    assert len(calls) < 3 * 40 * 4 / 5


class Counting:
    """Plays by a clock of its own, which one call too many would put out of phase."""

    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return [(self.calls - 1) % 4 / 2 - 1]


class Remembering:
    memory = 0.0

    def __call__(self, observation):
        self.memory = self.memory * (1 - observation[..., 4:5]) + observation[..., 8:9]
        return np.tanh(self.memory - 1)


@pytest.mark.parametrize(
    "make",
    [
        Counting,
        Remembering,
        lambda: lambda observation: by_need(observation / observation.max()),
        lambda: lambda observation: by_need(observation.ravel()),
        lambda: lambda observation: [1.0] if observation[8] > 0.3 else [-1.0],
    ],
)
def test_a_policy_that_cannot_be_batched_gets_the_figures_that_it_gets_one_by_one(make):
    seat, policy = nash_env.SeatEnv(SEASON), make()
    due = evaluate(gymnasium.Wrapper(seat), make())  # through a wrapper, nothing is batched
    assert [evaluate(seat, policy) for _ in range(2)] == [pytest.approx(due)] * 2


@pytest.mark.parametrize(
    "use",
    [
        lambda part: bool(part),
        lambda part: part is not None and part.locked(),
        lambda part: isinstance(part, int),
        lambda part: part == 1,
    ],
)
def test_a_wrappers_part_that_cannot_be_copied_is_refused_if_it_is_used(use):
    class Locked(gymnasium.ActionWrapper):
        def action(self, action):
            return self.library.negative(action) if self.use(self.part) else action

    env = Locked(seat := nash_env.SeatEnv())
    env.part, env.library, env.use = threading.Lock(), np, use
    action = np.array([1, 0, 0, -1.0])
    with pytest.raises(InputError, match=r"uses Locked\.part, which cannot be copied"):
        evaluate(env, action)
    env.use = lambda part: True
    assert evaluate(env, action) == evaluate(seat, -action)


def test_a_wrapper_is_followed_with_all_its_parts_and_its_log_is_left_alone(tmp_path):
    class Logging(gymnasium.ActionWrapper):
        def action(self, action):
            if self.log:
                self.log.write("stepped")
            return action * self.part_9.factors[0]

    env, action = Logging(seat := nash_env.SeatEnv()), np.array([1, 0, 0, -1.0])
    for number in range(10):
        setattr(env, f"list_{number}", [number])
        setattr(env, f"part_{number}", types.SimpleNamespace(factors=[-1]))
    with (tmp_path / "log").open("w") as env.log:
        assert evaluate(env, action) == evaluate(seat, -action)
    assert not (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    "wrap", [lambda env: VecNormalize(env, norm_obs=False), lambda env: VecFrameStack(env, 2)]
)
def test_the_librarys_vector_wrappers_are_followed(wrap):
    envs = wrap(DummyVecEnv([lambda: nash_env.SeatEnv(SEASON)] * 2))
    record = evaluate(envs, lambda observations: by_need(observations[:, -13:]))
    assert record["own_gap"] == pytest.approx(
        evaluate(nash_env.SeatEnv(SEASON), by_need)["own_gap"]
    )


@pytest.mark.parametrize("name", ["planner", "cheapest", "ia2c"])
def test_our_own_policies_are_asked_in_batches(name):
    env, calls = nash_env.parallel_env(SEASON), []
    team = make_team(name, env)
    evaluate(env, lambda observations: calls.append(1) or team.predict(observations), held_out=True)
    assert len(calls) < 3 * 40 * 4 / 5


@pytest.mark.parametrize("periods", [1, 2, 7, 24, 96])
@pytest.mark.parametrize("spread", [0, 1e-3, 1, 30, 1e9])
def test_projecting_onto_a_whole_pool_agrees_with_projecting_onto_each_stay(periods, spread):
    rng = np.random.default_rng(periods)
    upper = rng.choice([0, 0, 1e-6, 3.3, 7.2, 7.2], (150, periods))
    energy = upper.sum(1) * rng.choice([0, 1e-9, 0.3, 0.5, 1 - 1e-9, 1], 150)
    points = spread * rng.normal(size=(4, periods)).round(1)  # with ties
    sets = ChargingGame(1, 1, np.zeros(periods), upper, energy).sets
    found = project_onto_all(points, sets.high, sets.total)
    due = sets.project(np.broadcast_to(points[:, None], found.shape))
    assert_allclose(found, due, atol=1e-11 + 1e-14 * spread)
    assert_allclose(found.sum(-1), np.broadcast_to(energy, found.shape[:2]), rtol=1e-13)
