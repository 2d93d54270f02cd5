"""(26) to (31) of docs/equations.md."""

import numpy as np
from plain_shared import Agent, gamma, over, signs
from scipy.linalg import block_diag


class Responsive(Agent):
    def begin(self, start):
        self.prices, self.rounds = [], []
        self.mean_price, self.cov, self.kappa = 0, np.zeros((self.d, self.d)), 0
        self.average = np.array([start])
        self.forget(start)

    def forget(self, start=None):
        start = self.own.proj(self.average[0]) if start is None else start
        self.theta = self.average = np.vstack([start, np.zeros((self.d, self.d))])
        self.K, self.h = np.zeros((4 * self.d, 4 * self.d)), np.zeros(4 * self.d)
        self.a, self.V, self.S, self.origin = 1, 0, np.inf, start

    def phi(self, price):  # (26)
        return np.r_[1, self.kappa * self.own.T(price - self.mean_price)]

    def act(self, price):  # (27)
        o, s = self.o, signs(self.rng, self.d)
        self.A = o.probe_width * (self.a * o.block) ** -o.probe_decay * self.R
        w = self.phi(price) @ self.theta
        self.now = price, self.phi(price), w, self.own.proj(w), s
        return self.own.proj(w + self.A * s)

    def learn(self, cost):
        o, own, a, B = self.o, self.own, self.a, self.o.block
        self.rounds.append((*self.now, cost))
        if len(self.rounds) < B:
            return
        price, phi, w, p, s, c = map(np.array, zip(*self.rounds, strict=True))
        off, z = p - self.origin, phi[:, 1:]  # (28)
        u = np.hstack([off, z, off * z, off * off])
        u -= u.mean(0)
        beta, seen = np.zeros(len(self.h)), np.diag(self.K) > 0
        K = self.K[seen][:, seen]
        squares = np.maximum(np.diag(K), (u**2).sum(0)[seen])
        beta[seen] = np.linalg.solve(K + o.ridge * np.diag(squares), self.h[seen])
        e = c - (price * p).sum(1) - u @ beta
        e -= np.median(e)
        S = sorted(np.abs(e), reverse=True)[B // 8]
        most, self.S = o.outlier * min(S, self.S), S
        self.happened |= {"outlier"} if np.abs(e).max() > 2 * most else set()
        e = np.clip(e, -most, most)
        e -= e.mean()
        self.K = self.K + gamma(a, 1) * (u.T @ u - self.K)
        self.h = self.h + gamma(a, 1) * (u.T @ (u @ beta + e) - self.h)

        gradient = phi.T @ [own.T(over(e[j] * s[j], self.A)) for j in range(B)] / B  # (29)
        self.V = self.V + self.size(np.linalg.norm(gradient, axis=0)) ** 2
        eta = over(o.step * self.D, np.sqrt(self.V))
        F = block_diag(1, np.eye(self.d) + o.damping * self.kappa**2 * self.cov)  # (30)
        step = gradient * eta + min(o.leak * gamma(a, 1), 1) * phi.T @ (w - p) / B
        self.theta = self.theta - np.linalg.solve(F, step)
        self.average = self.average + gamma(a, o.recency) * (self.theta - self.average)  # (31)

        self.prices += list(price)
        self.mean_price = np.mean(self.prices, 0)
        self.cov = np.cov([own.T(each) for each in self.prices], rowvar=False, bias=True)
        varies = np.trace(self.cov) > 1e-12 * self.mean_price @ self.mean_price
        self.kappa = np.sqrt(own.f / np.trace(self.cov)) if varies else 0
        self.rounds, self.a, self.origin = [], a + 1, own.proj(self.average[0])
        self.find_scale(np.abs(p).max(0))

    def strategy(self, price):
        return self.own.proj(self.phi(price) @ self.average)
