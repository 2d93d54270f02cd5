"""Finding a joint action that meets the shared limits, or showing that there is none."""

import numpy as np

from nash_env.errors import InputError
from nash_env.games.limits import UNLIMITED, Capacity, Limits
from nash_env.numerics.arrays import Floats, divide_or_zero, norm
from nash_env.sets import ActionSet
from nash_env.sets.aggregative import AggregativeMap
from nash_env.sets.boxes import CutBox

#: An excess below this share of a limit is taken to be a rounding error.
_ROUNDING = 1e-11
#: Column generation gives up after adding this many joint actions.
_MAX_COLUMNS = 2000


class CapacityError(InputError):
    """The error for a capacity that no joint action can meet.

    Attributes:
        shortfall: the amount by which every entry of the capacity must rise before it can be met.
    """

    shortfall = 0.0


def find_feasible_point(limits: Limits) -> Floats:
    """Return a joint action, (agents, d), that lies in the action sets and meets the `limits`.

    If there is none, raise an InputError that says by how much the limits are too low. For a
    capacity, the error is a CapacityError.
    """
    sets = limits.sets
    is_capacity = isinstance(limits, Capacity)
    if (limits.excess(sets.centre) <= 0).all():
        return sets.centre

    units = np.where(limits.size > 0, limits.size, 1.0)
    if is_capacity:
        units = np.full_like(units, units.min())
    if is_capacity and isinstance(sets, CutBox) and not sets.separable.any():
        x, shortfall = _minimise_excess_by_levelling(limits, sets)
        rounding = _ROUNDING * limits.absolute_usage(x).max()
    else:
        x, shortfall = _minimise_excess_by_columns(limits, units)
        rounding = _ROUNDING * (limits.size[limits.excess(x).argmax()] if is_capacity else 1.0)
    if shortfall <= rounding:
        return x

    if is_capacity:
        raise _capacity_error(limits, shortfall)
    raise InputError(
        "The limits cannot all be met: every joint action exceeds some limit by "
        f"{100 * shortfall:.4g}% or more. The joint action that comes closest exceeds limit "
        f"{np.argmax(limits.excess(x) / units)} the most. Relax the limits by raising b."
    )


def _capacity_error(limits: Limits, shortfall: float) -> CapacityError:
    """Return, without raising it, the error for a capacity that is too low by `shortfall`.

    `shortfall` is how much every entry of the capacity `limits` must rise, in its own units. The
    error keeps it as an attribute, and its message says what can be met.
    """
    capacities = limits.full_limits[limits.full_limits < UNLIMITED]
    smallest = format_rounded_up(capacities[0] + shortfall)
    advice = f"The smallest capacity that can be met is {smallest}"
    if capacities.min() < capacities.max():
        increase = format_rounded_up(shortfall)
        advice = f"The capacity can be met if each entry is raised by {increase}"
    error = CapacityError(f"No joint action meets this capacity. {advice}.")
    error.shortfall = shortfall
    return error


def format_rounded_up(value: float) -> str:
    """Return `value` as text, rounded up to six significant digits.

    Rounding up makes sure that a printed limit is high enough.
    """
    last_digit = 10 ** (np.floor(np.log10(abs(value) or 1.0)) - 5)
    # Adding 0.0 turns -0.0 into 0.0.
    return f"{np.ceil(value / last_digit - 1e-6) * last_digit + 0.0:.6g}"


