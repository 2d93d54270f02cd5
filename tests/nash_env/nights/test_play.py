"""Nights with scenarios, discharge and early departures, in every form of environment."""

import itertools
import pickle

import nights_by_the_page as page
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_env import ChargingGame, evaluate, nash_gap, parallel_env, solve, vector_env, with_stays

UPPER = np.array([[0, 0, 0, 0], [2, 3, 1, 2], [0, 4, 4, 4], [1, 0, 2.5, 0]])
SCENARIOS = np.array([[0, 1, 1, 4], [0, 1, 1, -2], [0, -1, 2, 2], [0, -1, 1, 0.0]])
PARTS = {
    "live": {"scenarios": SCENARIOS, "chances": [0.4, 0.1, 0.3, 0.2]},
    "battery": {"discharge": 1.5},
    "early": {"early": [0.4, 0.2], "shortfall": 6.0},
}
MIXES = [mix for size in (1, 2, 3) for mix in itertools.combinations(PARTS, size)]


def case_of(mix=tuple(PARTS)):
    options = {name: value for part in mix for name, value in PARTS[part].items()}
    return page.Case(
        0.3, 1.0, np.array([0.5, 0, 1, 0.2]), UPPER, np.array([0, 3, 5, 2]), 3, options
    )


def steady(action):
    return lambda observations: np.full((*np.shape(observations)[:-1], 1), float(action))


def by_agent(action):
    return lambda observations: dict.fromkeys(observations, action)


@pytest.mark.parametrize("bills", ["period", "night"])
@pytest.mark.parametrize("mix", MIXES, ids="+".join)
def test_every_form_gives_the_exact_gap(mix, bills):
    case = case_of(mix)
    game, played = case.game(bills=bills), page.steady_strategy(case, 0.5)
    gap = nash_gap(game, played.reshape(game.strategy_shape)).sum()
    arrival = nash_gap(game, page.steady_strategy(case, 1).reshape(game.strategy_shape)).sum()
    for env, policy in [
        (parallel_env(game, observation="number"), by_agent(np.array([0.5]))),
        (parallel_env(game, actions="discrete"), by_agent(3)),
        (nash_env.env(game), by_agent(np.array([0.5]))),
        (vector_env(game, 3, cost_noise=1, reward_memory=5), steady(0.5)),
        (vector_env(game, 9, autoreset_mode="NextStep"), steady(0.5)),
    ]:
        found = evaluate(env, policy)
        assert (found["nash_gap"], found["gap_share"]) == pytest.approx((gap, gap / arrival))
    best = solve(game).actions
    own = nash_gap(game, [best, played.reshape(best.shape), best])[1]
    for opponents in ("equilibrium", best):
        seat = nash_env.SeatEnv(game, agent=1, opponents=opponents)
        seats = nash_env.SeatVectorEnv(2, game, agent=1, opponents=opponents)
        assert evaluate(seat, steady(0.5))["own_gap"] == pytest.approx(own)
        assert evaluate(seats, steady(0.5))["own_gap"] == pytest.approx(own)


class Remembering:
    """Plays the equilibrium from the observations alone, by recalling tonight's live prices."""

    def __init__(self, envs, strategy):
        self.fields, self.units, self.strategy = envs.fields, envs.units, strategy

    def __call__(self, observations):
        def part(name, unit):
            return observations[..., self.fields[name]] * self.units[unit]

        period = int(observations[..., self.fields["period"]].argmax(-1).max())
        live = part("live_price", "live_price_unit") + self.units["live_price_level"]
        if period == 0:
            self.stays = np.abs(part("limits", "power_unit")[..., None, :] - UPPER).sum(-1)
            self.misses = 0
        self.misses = self.misses + np.abs(live - SCENARIOS[:, period])
        return self.strategy[self.stays.argmin(-1), self.misses.argmin(-1), period][..., None]


@pytest.mark.parametrize("copies", [1, 5, 64])
def test_a_policy_with_a_memory_is_scored_exactly(copies):
    game = case_of().game(price_history=False)
    envs = vector_env(game, copies, actions="physical")
    found = evaluate(envs, Remembering(envs, solve(game).actions))
    assert found["gap_share"] < 1e-9
    assert found["relative_error"] < 1e-6


def test_a_seats_opponents_follow_the_equilibrium_in_play():
    game, copies = case_of().game(), 5000
    best, seats = solve(game).actions, nash_env.SeatVectorEnv(copies, game, actions="physical")
    observations, policy, paid = seats.reset(seed=0)[0], Remembering(seats, best), 0
    for _ in range(4):
        observations, rewards, *_ = seats.step(policy(observations))
        paid -= rewards
    assert abs(paid.mean() - game.costs(best)[0]) < 4 * paid.std() / copies**0.5


