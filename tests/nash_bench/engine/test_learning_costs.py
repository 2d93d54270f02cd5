"""What learning cost, held against sums over each round that a learner or a trainer noted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import nash_env
from nash_agents import Learner
from nash_bench import Trainer
from nash_bench.engine.dispatch import run_sweep
from nash_bench.results.runs import checkpoints
from nash_bench.sweeps.sweep import make_sweep

Q, C, c = 0.3, 1.1, np.array([2.0, -0.5, 0.4])
UPPER, ENERGY = np.array([[4.0, 3, 2], [0, 5, 3], [2, 2, 2], [1, 1, 1]]), np.array([5.0, 4, 3, 0])
ARRIVAL = np.array([[4.0, 1, 0], [0, 4, 0], [2, 1, 0], [0, 0, 0]])
CARS = nash_env.ChargingGame(Q, C, c, UPPER, ENERGY)
PRICES = np.array([[1.0, 0, 2], [0, 3, -1], [2, 2, 0]])
#: For each round, its joint action and what was announced before it.
NOTED = []


def bills(x, prices):
    return (Q * x**2 + (2 * (C * x.mean(0) + c) + prices) * x).sum(1)


class Drifting(Learner):
    """Starts in the dearest period, and drifts to the cheapest. It jitters out of its set."""

    observes = True

    def propose(self):
        aim = self.sets.project(self.sets.high * (len(NOTED) / 16 - 1) * -c)
        x = aim + 0.01 * np.sin(len(NOTED) + np.arange(3))
        NOTED.append((x[0].copy(), self.observed()[0, 0].copy()))
        return x

    def update(self, costs):
        pass


class Noting(Trainer):
    """Plays at random, and with `abandons` leaves every other night after one period."""

    def __init__(self, copies=0, abandons=False):
        self.env_options, self.abandons = {"num_envs": copies} if copies else {}, abandons

    def learn(self, env, seed):
        rng, world, seen = np.random.default_rng(seed), env.world, env.reset()[0]

        def step():
            x = rng.uniform(-1, 1, (world.copies, *world.dynamics.rosters[0].stacked.shape))
            env.step(x if self.env_options else dict(zip(env.agents, x[0], strict=True)))

        self.shape = world.copies, *world.dynamics.rosters[0].stacked.shape
        while True:
            if self.abandons:
                step()
                env.reset()
            for _ in range(world.view.steps):
                step()
            told = seen if self.env_options else np.array([list(seen.values())])
            NOTED.extend(zip(world.last_round.actions.copy(), told[:, 0], strict=True))
            seen = env.reset()[0]

    def act(self, observations):
        if self.env_options:
            return np.zeros((*observations.shape[:2], self.shape[2]))
        return {agent: np.zeros(self.shape[2]) for agent in observations}


def play(game, learner, rounds, noise=0.0, **options):
    sweep = make_sweep(game, ["x"], rounds, 1, noise, None, {"x": {"learner": learner} | options})
    NOTED.clear()
    (run,) = run_sweep(sweep, None, 1, None, False)
    assert not run.failure
    return run, checkpoints(rounds, sweep.settings["cases"][0])


def best_fixed(car, xs, posted):
    def total(own):
        joints = np.array(xs)
        joints[:, car] = own
        return np.mean([bills(x, prices)[car] for x, prices in zip(joints, posted, strict=True)])

    full = {"type": "eq", "fun": lambda own: own.sum() - ENERGY[car]}
    bounds = [(0, most) for most in UPPER[car]]
    return minimize(total, ARRIVAL[car], bounds=bounds, constraints=full, tol=1e-12).fun


def check(run, marks, game, days, rows_of=lambda x: slice(None), copies=1):
    """Each column and each yardstick at each mark, and the nights from which it paid off."""
    xs = [x for x, _ in NOTED]
    prices = [PRICES[t // 2 % 3] * days for t in range(len(xs))]
    best = [nash_env.solve(game.day(k) if days else game).actions for k in range(3 if days else 1)]
    ways = {
        "own": xs,
        "arrival": [ARRIVAL[rows_of(x)] for x in xs],
        "flat": [CARS.sets.centre[rows_of(x)] for x in xs],
        "equilibrium": [best[t // 2 % len(best)][rows_of(x)] for t, x in enumerate(xs)],
    }
    totals, ends = {}, np.array([m // copies * copies for m in marks if copies <= m <= len(xs)])
    places = [k for k, mark in enumerate(marks) if copies <= mark <= len(xs)]
    for name, joints in ways.items():
        totals[name] = np.cumsum([bills(x, p).sum() for x, p in zip(joints, prices, strict=True)])
        peaks = np.cumsum([x.sum(0).max() for x in joints])
        stored = run.measures if name == "own" else run.yardsticks[name]
        for measure, sums in {"played_cost": totals[name], "played_peak": peaks}.items():
            assert stored[measure][0] is None
            assert_allclose([stored[measure][k] for k in places], sums[ends - 1] / ends, 1e-9)
    for rule in ("arrival", "flat"):
        nights = range(copies, len(xs) + 1, copies)
        ahead = [totals["own"][night - 1] < totals[rule][night - 1] for night in nights]
        since = next((night for k, night in enumerate(nights) if all(ahead[k:])), None)
        assert run.yardsticks[rule]["paid_off"] == since
    return xs, prices


@pytest.mark.parametrize(
    ("days", "limits", "noise", "learner", "copies"),
    [
        (False, False, 0, Drifting, 0),
        (True, False, 5, Drifting, 0),
        (False, True, 0, Drifting, 0),
        (True, True, 5, Drifting, 0),
        (True, False, 5, Noting, 0),
        (True, True, 5, Noting, 4),
    ],
)
def test_a_repeated_games_columns_are_sums_over_its_rounds(days, limits, noise, learner, copies):
    game = nash_env.with_limits(CARS, capacity=5.0) if limits else CARS
    game = nash_env.with_prices(game, PRICES, 2) if days else game
    options = {"copies": copies} if learner is Noting else {}
    run, marks = play(game, learner, 40, noise, **options)
    xs, prices = check(run, marks, game, days, copies=copies or 1)
    posted = [p + told if limits else p for p, (_, told) in zip(prices, NOTED, strict=True)]
    paid = np.mean([bills(x, p).sum() for x, p in zip(xs, posted, strict=True)])
    regret = paid - sum(best_fixed(car, xs, posted) for car in range(3))  # the last needs none
    assert run.measures["regret"][-1] == pytest.approx(regret, abs=1e-4)
    if learner is Drifting and not (days or limits):
        assert run.yardsticks["arrival"]["paid_off"] not in [None, *marks]


def stays_of(x):
    return np.abs(x.sum(1)[:, None] - ENERGY).argmin(1)


@pytest.mark.parametrize(
    ("days", "bills", "copies"), [(False, "period", 0), (True, "night", 0), (True, "period", 3)]
)
def test_the_columns_of_nights_are_sums_over_the_cars_that_came(days, bills, copies):
    game = nash_env.with_stays(CARS, 5, bills)
    game = nash_env.with_prices(game, PRICES, 2, test_prices=PRICES[:1]) if days else game
    run, marks = play(game, Noting, 30, 5.0, copies=copies)
    check(run, marks, game, days, stays_of, copies or 1)
    assert set(run.measures["regret"]) == {None}


def test_a_night_that_a_trainer_abandons_is_in_no_sum():
    run, _ = play(nash_env.with_stays(CARS, 5), Noting, 20, abandons=True)
    assert len(NOTED) == 15
    paid = np.mean([bills(x, 0).sum() for x, _ in NOTED])
    assert run.measures["played_cost"][-1] == pytest.approx(paid)


@pytest.mark.parametrize(("nights", "rounds"), [(False, 1100), (True, 30)])
def test_a_rule_that_is_entered_costs_what_its_yardstick_says_in_any_batch(nights, rounds):
    def game(seed):
        cars = nash_env.ChargingGame(Q, C, c + seed * c[::-1], UPPER, ENERGY)
        return nash_env.with_prices(nash_env.with_stays(cars, 3) if nights else cars, PRICES, 700)

    def runs(seeds):
        sweep = make_sweep(game, ["arrival", "flat"], rounds, seeds, 0.0, None, None)
        return sorted(run_sweep(sweep, None, 1, None, False), key=lambda run: run.key)

    batch = runs([0, 1])
    for run, rule in zip(batch, ["arrival", "arrival", "flat", "flat"], strict=True):
        assert run.yardsticks[rule]["paid_off"] is None
        for name in ("played_cost", "played_peak"):
            assert_allclose(run.measures[name][1:], run.yardsticks[rule][name][1:], 1e-6)
    for alone, together in zip(runs([1]), batch[1::2], strict=True):
        assert (alone.measures, alone.yardsticks) == (together.measures, together.yardsticks)
