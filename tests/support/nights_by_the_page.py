"""Nights as docs/nights.md states them, with none of the library's trees, curves or kernels."""

from itertools import product
from typing import NamedTuple

import cvxpy
import numpy as np

import nash_env


class Case(NamedTuple):
    """The arguments of a pool and of `with_stays`."""

    Q: float
    C: float
    c: np.ndarray
    upper: np.ndarray
    energy: np.ndarray
    n_agents: int
    options: dict

    def game(self, **more):
        pool = nash_env.ChargingGame(self.Q, self.C, self.c, self.upper, self.energy)
        return nash_env.with_stays(pool, self.n_agents, **self.options | more)

    @property
    def scenarios(self):
        return np.array(self.options.get("scenarios", np.zeros((1, len(self.c)))))

    @property
    def chances(self):
        count = len(self.scenarios)
        return np.array(self.options.get("chances", np.full(count, 1 / count)))

    @property
    def depths(self):
        return np.broadcast_to(self.options.get("discharge", 0.0), self.energy.shape)

    @property
    def presence(self):
        """Each stay's chance of being there in each period, and after the last, (K, d + 1)."""
        early, found = self.options.get("early", []), np.ones((len(self.upper), len(self.c) + 1))
        for stay, limits in enumerate(self.upper):
            plugged = np.flatnonzero(limits)
            for j, chance in enumerate(early, 1):
                if len(plugged) and plugged[-1] - j >= plugged[0]:
                    found[stay, plugged[-1] - j + 1 :] *= 1 - chance
        return found

    def by_scenario(self, strategy):
        """Return a strategy as (K, S, d), also in a game with no scenarios."""
        return np.reshape(strategy, (len(self.upper), len(self.scenarios), -1))


def random_case(seed):
    """Draw a small game. The seed's digits decide which options it has, and if Q or C is 0."""
    rng = np.random.default_rng(seed)
    stays, periods, count = rng.integers(1, 6), rng.integers(2, 7), rng.integers(1, 9)
    upper = rng.choice([0, 1, 2.5, 4], (stays, periods)) * rng.choice([1, 1, rng.random()])
    energy = upper.sum(1) * rng.choice([0, 1, *rng.random(5)], stays)
    options = {}
    if seed % 2 or not seed % 8:
        steps = rng.choice([0, 0, 0, -1.5, 2, rng.normal()], (count, periods))
        chances = rng.random(count) ** 4 + 1e-3
        options |= {"scenarios": steps.cumsum(1), "chances": chances / chances.sum()}
    if seed // 2 % 2:
        options["discharge"] = rng.choice([0, 1, 3, 50], stays) if rng.random() < 0.5 else 2.0
    if seed // 4 % 2:
        early = rng.choice([0, 0.1, 0.5, 0.9], rng.integers(1, 8))
        options |= {"early": early, "shortfall": rng.choice([0, 1.0, 10.0])}
    wear, slope = [(0.3, 1.0), (0.0, 1.0), (0.2, 0.0), (0.0, 0.0), (0.01, 5.0)][seed // 8 % 5]
    n_agents = int(rng.choice([1, 2, 3, 50]))
    return Case(wear, slope, rng.normal(0.5, 1, periods).round(1), upper, energy, n_agents, options)


def steady_strategy(case, action):
    """Return what always taking one normalized `action` comes to, (K, S, d)."""
    taken = np.zeros(case.upper.shape)
    for stay, t in product(*map(range, taken.shape)):
        need, limit = case.energy[stay] - taken[stay].sum(), case.upper[stay, t]
        reserve = case.depths[stay] + taken[stay].sum() if "discharge" in case.options else 0
        most = min(limit, need)
        least = max(need - case.upper[stay, t + 1 :].sum(), -min(limit, reserve))
        taken[stay, t] = least + (action + 1) / 2 * (most - least)
    return np.repeat(taken[:, None], len(case.scenarios), 1)


def mean_load(case, strategy):
    return (case.presence[:, None, :-1] * strategy).mean(0)


def _variables(case):
    """Return a variable (K, d) for each scenario, and the constraints on them."""
    taken, constraints = [cvxpy.Variable(case.upper.shape) for _ in case.scenarios], []
    least = -case.upper if "discharge" in case.options else 0
    for s, x in enumerate(taken):
        charge = cvxpy.cumsum(x, 1)
        constraints += [least <= x, x <= case.upper, charge[:, -1] == case.energy]
        constraints += [-case.depths[:, None] <= charge, charge <= case.energy[:, None]]
        for other in range(s):
            if shared := np.cumprod(case.scenarios[s] == case.scenarios[other]).sum():
                constraints.append(x[:, :shared] == taken[other][:, :shared])
    return taken, constraints


def _bill(case, taken, others_loads):
    """Return an agent's expected bill, where the others' mean load is `others_loads` (S, d)."""
    n, here, total = case.n_agents, case.presence[:, :-1], 0
    curvature, crowding = case.Q + 2 * case.C / n, 2 * case.C * (n - 1) / n
    leaving = (here - case.presence[:, 1:]) * case.options.get("shortfall", 0)
    for x, live, load, chance in zip(
        taken, case.scenarios, others_loads, case.chances, strict=True
    ):
        paid = cvxpy.multiply(here * (2 * case.c + live + crowding * load), x)
        paid += cvxpy.multiply(here * curvature, cvxpy.square(x))
        paid += cvxpy.multiply(leaving, case.energy[:, None] - cvxpy.cumsum(x, 1))
        total += chance * cvxpy.sum(paid) / len(here)
    return total


def _minimise(objective, taken, constraints):
    tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-11)
    least = cvxpy.Problem(cvxpy.Minimize(objective), constraints).solve("CLARABEL", **tight)
    return np.stack([x.value for x in taken], 1), least


def bill(case, own, others):
    """Return the expected bill of the strategy `own`, where the others follow `others`."""
    constants = map(cvxpy.Constant, np.moveaxis(own, 1, 0))
    return float(_bill(case, constants, mean_load(case, others)).value)


def least_bill(case, others):
    """Return the bill of the best reply to `others`."""
    taken, constraints = _variables(case)
    return _minimise(_bill(case, taken, mean_load(case, others)), taken, constraints)[1]


def least_potential(case, weight):
    """Return the equilibrium for a `weight` of 1/2; or for 1 the social optimum, and its bill."""
    taken, constraints = _variables(case)
    crowding = 2 * case.C * (case.n_agents - 1) / case.n_agents
    potential = _bill(case, taken, 0 * case.scenarios)
    for x, chance in zip(taken, case.chances, strict=True):
        load = cvxpy.sum(cvxpy.multiply(case.presence[:, :-1], x), 0) / len(case.upper)
        potential += weight * crowding * chance * cvxpy.sum_squares(load)
    return _minimise(potential, taken, constraints)