def _minimise_excess_by_levelling(limits: Limits, sets: CutBox) -> tuple[Floats, float]:
    """Search for the joint action with the least excess over a capacity, for sets with fixed sums.

    Return that joint action, and a lower bound on the largest excess of any joint action, in the
    units of the capacity. The bound is 0 if the returned action meets the capacity.

    Fixed sums make the possible loads a polymatroid, on which the load with the least Σ excess²
    also has the least largest excess. So a nearly level load ranks the coordinates, and the fullest
    coordinates give the bound: they must hold whatever does not fit into the others.
    """
    n, d = sets.shape
    x = sets.centre
    # The rounding error of a limit far above all possible usage would swamp the other limits.
    bounds = np.minimum(limits.bounds, 10 * (np.abs(sets.total).sum() + np.abs(sets.low).sum()))
    ones = np.ones((1, d))
    offset = -bounds[None] / n
    for regularisation in (1e-1, 1e-3, 0.0):  # a rough answer is quick, and usually enough
        x = AggregativeMap(sets, regularisation * ones, ones, offset).solve()
        excess = limits.usage(x) - bounds
        if excess.max() <= 0:
            return x, 0.0

    # Entry j of the arrays below splits the coordinates into the j emptiest and the d - j fullest.
    order = np.argsort(excess)
    room_in_emptiest = np.cumsum((sets.high - sets.low)[:, order], axis=1)
    room_in_emptiest = np.hstack([np.zeros((n, 1)), room_in_emptiest[:, :-1]])
    amounts_to_place = (sets.total - sets.low.sum(1))[:, None]
    forced_into_fullest = np.maximum(amounts_to_place - room_in_emptiest, 0.0).sum(0)
    capacity_of_fullest = np.cumsum((bounds - sets.low.sum(0))[order][::-1])[::-1]
    mean_excess = (forced_into_fullest - capacity_of_fullest) / np.arange(d, 0, -1)
    return x, float(mean_excess.max())


def _minimise_excess_by_columns(limits: Limits, units: Floats) -> tuple[Floats, float]:
    """Search for the joint action with the least excess over any `limits`, by column generation.

    Each limit's excess is divided by its entry of `units`. Return the best joint action, and a
    lower bound on the largest excess of any joint action. The bound is 0 or less if the limits can
    be met. It is in the capacity's own units for a capacity, and otherwise a share of `units`.

    This is Dantzig and Wolfe's method, which needs only the sets' projection. A linear program
    mixes the known joint actions so that the largest excess is least. The joint action that is
    cheapest at the program's dual prices is then added, and its excess gives the bound.
    """
    from scipy.optimize import linprog

    sets = limits.sets
    lower_bound = -np.inf
    anchor = sets.project(np.zeros(sets.shape))
    x = anchor
    points = [sets.centre]
    room = -limits.excess(anchor) / units
    for _ in range(_MAX_COLUMNS):
        n_points = len(points)
        moves = np.array(points) - anchor
        usage_changes = (limits.usage(moves) / units).T
        # A point at the far end of a wide set is scaled down, or the solver would refuse it.
        scales = 1 / np.maximum(np.abs(usage_changes).max(0), 1.0)
        # The unknowns are the scaled weight of each point, and then the largest excess.
        mixture = linprog(
            np.r_[np.zeros(n_points), 1.0],
            np.block([[usage_changes * scales, -np.ones((len(units), 1))], [scales, 0.0]]),
            np.r_[room, 1.0],
            bounds=[(0, None)] * n_points + [(-1, None)],
        )
        if mixture.x is None or mixture.fun is None:
            break
        x = sets.project(anchor + np.tensordot(mixture.x[:n_points] * scales, moves, 1))
        dual_prices = -np.minimum(mixture.ineqlin.marginals[:-1], 0.0) / units
        if mixture.fun < 0:
            return x, 0.0

        unit_prices = np.broadcast_to(limits.prices(dual_prices), sets.shape)
        cheapest = _find_cheapest_point(sets, unit_prices, x)
        points.append(cheapest)
        lower_bound = max(lower_bound, float(dual_prices @ limits.excess(cheapest)))
        if mixture.fun - lower_bound <= 1e-9 * max(1.0, abs(lower_bound)):
            break
    return x, lower_bound * (units[0] if isinstance(limits, Capacity) else 1.0)


def _find_cheapest_point(sets: ActionSet, unit_prices: Floats, start: Floats) -> Floats:
    """Return the joint action in `sets` that costs the least at `unit_prices`, (agents, d).

    From the joint action `start`, the search repeatedly takes a huge step against the prices and
    projects back onto the sets, which ends at the extreme point.
    """
    point = start
    for _ in range(3):
        step_sizes = 1e7 * divide_or_zero(sets.diameter, norm(sets.tangent(unit_prices)))
        point = sets.project(point - step_sizes * unit_prices)
    return point
