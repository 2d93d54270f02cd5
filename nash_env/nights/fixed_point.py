"""The strategy that is the best reply to its own mean load, with its certificate.

At a price of base + crowding·m for the mean load m, that strategy minimises a convex potential.
With the game's own crowding it is the equilibrium, and with twice that the social optimum.
"""

from functools import cached_property

import numpy as np

from nash_env.equilibrium.methods.certificate import uncertified
from nash_env.nights.curves import cheapest
from nash_env.nights.game import Nights
from nash_env.nights.sensitivity import Sensitivity
from nash_env.numerics.arrays import Floats

_MOST_STEPS, _MOST_TRIES = 2000, 20
#: A Newton step is shortened until the dual's slope at its end is below this share of the first.
_OVERSHOOT = 0.1
#: One try shortens a Newton step to no less than this share.
_SHORTEST_CUT = 0.1
#: The certificate's step moves no amount by more than so many times the largest limit.
_LONGEST_STEP = 300
#: Unless a tie is within this share of the costs, two strategies are not equally cheap.
_TIE = 1e-12


class FixedPoint:
    """The problem for one `game`, in which a unit of mean load adds `crowding` to a price.

    Strategies are by node, (K, nodes).
    """

    def __init__(self, game: Nights, crowding: float) -> None:
        self._game, self._tree, self._needs, self._crowding = game, game.tree, game.needs, crowding
        self._base = game.tree.by_node(game.base_prices)
        self._size = float(game.needs.usable_limits.max()) or 1.0
        #: Residuals are in the game's units, unless its amounts are below 1 or above 1,000.
        self._unit = max(min(self._size, 1.0), self._size / 1e3)

    @cached_property
    def _presence(self) -> Floats:
        return self._needs.presence[:, self._tree.periods]

    def _load(self, taken: Floats) -> Floats:
        return np.asarray(np.einsum("kn,kn->n", self._presence, taken) / len(taken))

    def _slopes(self, load: Floats) -> Floats:
        return self._game.slopes(self._base + self._crowding * load)

    def _reply(self, load: Floats) -> Floats:
        return self._game.best_reply(self._base + self._crowding * load)

    def solve(self, tolerance: float, what: str) -> tuple[Floats, float]:
        """Return the strategy and its residual, or raise a `SolveError` that calls it `what`."""
        load = self._load(self._game.sets.centre[:, self._tree.periods])
        taken, least = self._reply(load), np.inf
        for _ in range(_MOST_STEPS):
            mismatch = self._load(taken) - load
            if not self._crowding or np.abs(mismatch).max() <= 1e3 * tolerance * self._unit:
                if (residual := self.residual(taken)) <= tolerance:
                    return taken, residual
                least = min(least, residual)
            if not self._crowding:
                break
            load, taken = self._newton_step(load, taken, mismatch)
        raise uncertified(min(least, self.residual(taken)), tolerance, what)

    def _newton_step(self, load: Floats, taken: Floats, mismatch: Floats) -> tuple[Floats, Floats]:
        """Return the next load and the best reply to it. `mismatch` is the dual's gradient."""
        from scipy.sparse.linalg import LinearOperator, cg

        sensitivity = Sensitivity(self._tree, self._needs, self._game.curvature, taken)
        chances = self._tree.node_chances
        weights = np.sqrt(chances)  # in which the dual's Hessian is symmetric

        def hessian_times(vector: Floats) -> Floats:
            return vector - weights * sensitivity.load_change(self._crowding * vector / weights)

        hessian = LinearOperator((len(load), len(load)), hessian_times, dtype=np.float64)
        accuracy = np.clip(np.abs(mismatch).max() / self._size, 1e-6, 0.03)
        step = cg(hessian, weights * mismatch, rtol=accuracy, maxiter=1000)[0] / weights
        slope, length = (chances * mismatch) @ step, 1.0
        for _ in range(_MOST_TRIES):
            moved = load + length * step
            reply = self._reply(moved)
            left = self._load(reply) - moved
            slope_there = (chances * left) @ step
            has_halved = np.abs(left).max() <= np.abs(mismatch).max() / 2
            if has_halved or slope_there >= -_OVERSHOOT * slope:
                break
            length *= max(_SHORTEST_CUT, float(slope / (slope - slope_there)))
        return moved, reply

    def residual(self, taken: Floats) -> float:
        """Return how far one projected gradient step moves `taken`: 0 only at a solution."""
        curvature, slopes = self._game.curvature, self._slopes(self._load(taken))
        steepest = np.abs(slopes / self._presence).max() / (_LONGEST_STEP * self._size)
        stiffness = max(2 * curvature + self._crowding, steepest) or 1.0
        linear = slopes + (2 * curvature - stiffness) * self._presence * taken
        moved = cheapest(self._tree, self._needs, stiffness / 2 * self._needs.presence, linear)
        return float(np.abs(moved - taken).max() / self._unit)

    def another(self, taken: Floats) -> Floats | None:
        """Search a linear game for another strategy that costs as little as `taken`.

        It is the nearest of the cheapest strategies to a random point.
        """
        slopes, chances = self._slopes(self._load(taken)), self._tree.node_chances
        scale = np.abs(slopes).max() or 1.0
        pull = self._size * np.random.default_rng(0).standard_normal(taken.shape)
        for aim in (taken + pull, taken - pull):
            linear = 1e6 * self._size * slopes / scale - 2 * aim
            other = cheapest(self._tree, self._needs, np.ones(self._needs.limits.shape), linear)
            differs = np.abs(other - taken).max(1) > 1e-6 * self._size
            extra_costs = (slopes * (other - taken)) @ chances
            if (ties := differs & (extra_costs <= _TIE * scale * self._size)).any():
                return np.where(ties[:, None], other, taken)
        return None
