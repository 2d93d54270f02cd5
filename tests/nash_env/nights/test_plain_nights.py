"""Nights: the exact figures against answers found another way, and the game in every form."""

import pickle
from itertools import product

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import nash_env
from nash_env import (
    ChargingGame,
    InputError,
    evaluate,
    monitor,
    nash_gap,
    parallel_env,
    solve,
    vector_env,
    with_prices,
    with_stays,
)

UPPER = np.array([[0, 0, 0], [2, 3, 1], [0, 4, 4], [1, 0, 2.5]])
ENERGY = np.array([0, 3, 5, 3.5])  # away, free to choose twice, and with no choice
PRICES = np.array([[3.0, 0, 1], [0, 2, 5], [1, 1, 0]])


def pool(Q=0.3, C=2.0, c=(0.5, 0, 1)):
    return ChargingGame(Q, C, c, UPPER, ENERGY)


def steady(share):
    return lambda seen: np.full((*np.shape(seen)[:-1], 1), float(share))


def profiles_of(share):
    """Return what a steady action comes to, worked out car by car."""
    found = np.zeros(UPPER.shape)
    for k, t in product(*map(range, UPPER.shape)):
        need = ENERGY[k] - found[k].sum()
        least, most = max(need - UPPER[k, t + 1 :].sum(), 0), min(UPPER[k, t], need)
        found[k, t] = least + (share + 1) / 2 * (most - least)
    return found


def bills_by_enumeration(cars, profiles):
    """Each agent's mean bill over all draws of a night."""
    n, (Q, C) = len(profiles), (np.ravel(cars.Q)[0], np.ravel(cars.C)[0])
    draws = np.array(list(product(range(len(UPPER)), repeat=n)))
    x = profiles[np.arange(n), draws]
    return (x * (Q * x + 2 * (C * x.mean(1, keepdims=True) + cars.c))).sum(2).mean(0)


def gap_by_search(cars, profiles, agent):
    def bill(own):
        changed = profiles.copy()
        changed[agent] = own.reshape(UPPER.shape)
        return bills_by_enumeration(cars, changed)[agent]

    filled = {"type": "eq", "fun": lambda own: (own.reshape(UPPER.shape).sum(1) - ENERGY)[1:3]}
    bounds = list(zip((UPPER * [[0], [0], [0], [1]]).ravel(), UPPER.ravel(), strict=True))
    start = profiles[agent].ravel()
    return bill(start) - minimize(bill, start, bounds=bounds, constraints=filled, tol=1e-13).fun


@pytest.mark.parametrize(("n", "Q", "C"), [(3, 0.3, 2.0), (2, 0.0, 1.0), (1, 0.2, 1.0), (3, 1, 0)])
def test_bills_gaps_and_the_equilibrium_agree_with_going_through_every_draw(n, Q, C):
    cars = pool(Q, C)
    game = with_stays(cars, n)
    mixed = np.array([profiles_of(share) for share in (1, -1, 0.2)[:n]])
    assert_allclose(game.costs(mixed), bills_by_enumeration(cars, mixed))
    assert_allclose(
        nash_gap(game, mixed), [gap_by_search(cars, mixed, i) for i in range(n)], atol=1e-7
    )
    assert gap_by_search(cars, np.array([solve(game).actions] * n), 0) < 1e-9


@pytest.mark.parametrize("name", ["crowded-stays", "trondheim-stays"])
def test_the_real_pools_give_their_reference_figures(name, reference):
    cars, answers = reference(name)
    game = with_stays(cars, int(answers["n_agents"]))
    best = solve(game).actions
    assert_allclose(best.mean(0), answers["mean_profile"], atol=1e-7)
    assert_allclose(game.costs(best), answers["expected_bill"], atol=1e-7)
    for share, figures in answers["steady"].item().items():
        found = evaluate(vector_env(game, 64), steady(share))
        assert {key: found[key] for key in figures} == pytest.approx(figures, abs=1e-7)


