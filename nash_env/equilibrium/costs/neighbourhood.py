"""A quadratic model of one agent's cost near one action, fitted by finite differences."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from nash_env.games.differences import (
    EPSILON,
    LineFit,
    OwnCost,
    differentiation_directions,
    fit_lines,
    length_scales,
)
from nash_env.numerics.arrays import Floats, norm
from nash_env.sets import ActionSet
from nash_env.sets.chart import Chart

#: If the Hessian, scaled to a unit diagonal, has an eigenvalue below this, the cost may have a
#: narrow valley: a gentle slope that the steep walls on both sides hide.
_NARROW_VALLEY = 1e-3
_MAX_REALIGNMENTS = 5


@dataclass(frozen=True, eq=False)
class LocalModel:
    """A quadratic model of one agent's cost near one action, while the others keep theirs.

    Slopes, curvatures and moves are given along the n `directions`, not the d coordinates.

    Attributes:
        cost_function: the agent's cost for each of k actions, (k, d) -> (k,).
        action, cost: the action (d,) about which the model is fitted, and its cost.
        directions: unit vectors that span the affine hull of `action_set`, (n, d).
        lines: the finite differences of the cost along each direction.
        has_exact_slopes: whether the slopes come from an exact gradient.
    """

    cost_function: OwnCost
    action_set: ActionSet
    action: Floats
    cost: float
    directions: Floats
    lines: list[LineFit]
    has_exact_slopes: bool = False

    @classmethod
    def fit(
        cls, cost_function: OwnCost, action_set: ActionSet, action: Floats, cost: float
    ) -> "LocalModel":
        """Fit and return a quadratic model of `cost_function` about `action` (d,) in `action_set`.

        `cost_function` maps k actions (k, d) to k costs, and `cost` is its value at `action`. It is
        sampled along the set's edges. If that shows a narrow valley, it is sampled again along the
        principal axes of the Hessian.
        """
        directions = differentiation_directions(action_set, action)
        lines = fit_lines(cost_function, action_set, action, cost, directions)
        model = cls(cost_function, action_set, action, cost, directions, lines)
        for _ in range(_MAX_REALIGNMENTS):
            realigned = model._realigned()
            if realigned is model:
                break
            model = realigned
        return model

    def _realigned(self) -> "LocalModel":
        """Return a model refitted along the Hessian's principal axes, if it has a narrow valley.

        Otherwise return this same model.
        """
        # Only directions that curve, and have room on both sides, can be rotated.
        is_central = [line.central for line in self.lines]
        free = np.flatnonzero(is_central & (self.curvatures > 0))
        if free.size < 2:
            return self

        scale = np.sqrt(self.curvatures[free])
        scaled_hessian = self.hessian[np.ix_(free, free)] / scale / scale[:, None]
        eigenvalues, eigenvectors = np.linalg.eigh(scaled_hessian)
        scaled_noise = self._noises[free] / (scale * self.steps[free]) ** 2
        if eigenvalues[0] > _NARROW_VALLEY + 3 * scaled_noise.max():
            return self

        directions = self.directions.copy()
        axes = (eigenvectors.T / scale) @ self.directions[free]
        directions[free] = axes / norm(axes)

        # A rounded action lies slightly up a wall of the valley, which adds to the cost's rounding.
        action_rounding = EPSILON * np.abs(self.directions) @ np.abs(self.action)
        wall_slopes = np.abs(self.slopes) + self.curvatures * np.abs(self.steps)
        wall_rounding = float(100 * action_rounding @ wall_slopes)
        lines = fit_lines(self.cost_function, self.action_set, self.action, self.cost, directions)
        lines = [replace(line, rounding=max(line.rounding, wall_rounding)) for line in lines]
        return replace(self, directions=directions, lines=lines)

    def with_gradient(self, gradient: Floats) -> "LocalModel":
        """Return a copy of this model that takes its slopes from the exact `gradient` (d,)."""
        slopes = (self.directions @ gradient).tolist()
        lines = [replace(line, slope=slope) for line, slope in zip(self.lines, slopes, strict=True)]
        return replace(self, lines=lines, has_exact_slopes=True)

    @property
    def _noises(self) -> Floats:
        """A bound on the error in a difference of costs along each of the n `directions`, (n,)."""
        return np.array([line.noise for line in self.lines])

    @cached_property
    def slopes(self) -> Floats:
        """The cost's slope at the model's action, along each of its n `directions`, (n,)."""
        return np.array([line.slope for line in self.lines])

    @cached_property
    def slope_errors(self) -> Floats:
        """A bound on the error of the cost's slope along each of the n `directions`, (n,)."""
        return np.array([line.error for line in self.lines])

    @cached_property
    def steps(self) -> Floats:
        """The signed step of the cost's finite differences along each of n `directions`, (n,)."""
        return np.array([line.step for line in self.lines])

    @cached_property
    def rounding(self) -> float:
        """The smallest difference between two costs near the action that is more than rounding."""
        return 4 * float(np.min([line.rounding for line in self.lines]))

    @cached_property
    def curvatures(self) -> Floats:
        """The cost's second derivative along each of the model's n `directions`, (n,).

        An entry is 0 where the measured value is not clearly above the noise.
        """
        measured = np.array([line.curvature for line in self.lines])
        return np.where(measured * self.steps**2 > 30 * self._noises, measured, 0.0)

    @cached_property
    def hessian(self) -> Floats:
        """The cost's Hessian at the model's action, in the basis of its n `directions`, (n, n).

        It comes from finite differences. Mixed derivatives are clipped to what a convex cost
        allows.
        """
        hessian = np.diag(self.curvatures)
        steps = self.steps
        rises = np.array([line.rise for line in self.lines])
        if pairs := list(combinations(np.flatnonzero(self.curvatures), 2)):
            i, j = np.transpose(pairs)
            moves = steps[:, None] * self.directions
            joint_rises = self.cost_function(self.action + moves[i] + moves[j]) - self.cost
            mixed = np.nan_to_num(joint_rises - rises[i] - rises[j]) / steps[i] / steps[j]
            # No mixed derivative of a convex function is larger than this.
            bound = np.sqrt(self.curvatures[i]) * np.sqrt(self.curvatures[j])
            hessian[i, j] = hessian[j, i] = np.clip(mixed, -bound, bound)
        return hessian

    @cached_property
    def room(self) -> tuple[Floats, Floats]:
        """The distances from the model's action to the boundary of its set, as two arrays (n,).

        The first is along each of the model's n `directions`, and the second against them.
        """
        directions = self.directions
        ahead, behind = (self.action_set.room(self.action, sign * directions) for sign in (1, -1))
        return ahead, behind

    def action_sizes(self, directions: Floats, min_size: float = 1.0) -> Floats:
        """Return the size of the action along each of `directions` (k, d), as (k,).

        The size is the distance over which some coordinate changes by its own magnitude, but at
        most the width of the set. A coordinate counts as at least `min_size` (see `length_scales`).
        """
        widths = sum(self.action_set.room(self.action, sign * directions) for sign in (1, -1))
        return np.minimum(length_scales(self.action_set, self.action, directions, min_size), widths)

    def regularised_hessian(self, min_curvatures: Floats) -> Floats:
        """Return a copy of the cost's Hessian, (n, n), whose diagonal is raised to be positive.

        The diagonal is also at least `min_curvatures` (n,), which has an entry for each of the
        model's directions, and at least the error with which it was measured.
        """
        curvature_errors = self.slope_errors / np.abs(self.steps)
        diagonal = np.maximum(np.maximum(self.curvatures, min_curvatures), curvature_errors)
        squared_widths = sum(self.room) ** 2
        tiny = (1e-13 * (diagonal * squared_widths).max() or 1.0) / squared_widths
        return self.hessian + np.diag(np.where(diagonal > 0, diagonal, tiny) - self.curvatures)

    def newton_step(self, trust_lengths: Floats) -> tuple[Floats, Floats]:
        """Return the move that minimises the model within the set, and the change in the slopes.

        Both are (n,), along the model's directions. Where the cost is linear, the move is no longer
        than that direction's entry of `trust_lengths`.
        """
        hessian = self.regularised_hessian(np.abs(self.slopes) / trust_lengths)
        # Along these axes the Hessian is the identity, so the best move is a projection.
        axes = Chart.from_hessian(self.action_set, self.action, np.eye(len(hessian)), hessian).axes
        chart = Chart(self.action_set, self.action, axes @ self.directions)
        move = chart.nearest(-axes @ self.slopes) @ axes
        return move, hessian @ move

    def predicted_saving(self, move: Floats) -> float:
        """Return the fall in cost that the model predicts for `move` (n,) along its directions."""
        return -float(move @ (self.slopes + self.hessian @ move / 2))
