"""(1) to (8) of docs/equations.md, for one agent. This folder imports nothing of the product."""

from types import SimpleNamespace

import numpy as np


def over(top, bottom):
    top, bottom = np.broadcast_arrays(np.asarray(top, float), bottom)
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom != 0)


def gamma(a, p):  # (4)
    return (p + 1) / (a + p)


def signs(rng, d):
    """Return the bits of one uniform number, as the learners spend theirs."""
    return 2.0 * (int(rng.random() * 2**48) >> np.arange(d) & 1) - 1


class Agent:
    """`own` has the set's box, proj, T, f, reach, diameter, centre and radius."""

    def __init__(self, own, start, rng, options):
        self.own, self.rng, self.o = own, rng, SimpleNamespace(**options)
        self.d, self.n = len(start), np.count_nonzero(own.reach)
        self.span = own.reach if own.box else own.diameter  # (1)
        self.L, self.k, self.happened = np.max(self.span), 0, set()
        self.begin(start)

    def size(self, v):  # (1)
        return np.abs(v) if self.own.box else np.linalg.norm(v)

    @property
    def D(self):
        return np.minimum(self.span, self.L)

    @property
    def R(self):
        return np.minimum(self.own.reach, self.L)

    def find_scale(self, x):  # (2)
        o, size = self.o, np.max(self.size(x))
        if np.max(self.span) <= o.unbounded:
            return
        self.k += 1 if o.slack * size < self.L else -1
        if self.k >= o.patience and o.least_scale < self.L:
            self.L, self.k = self.L / o.rescale, 0
            self.happened.add("shrank")
            self.forget()
        elif size > self.L:
            self.L = min(o.rescale * self.L, np.max(self.span))


class Descent(Agent):
    a = level = M = V = sigma = G = estimate = 0

    def smooth(self, s, r, cap=np.inf):  # (3)
        return s + self.o.smoothing * (min(r, cap * s) - s) if s else r

    def age(self, level, E):  # (5)
        leap = abs(level - self.level) if self.a else 0
        jumped = self.a > 1 and leap > self.o.jump_threshold * self.M
        a = 1 if jumped else 1 + self.a / max(E, 1)
        self.happened |= {"jump"} if jumped else {"trend"} if E > 1 else set()
        self.M = self.smooth(self.M, leap, self.o.smoothing_cap)
        self.V, self.a, self.level = self.V * a / (self.a + 1), a, level

    def adagrad(self, estimate):  # (6)
        self.change, self.estimate = self.size(estimate - self.estimate), estimate
        self.V = self.V + self.change**2
        return over(self.o.step * self.D, np.sqrt(self.V))

    def noise_width(self, g, t):  # (7), (8)
        o = self.o
        self.G = np.maximum(o.range_memory * self.G, self.size(g) * self.D)
        width = o.noise_width * np.sqrt(over(self.sigma * np.sqrt(self.own.f / t), self.G))
        return np.minimum(width, o.max_width * t**-o.max_width_decay)

    def forget(self):
        self.a, self.V, self.G = 0, self.V / self.o.rescale**2, self.G / self.o.rescale**2