@pytest.mark.parametrize("bills", ["period", "night"])
def test_simulated_bills_agree_with_the_exact_ones_and_every_car_fills_up(bills):
    game, shares = with_stays(pool(), 3, bills), np.array([1, -1, 0.2])
    envs = vector_env(game, 4000, autoreset_mode="NextStep")
    envs.reset(seed=0)
    steps = [envs.step(np.broadcast_to(shares[:, None], (4000, 3, 1))) for _ in range(3)]
    assert [(step[2].all(), step[3].any()) for step in steps] == [(0, 0), (0, 0), (1, 0)]
    assert steps[0][1].any() == (bills == "period")
    paid, x = -sum(step[1] for step in steps), envs.state()
    assert_allclose(paid, (x * (0.3 * x + 2 * (2 * x.mean(1)[:, None] + [0.5, 0, 1]))).sum(2))
    assert set(x.sum(2).round(9).ravel()) == set(ENERGY)
    exact = game.costs([profiles_of(share) for share in shares])
    assert (abs(paid.mean(0) - exact) < 4 * paid.std(0) / 4000**0.5).all()


def test_every_form_scores_a_policy_on_every_stay():
    game = with_stays(pool(), 3)
    gap = nash_gap(game, profiles_of(0.5))
    share = gap.sum() / nash_gap(game, profiles_of(1)).sum()
    for env, policy in [
        (parallel_env(game), lambda seen: dict.fromkeys(seen, np.array([0.5]))),
        (parallel_env(game, actions="discrete"), lambda seen: dict.fromkeys(seen, 3)),
        (nash_env.env(game), lambda seen: dict.fromkeys(seen, np.array([0.5]))),
        (vector_env(game, 3, cost_noise=1), steady(0.5)),
        (vector_env(game, 7, autoreset_mode="NextStep"), steady(0.5)),
    ]:
        found = evaluate(env, policy)
        assert (found["nash_gap"], found["gap_share"]) == pytest.approx((gap.sum(), share))
    best = solve(game).actions
    own = nash_gap(game, [best, profiles_of(0.5), best])[1]
    halved = gymnasium.wrappers.TransformAction(
        nash_env.SeatEnv(game, agent=1, opponents="equilibrium"), lambda a: a / 2, None
    )
    seats = nash_env.SeatVectorEnv(3, game, agent=1, opponents="equilibrium")
    assert evaluate(halved, steady(1))["own_gap"] == pytest.approx(own)
    assert evaluate(seats, steady(0.5))["own_gap"] == pytest.approx(own)


def test_a_policy_can_reach_the_equilibrium_from_its_observation_alone():
    season = with_prices(pool(), PRICES[:1], announced=True, test_prices=PRICES[1:])
    envs = vector_env(game := with_stays(season, 3), 2, actions="physical")
    days = [solve(game.at(day)).actions for day in (game.tariff.prices[0], *game.tariff.held_out)]

    def act(seen):
        limits, need, prices = envs.world.view.unpack(seen)
        t = int(seen[0, 0, envs.fields["period"]].argmax())
        day = np.abs(prices[0, 0] - PRICES).sum(1).argmin()
        rest = np.abs(limits[..., None, t:] - UPPER[:, t:]).sum(-1)
        stay = (rest + np.abs(need[..., None] - days[day][:, t:].sum(1))).argmin(-1)
        return days[day][stay, t][..., None]

    for held_out in (False, True):
        assert evaluate(envs, act, held_out=held_out)["gap_share"] < 1e-6


def test_a_monitor_counts_nights_and_measuring_leaves_the_night_as_it_was():
    game = with_stays(with_prices(pool(), PRICES), 3)
    watched, plain = monitor(vector_env(game, 2), 2, policy=steady(0)), vector_env(game, 2)
    assert_array_equal(watched.reset(seed=1)[0], plain.reset(seed=1)[0])
    for step in range(12):
        actions = plain.action_space.sample()
        assert_array_equal(watched.step(actions)[1], plain.step(actions)[1])
        if step == 4:
            evaluate(watched, steady(1))
            plain = pickle.loads(pickle.dumps(plain))
    assert [record["round"] for record in watched.records] == [2, 4]
    gaps = [nash_gap(game.day(day), profiles_of(0)).sum() for day in (1, 0)]
    assert [record["nash_gap"] for record in watched.records] == pytest.approx(gaps)


def test_copies_that_play_other_policies_are_scored_apart():
    game = with_stays(with_prices(pool(), PRICES), 3)
    envs, shares, days = vector_env(game, 3), np.array([1, -1, 0.2]), [2, 0, 2]
    envs.reset(seed=0, options={"day": days})
    found = evaluate(envs, lambda _: shares[:, None, None] * np.ones((3, 3, 1)))
    gaps, arrivals = (
        [nash_gap(game.day(k), profiles_of(s)).sum() for k, s in zip(days, each, strict=True)]
        for each in (shares, [1, 1, 1])
    )
    assert found["nash_gap"] == pytest.approx(np.mean(gaps))
    assert found["gap_share"] == pytest.approx(sum(gaps) / sum(arrivals))


