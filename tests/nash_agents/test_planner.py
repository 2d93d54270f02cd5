"""`planner` follows docs/planner.md, and does what that page says of it."""

import re
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nash_env
from nash_agents import LEARNERS, Policy
from nash_agents.learners.planner import Planner
from nash_agents.state import restore, state_of
from nash_agents.streams import Streams
from nash_bench.engine.match import Match
from nash_env import Box, ChargingGame, ChargingSet, InputError
from nash_env.observation import View
from nash_env.sets.stacking import Roster, stack
from studies.planner import Case, medians

ROOT = Path(__file__).parents[2]
SEEDS = range(2000, 2005)
D = 5


def project(w, upper, energy):
    """Onto a stay: the sum is piecewise linear in a common shift, so interpolate between kinks."""
    kinks = np.sort(np.r_[w, w - upper])[::-1]
    sums = np.clip(w - kinks[:, None], 0, upper).sum(1)
    return np.clip(w - np.interp(energy, sums, kinks), 0, upper)


class ByThePage:
    """One car, from docs/planner.md alone with its defaults but stays=6. For a car, z = x."""

    def __init__(self, rng, start, nights):
        self.rng, self.start, self.nights = rng, start, nights
        self.theta, self.stays, self.by_period = None, [], False
        self.L = self.Lm = self.alarms = self.distrusted = 0
        self.forget()

    def forget(self):
        self.t = self.n = self.W = self.fitted_at = 0
        self.mean, self.S = np.zeros(D + 3), np.zeros((D + 3, D + 3))
        self.C, self.waiting = np.zeros(3), []

    def act(self, upper, energy, price):
        self.price = np.zeros(D) if price is None else price
        self.m, w = np.zeros(D), self.start
        if not self.nights:
            self.m = (self.price[upper > 0].mean() - self.price) * (upper > 0)
        if self.theta is not None:  # (2)
            p, kappa, q = self.theta[:D], self.theta[D], self.theta[D + 1]
            w = -(self.price + p + kappa * self.m) / (2 * q)
        if self.nights and price is not None and self.stays:  # (3)
            c = 0 if self.theta is None else kappa / (2 * q)
            first = ahead = w
            for _ in range(10):
                self.m = np.mean([project(ahead, *stay) for stay in self.stays[-6:]], 0)
                w, last = ahead - (ahead - first + c * self.m) / (1 + c), w
                ahead = w + ((1 + c) ** 0.5 - 1) / ((1 + c) ** 0.5 + 1) * (w - last)
        self.stays.append((upper, energy))
        reach = np.minimum(
            np.minimum(upper, upper.sum() - upper), min(energy, upper.sum() - energy)
        )
        self.probe = 0.3 * (self.t + 1) ** -0.25 * reach  # (4)
        self.z = project(w, upper, energy)
        if not self.by_period:
            self.z = project(self.z + self.probe * (2 * self.rng.random(D) - 1), upper, energy)
        return self.z

    def rows(self, z, m, y):
        """Each bill's u, and its precision v."""
        parts = np.diag(z)[z != 0] if self.by_period else z[None]
        ys = y[z != 0] if self.by_period else [y]
        u = np.c_[parts, parts @ m, (parts**2).sum(1), ys]
        return u, 1 / (u[:, -2] + 0.1 * self.L / (D if self.by_period else 1))

    def learn(self, bill):
        self.by_period = np.ndim(bill) == 1
        if not self.probe.any():
            return
        z, self.t = self.z, self.t + 1
        y = bill - (self.price * z if self.by_period else self.price @ z)  # (1)
        gain = 1 / min(self.t, 50)
        self.L += gain * (z @ z + self.probe @ self.probe / 3 - self.L)
        self.Lm += gain * (self.m @ self.m - self.Lm)
        if self.t <= 5:
            self.waiting.append((z, self.m, y))
            if self.t == 5:
                self.warm_up([self.rows(*each) for each in self.waiting])
        else:
            u, v = self.rows(z, self.m, y)
            each = (u[:, -1] - self.b - u[:, :-1] @ self.theta) * v**0.5  # (5)
            r = np.sign(each.sum()) * np.mean(each**2) ** 0.5
            self.distrusted += abs(r) > 5 * self.s
            self.add(u, self.t * min(1, (5 * self.s / r) ** 2) * v)
            e = np.clip(r / self.s, -5, 5)
            self.s += gain * (min(abs(r), 5 * self.s) - self.s)
            self.C = np.maximum(0, self.C + np.array([e, -e, abs(e) - 1]) - 1)  # (11)
            if self.C.max() > 20:
                self.alarms += 1
                self.forget()
        if self.t >= max(5, 1.1 * self.fitted_at):
            self.fit()

    def warm_up(self, rounds):
        if self.by_period:
            sizes = [np.mean(u[:, -1] ** 2 * v) ** 0.5 for u, v in rounds]
            r = np.abs(sizes - np.median(sizes))
        else:
            ys, vs = np.transpose([(u[0, -1], v[0]) for u, v in rounds])
            r = np.abs(ys - np.median(ys)) * vs**0.5
        bound = 5 * np.median(r)
        for t, (u, v) in enumerate(rounds):
            self.add(u, (t + 1) * (bound / max(r[t], bound)) ** 2 * v)
        self.s = np.minimum(r, bound).mean()

    def add(self, us, weights):  # (6)
        for u, weight in zip(us, weights, strict=True):
            self.n, self.W = self.n + 1, (1 - 1 / 20) * self.W + weight
            g = 0 if self.by_period else weight / self.W
            self.S += weight * (1 - g) * np.outer(u - self.mean, u - self.mean)
            self.mean += g * (u - self.mean)

    def fit(self):
        S, thetas, logs, self.fitted_at = self.S / self.t, [], [], self.t
        for rho in (0, 0.9):
            for variance in (10, 100, 1e3, 1e6):
                cov = np.diag(np.r_[np.zeros(D), 10 / (self.Lm or 1), 10 / self.L])  # (7)
                cov[:D, :D] = [[rho ** abs(i - j) + 100 for i in range(D)] for j in range(D)]
                prior = np.linalg.inv(variance * cov)
                A, h = S[:-1, :-1] + prior, S[-1, :-1]  # (8)
                theta = np.linalg.solve(A, h)
                R = S[-1, -1] - h @ theta
                logs.append(np.log(np.linalg.det(prior) / np.linalg.det(A)) - self.n * np.log(R))
                V = R / self.n * np.linalg.inv(A)[-1, -1]
                theta[-1] = (theta[-1] + (theta[-1] ** 2 + 4 * 3 * V) ** 0.5) / 2  # (9)
                kappa = np.linalg.solve(A[:-1, :-1], h[:-1] - A[:-1, -1] * theta[-1])[-1]
                theta[D] = np.clip(kappa, 0, np.inf if self.nights else 1)
                theta[:D] = np.linalg.solve(A[:D, :D], h[:D] - A[:D, D:] @ theta[D:])
                thetas.append(theta)
        self.theta = np.average(thetas, 0, np.exp((np.array(logs) - max(logs)) / 2))  # (10)
        self.b = self.mean[-1] - self.theta @ self.mean[:-1]


