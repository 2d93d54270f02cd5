"""Generated convex games with known answers, in units that range over many decades.

`python tests/nash_env/equilibrium/test_any_units.py 1000` counts the outcomes of that many.
"""

import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest

from nash_env import Ball, Box, ChargingSet, CustomGame, Polytope, SolveError, nash_gap, solve

#: Convex functions that are least at zero, with their derivatives.
SHAPES = [
    (lambda u: u**2, lambda u: 2 * u),
    (lambda u: u**2 + u**4, lambda u: 2 * u + 4 * u**3),
    (lambda u: np.sqrt(1 + u**2) - 1, lambda u: u / np.sqrt(1 + u**2)),
    (
        lambda u: np.logaddexp(u, -2 * u) + u / 2 + 0.1 * u**2 - np.log(2),
        lambda u: 1.5 * np.tanh(1.5 * u) + 0.2 * u,
    ),
]


@dataclass
class Agent:
    """In plain units its cost is least at `best`, where its set pushes back with `push`."""

    action_set: object
    best: np.ndarray
    push: np.ndarray
    other: np.ndarray  # a feasible action
    unit: np.ndarray
    turn: np.ndarray
    shape: tuple
    weight: float
    offset: float

    def own(self, z):
        return self.shape[0](self.turn @ (z - self.best)).sum() + self.push @ (z - self.best)

    def slope(self, z):
        return self.shape[1](self.turn @ (z - self.best)) @ self.turn + self.push


def draw_agent(rng):
    d, kind = rng.integers(1, 4), rng.choice(["box", "box", "polytope", "ball", "charging"])
    d += kind == "charging"
    unit = 10 ** rng.uniform(-6, 6, d if kind in ("box", "polytope") else 1) * np.ones(d)
    best, wide = rng.uniform(0.5, 3, d), 10 ** rng.uniform(0.7, 8, (2, d))
    bound, push = rng.random(d) < 0.3, rng.uniform(0.1, 2, d)
    other = best + rng.uniform(0.2, 0.4, d)
    if kind == "box":
        low = np.where(bound, best, rng.choice([0, -1], d) * wide[0])
        own, push = Box(low * unit, wide[1] * unit), push * bound
    elif kind == "polytope":
        normal = -rng.uniform(0.3, 1, d)
        A = np.vstack([normal, -np.eye(d), np.ones(d)]) / unit
        b = np.r_[normal @ best + (not bound[0]), np.zeros(d), 3 * wide[0, 0]]
        rows = 10 ** rng.uniform(-12, 12, len(b))
        own, push = Polytope(A * rows[:, None], b * rows), -normal * bound[0]
    elif kind == "ball":
        way, radius = push / np.linalg.norm(push), min(wide[0, 0], 1e3 if bound[0] else np.inf)
        own, push = Ball((best + way * radius * bound[0]) * unit, radius * unit[0]), way * bound[0]
        other = best + 0.5 * way
    else:
        bound[:2] = False
        best, push = best * ~bound, push * bound + 3
        own, other = ChargingSet(wide[0] * unit, best.sum() * unit[0]), np.full(d, best.mean())
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0] * 10 ** rng.uniform(0, 1, (d, 1))
    weight, offset = 10 ** rng.uniform(-10, 10), rng.choice([0, 1, 1e3])
    return Agent(own, best, push, other, unit, turn, SHAPES[rng.integers(4)], weight, offset)


def generated(seed):
    """Return a strictly monotone game: separate convex costs, and a coupling that only turns."""
    rng = np.random.default_rng(seed)
    agents = [draw_agent(rng) for _ in range(rng.integers(2, 4))]
    links = rng.normal(0, 0.5, (len(agents),) * 2)
    links -= links.T

    def plain(x):
        z = [action[: a.unit.size] / a.unit for a, action in zip(agents, x, strict=True)]
        moved = np.array([own[0] - a.best[0] for a, own in zip(agents, z, strict=True)])
        return zip(agents, z, moved, links @ moved, strict=True)

    def costs(x):
        return [a.weight * (a.offset + a.own(z) + own * pull) for a, z, own, pull in plain(x)]

    def gradient(x):
        first = [np.arange(a.unit.size) == 0 for a in agents]
        pairs = zip(plain(x), first, strict=True)
        return [a.weight * (a.slope(z) + pull * e) / a.unit for (a, z, _, pull), e in pairs]

    return CustomGame(costs, [a.action_set for a in agents], gradient if seed % 2 else None), agents


def outcome_of_solve(game, agents):
    try:
        found = solve(game).actions
    except SolveError:
        return "refused"
    misses = [row[: a.unit.size] / a.unit - a.best for a, row in zip(agents, found, strict=True)]
    return "right" if np.abs(np.concatenate(misses)).max() < 1e-4 else "wrong"


def outcome_of_gap(game, agents):
    """Judge the gap of the first agent, which is moved away from the equilibrium."""
    first, *rest = agents
    try:
        gap = nash_gap(game, [first.other * first.unit, *(a.best * a.unit for a in rest)])[0]
    except SolveError:
        return "refused"
    return "right" if gap / first.weight == pytest.approx(first.own(first.other)) else "wrong"


@pytest.mark.parametrize(("outcome", "games"), [(outcome_of_solve, 8), (outcome_of_gap, 60)])
def test_no_answer_is_wrong_and_few_are_refused(outcome, games):
    found = {seed: outcome(*generated(seed)) for seed in range(games)}
    assert [seed for seed in found if found[seed] == "wrong"] == []
    assert Counter(found.values())["refused"] <= games / 10


if __name__ == "__main__":
    for outcome in (outcome_of_solve, outcome_of_gap):
        print(outcome.__name__, Counter(outcome(*generated(s)) for s in range(int(sys.argv[1]))))
