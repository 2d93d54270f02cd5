"""(43) to (52) of docs/equations.md."""

import math

import numpy as np

from nash_env.nights.curves import cheapest_amounts
from nash_env.nights.needs import Needs
from nash_env.nights.tree import Tree


class MPC:
    """One car, from the page alone. It is handed amounts and prices in the page's units."""

    def __init__(self, d, discharges, itemised, rng, options):
        self.d, self.discharges, self.itemised = d, discharges, itemised
        self.rng, self.o = rng, options
        self.nights, self.stays, self.rows, self.happened = [], [], [], set()
        self.at_risk, self.left, self.opening, self.p = np.zeros((4, d))
        self.rho, self.s, self.kappa, self.q = 0, 0, 0, 1

    def garrote(self, a, v):
        return a * max(0, 1 - self.o.caution**2 * v / a**2) if a else 0

    def forecast(self):
        d, t, o = self.d, len(self.y) - 1, self.o
        if not (n := len(past := np.array(self.nights[-o.memory_nights :]))):
            return np.r_[self.y, np.zeros(d - t - 1)]
        mu, walk = past.mean(0), [[1 + min(i, j) for i in range(d)] for j in range(d)]
        prior = o.ridge * ((past**2).mean() or 1) * np.array(walk)
        L = np.linalg.cholesky(((past - mu).T @ (past - mu) + prior) / n)  # (44)
        E = np.linalg.solve(L, (past - mu).T).T
        e = np.linalg.solve(L[: t + 1, : t + 1], self.y - mu[: t + 1])
        if (k := min(math.ceil(o.neighbours * n**0.5), n)) > 1:  # (45)
            distances = ((E[:, : t + 1] - e) ** 2).sum(1)
            near = E[distances <= np.sort(distances)[k - 1] + 1e-9]
            for s in range(t + 1, d):
                variance = near[:, s].var(ddof=1) / len(near)
                step = self.garrote(near[:, s].mean() - self.expected[s], variance)
                self.expected[s] += step
                self.happened |= {"neighbours"} if abs(step) > 0.1 else set()
        later = []
        for s in range(t + 1, d):  # (46)
            variance = (L[s, t + 1 :] ** 2).sum() / n
            linear = sum(self.garrote(L[s, j], variance) * e[j] for j in range(t + 1))
            later.append(mu[s] + linear + L[s, t + 1 :] @ self.expected[t + 1 :])
        return np.r_[self.y, later]

    def presence(self, limits):  # (47)
        h, plugged = np.ones(self.d), np.flatnonzero(limits)
        for t in range(plugged[0], plugged[-1]) if len(plugged) else ():
            j = plugged[-1] - t
            h[t + 1 :] *= 1 - self.left[j] / (self.at_risk[j] + 1)
        return h

    def plan(self, limits, need, reserve, h, prices):  # (48), by the solver of the games
        depths = np.array([max(reserve, 0)]) if self.discharges else None
        needs = Needs(limits[None], np.array([max(need, 0)]), depths, h[None])
        return cheapest_amounts(
            Tree.without_scenarios(self.d), needs, self.q * h[None], (h * prices)[None]
        )[0]

    def act(self, t, limits, need, reserve, announced, live, least, most):
        o, ahead_of_now = self.o, np.arange(self.d) >= t
        if t == 0:
            self.stay, self.y, self.periods = (limits, need, reserve), [], []
            self.expected, self.m = np.zeros(self.d), self.opening
            self.sample = [[*stay, stay[1]] for stay in self.stays[-o.stays :]]
        self.y.append(live)
        prices = self.p + self.rho * (announced + self.forecast()) - self.s

        c, ahead = 1 + self.kappa / (2 * self.q), self.m  # (49)
        for _ in range(o.iterations):
            plans, answer = [], np.zeros(self.d)
            for upper, energy, depth, still in self.sample:
                h, left = self.presence(upper), upper * ahead_of_now
                unit = prices + self.kappa * ahead
                plans.append(self.plan(left, still, energy + depth - still, h, unit))
                answer += h * plans[-1] / len(self.sample)
            self.m, last = ahead + (answer - ahead) / c, self.m
            ahead = self.m + (c**0.5 - 1) / (c**0.5 + 1) * (self.m - last)
        for car, plan in zip(self.sample, plans, strict=True):
            car[3] -= plan[t]
        self.first_m = self.m if t == 0 else self.first_m

        x = self.plan(limits, need, reserve, self.presence(limits), prices + self.kappa * self.m)[t]
        width = o.probe_width * (len(self.stays) + 1) ** -o.probe_decay  # (50)
        x += width * min(limits[t], self.stay[1] + self.stay[2]) * (2 * self.rng.random() - 1)
        x = min(max(x, least), most)
        self.happened |= {"discharge"} if x < -0.05 else set()
        self.periods.append([x, need - x, announced[t] + live, self.m[t], limits.any()])
        return x

    def learn(self, bills):
        """Take in a whole night."""
        d, o, plugged = self.d, self.o, np.flatnonzero(self.stay[0])
        x, needs, shown, m, there = np.transpose(self.periods)
        missing = np.zeros(d)
        for t in range(plugged[0], plugged[-1]) if len(plugged) else ():
            self.at_risk[plugged[-1] - t] += there[t]
            if there[t] and not there[t + 1]:
                self.left[plugged[-1] - t] += 1
                missing[t] = needs[t]
                self.happened.add("left")
        self.stays.append(self.stay)
        self.nights.append(self.y)
        self.opening, n = self.first_m, len(self.stays)

        rows = np.c_[np.diag(x), x * shown, missing, x * m, x * x, bills]  # (43)
        for row in rows if self.itemised else [rows.sum(0)]:
            if row[-2] > 1e-10 or row[-4] > 1e-5:
                self.rows.append([n, *row])
        if not self.rows:
            return
        table = np.array(self.rows)
        recency, u, y = table[:, 0] / n, table[:, 1:-1], table[:, -1]
        weights = recency / (u[:, -1] + o.noise_floor**2)  # (51)

        steps, prior = np.diff(np.eye(d), axis=0), o.ridge * np.eye(d + 4)  # (52)
        prior[:d, :d] = o.smoothness * steps.T @ steps + 1e-9 * np.eye(d)
        excess = np.r_[-np.ones(d) / d, 0, 1, 0, 0]
        prior[d + 1, d + 1] = 0
        prior += o.ridge * np.outer(excess, excess)
        A, b = u.T * weights @ u + prior, u.T * weights @ y
        theta = np.linalg.solve(A, b)
        variance = (weights @ y**2 - theta @ b) / recency.sum() * np.linalg.inv(A)[-1, -1]
        self.q = (theta[-1] + (theta[-1] ** 2 + 4 * o.caution**2 * variance) ** 0.5) / 2
        self.kappa = max(np.linalg.solve(A[:-1, :-1], b[:-1] - A[:-1, -1] * self.q)[-1], 0)
        theta = np.linalg.solve(A[:-2, :-2], b[:-2] - A[:-2, -2:] @ [self.kappa, self.q])
        self.p, self.rho, self.s = theta[:d], theta[d], theta[d + 1]