def build(sets, seeds, announced=False, **options):
    """A planner for these agents' sets, in each seed."""
    rosters = [Roster(sets)] * len(seeds)
    random = Streams([np.random.default_rng(seed) for seed in seeds], rosters)
    stacked = stack([roster.stacked for roster in rosters])
    return Planner(stacked, random, view=View(D * announced), **options)


CAR = np.array([2.0, 3, 0, 3, 1]), 4.0
STAND_IN = Box([-5] * D, [5] * D)


def rounds(nights, announced, count=130):
    """A car's world. The bills of rounds 3 and 40 read thirtyfold, and prices jump at round 80."""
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


def test_the_page_lists_every_option():
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/planner.md").read_text("utf-8"), re.M)
    assert listed == list(build([STAND_IN], [0]).options)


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
            second.random.replace(0, first.random.generators[0])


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
        (Case("paper", (100,), misread=3), [0.035]),
        (Case("paper", (200,), misread=100), [0.025]),
    ],
    ids=lambda case: getattr(case, "game", ""),
)
def test_it_learns_within_weeks_and_comes_through_changes_and_bad_bills(case, most):
    assert np.less(medians(case, "planner", SEEDS), most).all()


def test_it_learns_nights_within_a_month():
    assert medians(Case("nights", (30,), "share"), "planner", SEEDS[:1])[0] < 0.01


def test_its_own_past_stays_tell_it_how_the_others_answer_a_price():
    case = Case("priced-nights", (40,), "nash_gap")
    (with_stays,), (without,) = (medians(case, "planner", SEEDS[:1], stays=n) for n in (50, 0))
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


def test_bounds_that_stand_for_none_are_warned_of():
    with pytest.warns(UserWarning, match="give real bounds"):
        Policy(Box(0, 1e6), learner="planner")


@pytest.mark.parametrize("option", [f.name for f in fields(Planner) if f.name in vars(Planner)][1:])
@pytest.mark.parametrize("value", [-2, float("nan"), "a", [], [[0.5]], [-2]])
def test_a_bad_option_is_refused_by_name(option, value):
    with pytest.raises(InputError, match=option):
        Policy(Box(0, 1), learner="planner", **{option: value})


def test_on_real_stays_it_leaves_a_hundredth_of_arrivals_gap_after_a_month():
    if not (file := ROOT.parent / "shared/reference/crowded-stays.game.json").is_file():
        pytest.skip("the pool is made from real data, and ../shared is absent")
    case = Case(lambda: nash_env.with_stays(nash_env.load_game(file)), (30,), "share")
    assert medians(case, "planner", SEEDS[:1])[0] < 0.01
