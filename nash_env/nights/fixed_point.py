"""The strategy of nights that is the best response to its own mean load, and its certificate.

At a price of base + crowding·m for the mean load m, that strategy minimises a convex potential.
With the game's own crowding it is the equilibrium, and with twice that the social optimum. It is
found by Newton's method on m, which is the variable of the potential's dual.
"""

from functools import cached_property

import numpy as np

from nash_env.equilibrium.methods.certificate import uncertified_error
from nash_env.nights.curves import cheapest_amounts
from nash_env.nights.game import Nights
from nash_env.nights.sensitivity import Sensitivity
from nash_env.numerics.arrays import Floats

_MAX_NEWTON_STEPS = 2000
_MAX_LINE_SEARCH_TRIES = 20
#: A Newton step may pass the dual's maximum. It is shortened until the dual falls, at the step's
#: end, by no more than this share of its slope at the step's start.
_MAX_OVERSHOOT = 0.1
#: One try shortens a Newton step to no less than this share of its length.
_MIN_SHORTENING = 0.1
#: The residual's gradient step moves no amount by more than this many times the largest limit.
_LONGEST_STEP = 300
#: Two strategies are equally cheap if their costs differ by at most this share.
_TIE_TOLERANCE = 1e-12


class FixedPoint:
    """The problem of finding a strategy that is the best response to its own mean load.

    `game` is a game of nights, and each unit of mean load adds `crowding` to the price. Here a
    strategy, called `taken`, is the energy that each stay takes at each node of the scenario tree,
    (stays, nodes). A load is the mean of that energy over the stays, (nodes,).
    """

    def __init__(self, game: Nights, crowding: float) -> None:
        """Set up the search for a strategy of `game` that best responds to its own mean load.

        `crowding` is the rise in the price for a unit of mean load. The game's own crowding gives
        the equilibrium, and twice that gives the social optimum.
        """
        self._game = game
        self._tree = game.tree
        self._needs = game.needs
        self._crowding = crowding
        self._base_prices = game.tree.by_node(game.base_prices)
        self._largest_limit = float(game.needs.usable_limits.max()) or 1.0
        #: Residuals are in the game's units, unless its amounts are below 1 or above 1,000.
        self._unit = max(min(self._largest_limit, 1.0), self._largest_limit / 1e3)

    @cached_property
    def _presence(self) -> Floats:
        """The probability that each stay has not left early before each node, (stays, nodes)."""
        return self._needs.presence[:, self._tree.periods]

    def _mean_load(self, taken: Floats) -> Floats:
        """Return one car's expected load at each node, if the stays take `taken` (stays, nodes)."""
        return np.asarray(np.einsum("kn,kn->n", self._presence, taken) / len(taken))

    def _slopes(self, load: Floats) -> Floats:
        """Return each stay's expected cost of a unit, (stays, nodes), at a mean `load` (nodes,)."""
        return self._game.slopes(self._base_prices + self._crowding * load)

    def _best_response(self, load: Floats) -> Floats:
        """Return each stay's cheapest amounts, (stays, nodes), at a mean `load` (nodes,)."""
        return self._game.best_reply(self._base_prices + self._crowding * load)

    def solve(self, tolerance: float, goal: str) -> tuple[Floats, float]:
        """Return the strategy (stays, nodes) that best responds to its own load, and its residual.

        The residual is how far a projected gradient step would still move an amount. Raise
        `SolveError` if it does not reach `tolerance`. `goal` is what that error calls the strategy,
        such as "the social optimum".
        """
        load = self._mean_load(self._game.sets.centre[:, self._tree.periods])
        taken = self._best_response(load)
        best_residual = np.inf
        for _ in range(_MAX_NEWTON_STEPS):
            mismatch = self._mean_load(taken) - load
            if not self._crowding or np.abs(mismatch).max() <= 1e3 * tolerance * self._unit:
                residual = self.residual(taken)
                if residual <= tolerance:
                    return taken, residual
                best_residual = min(best_residual, residual)
            if not self._crowding:  # the load has no effect, so another step would change nothing
                break
            load, taken = self._newton_step(load, taken, mismatch)
        raise uncertified_error(min(best_residual, self.residual(taken)), tolerance, goal)

    def _newton_step(self, load: Floats, taken: Floats, mismatch: Floats) -> tuple[Floats, Floats]:
        """Take a damped Newton step on the mean `load`. Return the new load and its best response.

        `taken` (stays, nodes) is the best response to `load` (nodes,). `mismatch` is the load that
        `taken` causes, less `load`. The step aims to make it zero, since it is the gradient of the
        dual problem.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        sensitivity = Sensitivity(self._tree, self._needs, self._game.curvature, taken)
        chances = self._tree.node_chances
        weights = np.sqrt(chances)  # with these weights, the dual's Hessian is symmetric

        def hessian_times(vector: Floats) -> Floats:
            """Return the matrix of the Newton system times `vector`, both (nodes,).

            The matrix is the identity less the derivative of the best response's load in the mean
            load. It is made symmetric by the square roots of the nodes' probabilities.
            """
            return vector - weights * sensitivity.load_change(self._crowding * vector / weights)

        hessian = LinearOperator((len(load), len(load)), hessian_times, dtype=np.float64)
        accuracy = np.clip(np.abs(mismatch).max() / self._largest_limit, 1e-6, 0.03)
        step = cg(hessian, weights * mismatch, rtol=accuracy, maxiter=1000)[0] / weights

        slope = (chances * mismatch) @ step
        length = 1.0
        for _ in range(_MAX_LINE_SEARCH_TRIES):
            new_load = load + length * step
            response = self._best_response(new_load)
            new_mismatch = self._mean_load(response) - new_load
            new_slope = (chances * new_mismatch) @ step
            has_halved = np.abs(new_mismatch).max() <= np.abs(mismatch).max() / 2
            if has_halved or new_slope >= -_MAX_OVERSHOOT * slope:
                break
            length *= max(_MIN_SHORTENING, float(slope / (slope - new_slope)))
        return new_load, response

    def residual(self, taken: Floats) -> float:
        """Return how far a projected gradient step moves the strategy `taken` (stays, nodes).

        The result is the largest change in any amount, and is 0 only at a solution. It is in the
        game's units, but is rescaled if the largest charging limit is below 1 or above 1,000.
        """
        curvature = self._game.curvature
        slopes = self._slopes(self._mean_load(taken))
        min_stiffness = np.abs(slopes / self._presence).max() / (
            _LONGEST_STEP * self._largest_limit
        )
        stiffness = max(2 * curvature + self._crowding, min_stiffness) or 1.0
        # The step has the size 1/stiffness. Its projection minimises a quadratic with these terms.
        linear = slopes + (2 * curvature - stiffness) * self._presence * taken
        moved = cheapest_amounts(
            self._tree, self._needs, stiffness / 2 * self._needs.presence, linear
        )
        return float(np.abs(moved - taken).max() / self._unit)

    def find_tie(self, taken: Floats) -> Floats | None:
        """Return another strategy that costs as little as `taken` (stays, nodes), or None.

        This is for games with linear costs. It tries the cheapest strategy that is nearest to a
        random point, so None does not prove that there is no tie. The point has a fixed seed, so
        the result is repeatable.
        """
        size = self._largest_limit
        slopes = self._slopes(self._mean_load(taken))
        chances = self._tree.node_chances
        scale = np.abs(slopes).max() or 1.0
        offset = size * np.random.default_rng(0).standard_normal(taken.shape)
        for target in (taken + offset, taken - offset):
            # The cost is weighted so heavily that the distance to the target only breaks ties.
            linear = 1e6 * size * slopes / scale - 2 * target
            candidate = cheapest_amounts(
                self._tree, self._needs, np.ones(self._needs.limits.shape), linear
            )
            differs = np.abs(candidate - taken).max(1) > 1e-6 * size
            extra_costs = (slopes * (candidate - taken)) @ chances
            is_tie = differs & (extra_costs <= _TIE_TOLERANCE * scale * size)
            if is_tie.any():
                return np.where(is_tie[:, None], candidate, taken)
        return None
