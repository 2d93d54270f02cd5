"""(18) to (25) of docs/equations.md, for agent 1 of 3."""

import numpy as np
from plain_shared import Descent, gamma, over
from scipy.linalg import hadamard

NUMBER, AGENTS = 1, 3


class Orthogonal(Descent):
    X = Y = W = zeta = w = streak = 0

    def begin(self, start):
        self.x = self.mu = self.mean = start
        self.B = next(2**p for p in range(99) if 2**p > AGENTS * self.d)
        rows = sorted(range(self.B), key=lambda row: -bin(row).count("1"))
        self.h = hadamard(self.B)[rows[NUMBER * self.d :][: self.d]].T.astype(float)
        self.delta, self.sizes = self.o.first_width, [np.inf] * 2
        self.y, self.prices = [], []

    def act(self, price):  # (18)
        own, share = self.own, self.delta * over(self.D, self.span)
        self.A = share * (own.reach / 2 if own.box else own.radius / np.sqrt(self.n))
        h = self.h[min(len(self.y), self.B - 1)]
        self.played = self.mu + share * (own.centre - self.mu) + self.A * own.T(h)
        self.prices.append(price)
        return self.played

    def learn(self, cost):
        self.y.append(cost - self.prices[-1] @ self.played)
        if len(self.y) <= self.B:
            return
        y, price, self.y, self.prices = np.array(self.y), np.mean(self.prices, 0), [], []
        refused = np.abs(y - y[0]) > self.o.gate * min(self.sizes)  # (19)
        e = (y - y[0]) * ~refused
        void = refused.sum() > max(1, self.o.void_share * self.B)
        self.sizes = [self.sizes[1], np.abs(y - y[0] if void else e).max()]
        self.happened |= {"void"} if void else {"outlier"} if refused.any() else set()
        self.streak = self.streak + 1 if refused.any() else 0
        if not void and not 0 < self.streak * self.B <= self.o.max_skipped:
            self.step(e, y[0], price)

    def step(self, e, level, price):
        o, own, B, D = self.o, self.own, self.B, self.D
        g = over(own.T(e[:B] @ self.h), B * self.A) + own.T(price)  # (20)
        product = self.w * (g - self.estimate)
        before = self.a
        self.age(level, 0)
        adagrad, a, change = self.adagrad(g), self.a, self.change
        self.sigma = self.smooth(self.sigma, abs(e[-1] - e[-2]))
        for_noise = self.noise_width(g, a * B)

        fresh = np.equal(self.Y, 0)  # (21)
        m = np.where(fresh, o.step * D, self.size(self.w))
        adds = fresh | (a > before)
        self.X, self.Y = np.where(fresh, 0, self.X) + adds * m**2, self.Y + adds * change**2
        self.W = self.W + adds * np.where(fresh, m * change, product if own.box else product.sum())
        overall = np.sqrt(over(self.X, self.Y))
        local = np.minimum(np.where(change > 0, over(m, change), np.inf), o.step_growth * self.zeta)
        self.zeta = np.where(fresh, overall, np.where(m > 0, local, self.zeta))
        self.zeta = np.maximum(self.zeta, o.min_step * overall / np.sqrt(a))

        noisy = for_noise >= o.noisy_share * self.delta  # (22)
        circling = ~noisy & (o.min_cosine * np.sqrt(self.X * self.Y) > self.W)
        eta = np.select([noisy, circling], [adagrad, o.optimistic_step * overall], self.zeta)
        cases = {"noisy": noisy, "circling": circling, "secant": ~noisy & ~circling}
        self.happened |= {name for name, where in cases.items() if np.any(where)}

        self.x = own.proj(self.x - eta * g)  # (23)
        mu = own.proj(self.x - circling * eta * g)
        self.w, self.mu = mu - self.mu, mu

        drift = abs(e[B // 2 : B].mean() - e[: B // 2].mean()) * (AGENTS * self.d < B - 1)  # (24)
        averages = noisy & (drift <= o.drift_threshold * self.sigma)
        self.mean = np.where(averages, self.mean + gamma(a, 1) * (self.x - self.mean), self.x)

        delta = over(o.width_per_step * eta * change, D)  # (25)
        delta = np.clip(delta, o.width_decay * self.delta, o.width_growth * self.delta)
        delta = np.clip(np.maximum(delta, for_noise), o.min_width, o.max_width)
        self.delta = np.where(self.Y > 0, delta, self.delta)
        self.find_scale(self.x)

    def forget(self):
        super().forget()
        self.X, self.Y, self.W = (s / self.o.rescale**2 for s in (self.X, self.Y, self.W))
        self.delta, self.sizes = self.o.first_width, [np.inf] * 2

    def strategy(self, price):
        return self.own.proj(self.mean)