def test_a_car_sees_the_prices_so_far_and_its_reserve_and_is_paid_for_what_it_gives_back():
    pool = ChargingGame(0.0, 0.0, [0, 0, 0], [[2, 3, 3]], [1])
    game = with_stays(pool, 1, scenarios=[[5, 1, 2]], discharge=1.5)
    units = {"energy_unit": 1, "live_price_level": 0, "live_price_unit": 1}
    env = parallel_env(game, units=units, render_mode="ansi")

    def shown(observations):
        names = "live_price", "past_prices", "energy", "reserve"
        return [observations["ev_0"][env.fields[name]].tolist() for name in names]

    assert shown(env.reset()[0]) == [[5], [0, 0, 0], [1], [1.5]]
    observations, rewards, *_ = env.step({"ev_0": [-1.0]})
    assert rewards == {"ev_0": 7.5}
    assert shown(observations) == [[1], [5, 0, 0], [2.5], [0]]
    rows = [line.split() for line in env.render().splitlines()[1:]]
    assert rows == [["0", "-1.5", "5", "-" + "0" * 50], ["1", "0", "1"], ["2", "0"]]
    observations, rewards, *_ = env.step({"ev_0": [1.0]})
    assert rewards == {"ev_0": -2.5}
    assert shown(observations) == [[2], [5, 1, 0], [0], [2.5]]


def test_a_car_that_leaves_early_pays_its_shortfall_and_then_sees_an_empty_stay():
    pool = ChargingGame(0.0, 0.0, [0, 0, 0], [[3, 3, 3]], [3])
    envs = vector_env(with_stays(pool, 2, early=[0, 0.25], shortfall=7.0, discharge=0), 4000)
    envs.reset(seed=0)
    observations, rewards, *_ = envs.step(np.full((4000, 2, 1), -1.0))
    has_left = rewards == -21
    assert set(rewards.ravel()) == {0, -21}
    assert has_left.mean() == pytest.approx(0.25, abs=0.02)
    assert has_left.all(1).mean() == pytest.approx(0.25**2, abs=0.015)
    assert_array_equal(observations[..., envs.fields["period"].stop :].any(-1), ~has_left)


def test_nothing_that_a_car_sees_tells_of_later_prices_or_its_departure():
    envs = vector_env(case_of().game(), 500)
    first = envs.reset(seed=0)[0]
    assert len(np.unique(first.reshape(1500, -1), axis=0)) == len(UPPER)


@pytest.mark.parametrize("mode", ["SameStep", "NextStep"])
def test_each_copy_of_a_vector_plays_as_one_environment_with_its_seed(mode):
    game = case_of().game()
    envs, env = vector_env(game, 3, autoreset_mode=mode), parallel_env(game)
    envs.reset(seed=10), env.reset(seed=12)
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, 3, 3, 1)):
        if not env.agents:
            env.reset()
            if mode == "NextStep":
                envs.step(actions)
        envs = pickle.loads(pickle.dumps(envs))
        rewards = env.step(dict(zip(env.agents, actions[2], strict=True)))[1]
        assert_allclose(envs.step(actions)[1][2], list(rewards.values()))


def test_resetting_one_copy_leaves_the_others_their_scenario_and_departures():
    game = case_of().game()
    envs, twins = (vector_env(game, 40, autoreset_mode="Disabled") for _ in range(2))
    actions, mask = np.zeros((40, 3, 1)), np.arange(40) == 0
    for each in (envs, twins):
        each.reset(seed=0), each.step(actions)
    envs.reset(options={"reset_mask": mask})
    for _ in range(3):
        for own, twin in zip(envs.step(actions)[:2], twins.step(actions)[:2], strict=True):
            assert_array_equal(own[1:], twin[1:])


def test_the_full_state_decides_the_next_rewards():
    envs, actions = vector_env(case_of().game(), 20_000, full_state=True), np.zeros((20_000, 3, 1))
    envs.reset(seed=0), envs.step(actions)
    _, firsts, groups = np.unique(envs.state(), return_index=True, return_inverse=True, axis=0)
    rewards = envs.step(actions)[1]
    assert len(firsts) < 5000
    assert_array_equal(rewards, rewards[firsts[groups]])


def test_a_monitor_scores_each_day_of_a_season():
    case, days = case_of(), np.array([[3.0, 0, 1, 0], [0, 2, 5, 1]])
    season = nash_env.with_prices(case.game(), days, announced=True)
    watched = nash_env.monitor(vector_env(season, 2), 1, policy=steady(0))
    watched.reset(seed=0)
    for _ in range(8):
        watched.step(watched.action_space.sample())
    gaps = [nash_gap(season.day(day), page.steady_strategy(case, 0)).sum() for day in (0, 1)]
    assert [record["nash_gap"] for record in watched.records] == pytest.approx(gaps)
