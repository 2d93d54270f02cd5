"""Numerical differentiation that stays inside the action set, and estimates its own error.

The cost is evaluated at four points on a line through the action, and a polynomial is fitted to
them. The spacing of the points adapts to the cost. It starts from the size of the action, narrows
while the polynomial fits badly, and widens while rounding errors hide the slope.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from nash_env.numerics.arrays import Floats, divide_or_zero, norm
from nash_env.sets import ActionSet

#: Takes k actions of one agent, (k, d), and returns that agent's k costs. The other agents' actions
#: are fixed.
OwnCost = Callable[[Floats], Floats]
EPSILON = float(np.finfo(np.float64).eps)

#: The first spacing that is tried, as a share of the size of the action.
_FIRST_SPACING = 3e-4
#: The factor by which the spacing narrows or widens from one try to the next.
_SPACING_FACTOR = 29.0
#: The spacing narrows for at most this many tries, and the search makes at most twice as many.
_MAX_TRIES = 9
#: The search for a spacing stops once the slope has this relative error.
_PRECISION = 1e-8

# The key of these three tables says whether the nodes lie on both sides of the action.
#: The positions t at which the cost is evaluated, in spacings. They are uneven, so that a symmetric
#: cost cannot hide its curvature.
_NODES = {True: np.array([1.0, -0.9, 2.1, -1.7]), False: np.array([1.0, 1.9, 3.1, 4.0])}
#: The matrix that maps the cost's rises at the nodes to the coefficients of t, t², t³ and t⁴.
_FITS = {key: np.linalg.inv(nodes[:, None] ** np.arange(1, 5)) for key, nodes in _NODES.items()}
#: The factor by which an error in one cost is magnified in the coefficient of t.
_GAINS = {key: float(np.abs(fit[0]).sum()) for key, fit in _FITS.items()}


@dataclass(frozen=True)
class LineFit:
    """A polynomial fit of one agent's cost along one direction through an action.

    Attributes:
        slope, curvature: the cost's first and second derivatives, per unit of distance.
        step: the signed distance to the first node, which is the first point evaluated.
        rise: how much higher the cost is at the first node than at the action.
        misfit: the size of the polynomial's last term. It stays large at a kink in the cost.
        rounding: the estimated rounding error of one cost.
        central: whether the cost was evaluated on both sides of the action.
    """

    slope: float
    curvature: float
    step: float
    rise: float
    misfit: float
    rounding: float
    central: bool

    @property
    def noise(self) -> float:
        """The possible error in the cost's fitted rise over one step, from misfit and rounding.

        It is in units of cost. A step is the distance from the action to the first point evaluated.
        """
        return _GAINS[self.central] * (self.misfit + self.rounding)

    @property
    def error(self) -> float:
        """The possible absolute error in `slope`, the cost's fitted derivative along the line."""
        return self.noise / abs(self.step)


def length_scales(
    action_set: ActionSet, x: Floats, directions: Floats, min_size: float = 1.0
) -> Floats:
    """Return a length scale, (k,), for each of the `directions` (k, d) from the action `x`.

    The scale is the distance over which some coordinate of `x` changes by its own size. That size
    is taken to be at least `min_size`, or that share of the coordinate's range if this is below 1.
    """
    sizes = np.maximum(np.abs(x), min_size * np.minimum(1.0, action_set.reach))
    return np.asarray(1 / divide_or_zero(np.abs(directions), sizes).max(-1))


def differentiation_directions(action_set: ActionSet, x: Floats) -> Floats:
    """Return unit directions, as rows, along which a cost can be differentiated at the action `x`.

    The directions span the set's affine hull, and the set has room along each of them on at least
    one side of `x`.
    """
    edges = action_set.edges(x)
    room = np.maximum(action_set.room(x, edges), action_set.room(x, -edges))
    blocked = room < 1e-2 * action_set.radius
    if blocked.any():
        # On a sphere, or in a corner where many faces meet, tilt these edges toward the centre.
        inward = action_set.centre - x
        components = np.linalg.lstsq(edges.T, inward)[0]
        tilted = inward + action_set.radius * np.where(components < 0, -1, 1)[:, None] * edges
        edges = np.where(blocked[:, None], tilted * divide_or_zero(1.0, norm(tilted)), edges)
    return edges


def fit_lines(
    cost: OwnCost, action_set: ActionSet, x: Floats, cost_at_x: float, directions: Floats
) -> list[LineFit]:
    """Fit `cost` along each of the `directions` (k, d) through the action `x`, and return k fits.

    `cost` maps one agent's actions (n, d) to n costs, and `cost_at_x` is its value at `x`. Each fit
    is a polynomial's slope and curvature at `x`, with the slope's error. The cost is evaluated only
    inside `action_set`.
    """
    room_ahead = action_set.room(x, directions)
    room_behind = action_set.room(x, -directions)
    default_spacings = _FIRST_SPACING * length_scales(action_set, x, directions)
    scaled_spacings = _FIRST_SPACING * length_scales(action_set, x, directions, min_size=1e-9)
    # An action of zero has no size to scale the spacing by, so it starts from the default.
    has_size = scaled_spacings > 2e-9 * default_spacings
    first_spacings = np.where(has_size, scaled_spacings, default_spacings)
    resolutions = EPSILON * np.abs(directions) @ np.abs(x)

    settings = np.column_stack(
        [room_ahead, room_behind, resolutions, first_spacings, default_spacings]
    ).tolist()
    lines = []
    for direction, setting in zip(directions, settings, strict=True):
        ahead, behind, resolution, first_spacing, default_spacing = setting
        fitter = _LineFitter(cost, x, cost_at_x, direction, ahead, behind, resolution)
        lines.append(fitter.find_best_fit(first_spacing, default_spacing))
    return lines


