"""(32) to (42) of docs/equations.md."""

import numpy as np

D = 5


def project(w, upper, energy):
    """Onto a stay: the sum is piecewise linear in a common shift, so interpolate between kinks."""
    kinks = np.sort(np.r_[w, w - upper])[::-1]
    sums = np.clip(w - kinks[:, None], 0, upper).sum(1)
    return np.clip(w - np.interp(energy, sums, kinks), 0, upper)


class ByThePage:
    """One car, from the page alone with its defaults but stays=6. For a car, z = x."""

    def __init__(self, rng, start, nights):
        self.rng, self.start, self.nights = rng, start, nights
        self.theta, self.stays, self.by_period = None, [], False
        self.L = self.Lm = self.last_plan = self.alarms = self.distrusted = 0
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
        if self.theta is not None:  # (33)
            p, kappa, q = self.theta[:D], self.theta[D], self.theta[D + 1]
            w = -(self.price + p + kappa * self.m) / (2 * q)
        if self.nights and price is not None and self.stays:  # (34)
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
        self.probe = 0.3 * (self.t + 1) ** -0.25 * reach  # (35)
        plan, probe = project(w, upper, energy), self.probe
        if self.by_period:
            moved, self.last_plan = np.linalg.norm(plan - self.last_plan), plan
            probe = probe * max(1 - moved / np.linalg.norm(probe), 0) if probe.any() else probe
        self.z = project(plan + probe * (2 * self.rng.random(D) - 1), upper, energy)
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
        y = bill - (self.price * z if self.by_period else self.price @ z)  # (32)
        gain = 1 / min(self.t, 50)
        self.L += gain * (z @ z + self.probe @ self.probe / 3 - self.L)
        self.Lm += gain * (self.m @ self.m - self.Lm)
        if self.t <= 5:
            self.waiting.append((z, self.m, y))
            if self.t == 5:
                self.warm_up([self.rows(*each) for each in self.waiting])
        else:
            u, v = self.rows(z, self.m, y)
            each = (u[:, -1] - self.b - u[:, :-1] @ self.theta) * v**0.5  # (36)
            r = np.sign(each.sum()) * np.mean(each**2) ** 0.5
            self.distrusted += abs(r) > 5 * self.s
            self.add(u, self.t * min(1, (5 * self.s / r) ** 2) * v)
            e = np.clip(r / self.s, -5, 5)
            self.s += gain * (min(abs(r), 5 * self.s) - self.s)
            self.C = np.maximum(0, self.C + np.array([e, -e, abs(e) - 1]) - 1)  # (42)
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

    def add(self, us, weights):  # (37)
        for u, weight in zip(us, weights, strict=True):
            self.n, self.W = self.n + 1, (1 - 1 / 20) * self.W + weight
            g = 0 if self.by_period else weight / self.W
            self.S += weight * (1 - g) * np.outer(u - self.mean, u - self.mean)
            self.mean += g * (u - self.mean)

    def fit(self):
        S, thetas, logs, self.fitted_at = self.S / self.t, [], [], self.t
        for rho in (0, 0.9):
            for variance in (10, 100, 1e3, 1e6):
                cov = np.diag(np.r_[np.zeros(D), 10 / (self.Lm or 1), 10 / self.L])  # (38)
                cov[:D, :D] = [[rho ** abs(i - j) + 100 for i in range(D)] for j in range(D)]
                prior = np.linalg.inv(variance * cov)
                A, h = S[:-1, :-1] + prior, S[-1, :-1]  # (39)
                theta = np.linalg.solve(A, h)
                R = S[-1, -1] - h @ theta
                logs.append(np.log(np.linalg.det(prior) / np.linalg.det(A)) - self.n * np.log(R))
                V = R / self.n * np.linalg.inv(A)[-1, -1]
                theta[-1] = (theta[-1] + (theta[-1] ** 2 + 4 * 3 * V) ** 0.5) / 2  # (40)
                kappa = np.linalg.solve(A[:-1, :-1], h[:-1] - A[:-1, -1] * theta[-1])[-1]
                theta[D] = np.clip(kappa, 0, np.inf if self.nights else 1)
                theta[:D] = np.linalg.solve(A[:D, :D], h[:D] - A[:D, D:] @ theta[D:])
                thetas.append(theta)
        self.theta = np.average(thetas, 0, np.exp((np.array(logs) - max(logs)) / 2))  # (41)
        self.b = self.mean[-1] - self.theta @ self.mean[:-1]