def test_a_wrapper_is_followed_with_its_flags_and_refused_if_it_reaches_past_itself():
    class Careful(gymnasium.ActionWrapper):
        def action(self, action):
            return action * (0.5 if self.training else 1)

    seat = nash_env.SeatEnv(with_stays(pool(), 3))
    (careful := Careful(seat)).training = True
    assert evaluate(careful, steady(1)) == evaluate(seat, steady(0.5))
    peeking = gymnasium.wrappers.TransformObservation(seat, lambda _: seat._state()[0, 0], None)
    with pytest.raises(InputError, match="by a closure"):
        evaluate(peeking, steady(1))


def test_a_physical_action_is_clipped_and_the_picture_shows_the_night_so_far():
    cars = ChargingGame(1.0, 0.0, [0, 0, 0], [[2, 3, 1]], [4.5])
    env = parallel_env(with_stays(cars, 1), actions="physical", render_mode="ansi")
    env.reset()
    before = env.render()
    assert env.step({"ev_0": [0.0]})[1] == {"ev_0": -0.25}
    assert env.render() != before
    assert env.step({"ev_0": [99.0]})[1] == {"ev_0": -9.0}
    assert env.state().tolist() == [[0.5, 3, 0]]


@pytest.mark.parametrize("name", ["nights", "priced-nights"])
def test_the_built_in_games_are_real_tests(name):
    game = nash_env.make_game(name)
    days = [game.at(day) for day in game.tariff.held_out] or [game]

    def gap(profiles):
        return sum(nash_gap(day, profiles(day)).sum() for day in days)

    def ignoring(curvature):
        return lambda day: day.sets.project(np.tile(-day.c / curvature(day), (200, 1)))

    arrival = sum(solve(day).arrival_gap for day in days)
    assert gap(lambda day: day.sets.centre) > 0.25 * arrival
    assert gap(ignoring(lambda day: day.Q)) > 0.15 * arrival
    assert gap(ignoring(lambda day: day.curvature)) > 0.15 * arrival


def _whole(game):
    days = [*game.tariff.prices, *game.tariff.held_out]
    costs = [game.at(day).costs(profiles_of(0.3)).tolist() for day in days]
    return costs, game.plain.bills, game.tariff.rounds_per_day, game.tariff.announced


def test_a_game_file_stores_nights(root, tmp_path):
    season = with_prices(pool(), PRICES[:2], 2, announced=True, test_prices=PRICES[2:])
    for game in (with_stays(pool(), 5), with_stays(season, 3, "night")):
        nash_env.save_game(game, tmp_path / "game.json")
        assert _whole(nash_env.load_game(tmp_path / "game.json")) == _whole(game)
    assert _whole(nash_env.load_game(root / "tests/samples/nights-3.game.json")) == _whole(game)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: with_stays(nash_env.with_limits(pool(), capacity=9)), "cannot have shared limits"),
        (lambda: nash_env.with_limits(with_stays(pool()), capacity=9), "cannot have shared limits"),
        (lambda: with_stays(pool(Q=np.diag([1.0, 2, 3]))), "needs Q to be one number"),
        (lambda: with_stays(pool(C=np.ones((3, 3)))), "needs C to be one number"),
        (lambda: with_stays(pool(c=UPPER)), "same for all stays"),
        (lambda: with_stays(nash_env.make_game("cournot")), "is a ChargingGame"),
        (lambda: with_stays(with_stays(pool())), "is a ChargingGame"),
        (lambda: with_stays(pool(), bills="nigth"), "Did you mean 'night'"),
        (lambda: with_stays(pool(), 0), "n_agents"),
        (lambda: nash_gap(with_stays(pool(), 2), np.zeros((2, 3))), "a profile for each stay"),
        (lambda: parallel_env("nights", observation="last_load"), "shows no last_load"),
        (lambda: evaluate(vector_env("nights"), np.zeros((1, 20, 1))), "give a function"),
        (lambda: monitor(parallel_env("nights")), "Pass policy="),
    ],
)
def test_what_would_lose_the_exact_answer_is_refused_with_the_reason(make, message):
    with pytest.raises(InputError, match=message):
        make()