@dataclass(frozen=True)
class _LineFitter:
    """Fits polynomials to a cost on the line through the action `x` along `direction`.

    Attributes:
        room_ahead, room_behind: how far the action set reaches from `x`, along and against the
            direction.
        resolution: the rounding error of a position on the line.
    """

    cost: OwnCost
    x: Floats
    cost_at_x: float
    direction: Floats
    room_ahead: float
    room_behind: float
    resolution: float

    def find_best_fit(self, first_spacing: float, default_spacing: float) -> LineFit:
        """Fit the cost at several spacings, and return the fit with the smallest slope error.

        A spacing is the distance between the points on the line at which the cost is evaluated. The
        search starts at `first_spacing`, and stops early at a slope with a relative error of 1e-8.
        It narrows the spacing while the polynomial fits badly, and after that it widens the
        spacing, in larger jumps while it is below `default_spacing`.
        """
        # The farthest node lies 4 spacings away, and must stay inside the set.
        max_spacing = max(self.room_ahead, self.room_behind) / 4.3
        first_spacing = min(first_spacing, max_spacing)
        spacing = first_spacing
        lines = []
        is_narrowing = None  # the first fit decides
        for _ in range(2 * _MAX_TRIES):
            line = self._fit(spacing)
            lines.append(line)
            slope_change = abs(line.curvature) * min(spacing, default_spacing) / _FIRST_SPACING
            if line.error < _PRECISION * (abs(line.slope) + slope_change):
                return line

            fits_badly = not line.misfit <= 4 * line.rounding
            if is_narrowing is None:
                is_narrowing = fits_badly
            can_narrow = len(lines) < _MAX_TRIES and spacing > 1e3 * self.resolution
            if is_narrowing and fits_badly and can_narrow:
                spacing /= _SPACING_FACTOR
                continue

            if is_narrowing:
                spacing = max(spacing, first_spacing)
            if spacing >= max_spacing:
                break
            if fits_badly and not is_narrowing and line.error > lines[-2].error:
                break
            wider_spacing = max(_SPACING_FACTOR * spacing, min(default_spacing, 1e3 * spacing))
            spacing = min(wider_spacing, max_spacing)
            is_narrowing = False

        # A coarsely rounded cost is a staircase, which can look flat at one spacing. So a flat fit
        # is given at least the rounding error that the other spacings show.
        stair_height = min((line.rounding for line in lines if line.slope), default=0.0)
        lines = [
            line if line.slope else replace(line, rounding=max(line.rounding, stair_height))
            for line in lines
        ]
        return min(lines, key=lambda line: line.error)

    def _fit(self, spacing: float) -> LineFit:
        """Evaluate the cost at four nodes about `spacing` apart, and return the polynomial fit.

        The nodes are points on the fitter's line: on both sides of its action if the set has room,
        and otherwise on the side with more room. If any of the costs is not finite, the fit has an
        infinite error.
        """
        central = 2.2 * spacing < min(self.room_ahead, self.room_behind)
        step = spacing if self.room_ahead >= self.room_behind else -spacing
        distances = step * _NODES[central]
        rises = self.cost(self.x + distances[:, None] * self.direction) - self.cost_at_x
        if not np.isfinite(rises).all():
            return LineFit(0.0, 0.0, step, 0.0, math.inf, 0.0, central)

        linear, square, _, quartic = (_FITS[central] @ rises).tolist()
        rise_list = rises.tolist()
        max_rise = max(map(abs, rise_list))
        rounding = EPSILON * (abs(self.cost_at_x) + max_rise) + self.resolution * max_rise / spacing
        rounding = max(rounding, _common_power_of_two(rise_list))
        curvature = 2 * square / step / step
        return LineFit(
            linear / step, curvature, step, rise_list[0], abs(quartic), rounding, central
        )


def _common_power_of_two(values: Iterable[float]) -> float:
    """Return the largest power of two that divides all `values`, or 0 if they are all zero.

    A large result shows that digits were lost, to float32 or to cancellation.
    """
    fractions = (abs(value).as_integer_ratio() for value in values if value)
    # For an integer n, n & -n is the largest power of two that divides n.
    powers = ((numerator & -numerator) / denominator for numerator, denominator in fractions)
    return min(powers, default=0.0)


def gradient_from(directions: Floats, slopes: Floats) -> Floats:
    """Return the gradient, (..., d), that has the `slopes` (..., k) along `directions` (k, d).

    If the directions do not span all d coordinates, the gradient lies within their span.
    """
    if len(directions) == directions.shape[1]:
        # Unlike the pseudo-inverse, elimination is not sensitive to the coordinates' units.
        return np.asarray(np.linalg.solve(directions, slopes.T).T)
    return np.asarray(slopes @ np.linalg.pinv(directions, rtol=0).T)
