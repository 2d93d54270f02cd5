"""(9) to (17) of docs/equations.md."""

import numpy as np
from plain_shared import Descent, gamma, over, signs
from scipy.linalg import hadamard


class Adaptive(Descent):
    S = E = s2 = p = u = blocks = 0

    def begin(self, start):
        self.x = self.mu = self.mean = self.m1 = self.m2 = start
        self.g = np.zeros(self.d)
        self.draw(self.o.first_width, True)

    def draw(self, width, redraw):  # (9)
        B = self.o.block
        row = int(self.rng.random() * (B - 1))
        self.row, self.amplitude = row if redraw else self.row, width * self.R
        rows = hadamard(B)[1 + (self.row + np.arange(self.d)) % (B - 1)]
        s = signs(self.rng, self.d)
        self.probes = [self.own.proj(self.mu + self.amplitude * s * h) for h in rows.T]
        self.probes += self.probes[-1:] * (self.blocks % self.o.repeat_every == 0)
        self.y, self.prices = [], []

    def act(self, price):
        self.prices.append(price)
        return self.probes[len(self.y)]

    def learn(self, cost):
        self.y.append(cost - self.prices[-1] @ self.probes[len(self.y)])
        if len(self.y) < len(self.probes):
            return
        o, own, B = self.o, self.own, self.o.block
        centre, price = np.mean(self.probes[:B], 0), np.mean(self.prices, 0)
        moves = self.probes[:B] - centre
        e = self.y[:B] - moves @ self.g  # (10)
        spread = (np.sort(e)[-2] - np.sort(e)[1]) / 2
        most = o.outlier * min(self.S or spread, spread)
        clipped = np.clip(e - np.median(e), -most, most)
        self.happened |= {"outlier"} if np.abs(e - np.median(e)).max() > 5 * most else set()
        self.S = self.smooth(self.S, spread, o.smoothing_cap)
        if len(self.y) > B and (r := abs(self.y[-1] - self.y[-2])) <= o.outlier * self.S:
            self.sigma = self.smooth(self.sigma, r)
        b = over(clipped @ moves, (moves**2).sum(0) + o.ridge * self.amplitude**2)  # (11)

        slope = own.f / self.n * own.T(b)  # (12)
        estimate = self.g + slope + own.T(price)
        self.g = self.g + o.gradient_gain * (B - 1) / (B - 1 + own.f) * slope
        self.age(np.median(e) + price @ centre, self.E)
        eta, a = self.adagrad(estimate), self.a

        v = self.u - eta * estimate  # (13)
        x = own.proj(self.x + v)
        self.mean = self.mean + gamma(a, o.recency) * (centre + v - self.mean)  # (14)

        error = self.N(x - 2 * self.m1 + self.m2)  # (15)
        error = min(error, o.variance_cap * self.s2) if self.s2 else error
        self.s2 = max(self.s2 + gamma(a, 1) * (error - self.s2), o.variance_floor / a)
        self.p = max(self.p + gamma(a, 1) * (self.N(x - self.x) - self.p), o.variance_floor / a)
        self.m1 = self.m1 + gamma(a, 1) * (x - self.m1)
        self.m2 = self.m2 + gamma(a, 1) * (self.m1 - self.m2)
        slowness = max(self.s2 / (o.slow_path * self.p), 1)  # (16)
        threshold = o.trend_threshold * a**o.trend_growth * slowness
        self.E = a * self.N(self.m1 - self.m2) / (self.s2 * threshold)

        self.u, self.x = max(1 - o.leak * self.p / (2 * self.s2), 0) * (self.x + v - x), x  # (13)
        self.mu = own.proj(x + self.u - o.optimism * eta * (self.g + own.T(price)))
        t, redraw = B * (a + 1), np.any(a * self.change**2 > o.redraw_threshold * self.V)
        width = np.maximum(self.noise_width(self.g, t), o.min_width / np.sqrt(t))
        self.find_scale(x)
        self.blocks += 1
        self.draw(width, redraw)

    def N(self, v):
        return np.sum(over(v, self.o.step * self.D) ** 2) / (self.own.f if self.own.box else 1)

    def strategy(self, price):  # (17)
        ahead = self.o.extrapolation * self.E**2 / (1 + self.E**2) * (self.m1 - self.m2)
        return self.own.proj(self.mean + ahead)
