"""Planning the rest of a night, for an agent's own car and for a sample of the other cars.

These are (47) to (49) of docs/equations.md. Each agent of each seed plans for several cars. Arrays
by period cover the whole night, but only the periods from `period` on are planned.
"""

import math

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import inlined, kernel

#: A car is described by a table (_N_ROWS, periods). For each period, its rows hold the least and
#: the most that the car may take; its chance of still being there; 1 over that chance, which is the
#: amount's slope in the multiplier ν of `_plan_stay`; ν's floor and ceiling; and the plan.
_MIN_AMOUNT, _MAX_AMOUNT, _PRESENCE, _SLOPE, _FLOOR, _CEILING, _PLAN = range(7)
_N_ROWS = 7
#: A piecewise linear function is described by a table (kinks, 2). Its columns hold each kink's
#: position, and the change of the slope there.
_POSITION, _SLOPE_CHANGE = range(2)


@kernel
def first_amounts(
    limits: Floats,
    needs: Floats,
    reserves: Floats,
    hazards: Floats,
    aims: Floats,
    period: int,
    discharges: bool,
) -> Floats:
    """Return the energy that each car takes in `period`, as (cars, seeds, agents).

    It is the first amount of the car's cheapest plan for the rest of its stay, which is
    equation (48) of docs/equations.md.

    Args:
        limits: the most that a car may take in each period, (cars, seeds, agents or 1, periods).
        needs: the energy that each car still needs, (cars, seeds, agents).
        reserves: the energy that each car could still give back, (cars, seeds, agents).
        hazards: the chance of leaving j periods before a stay's last, (seeds, agents, periods).
        aims: the amounts that a car would take with no constraints, shaped as `hazards`.
        period: the index of the period that is about to be played.
        discharges: whether a car may take negative amounts, down to minus its limit.
    """
    n_periods = aims.shape[2]
    amounts = np.zeros(needs.shape)
    car = np.empty((_N_ROWS, n_periods))
    kinks = np.empty((2 * n_periods, 2))
    for s, i in np.ndindex(*aims.shape[:2]):
        for k in range(len(needs)):
            car_limits = limits[k, s, min(i, limits.shape[2] - 1)]
            if car_limits[period] > 0:
                end = _describe_stay(car, car_limits, hazards[s, i], discharges)
                _plan_stay(car, aims[s, i], needs[k, s, i], reserves[k, s, i], period, end, kinks)
                amounts[k, s, i] = car[_PLAN, period]
    return amounts


@kernel
def settle_load(
    limits: Floats,
    needs: Floats,
    reserves: Floats,
    hazards: Floats,
    aims: Floats,
    period: int,
    discharges: bool,
    feedback: Floats,
    iterations: int,
    loads: Floats,
) -> Floats:
    """Move `loads` in place toward the equilibrium of a sample of cars, from `period` on.

    At the equilibrium, `loads` is the expected mean load of cars that plan with the aims
    `aims` − `feedback`·`loads`: see equation (49) of docs/equations.md. This takes `iterations`
    steps of Nesterov's method toward it.

    Return what each car takes in `period` by its last plan, as (cars, seeds, agents).

    Args:
        limits: the most that a car may take in each period, (cars, seeds, agents, periods).
        needs: the energy that each car still needs, (cars, seeds, agents).
        reserves: the energy that each car could still give back, (cars, seeds, agents).
        hazards: the chance of leaving j periods before a stay's last, (seeds, agents, periods).
        aims: the amounts that a car would take with no constraints and no load, shaped as `loads`.
        discharges: whether a car may take negative amounts, down to minus its limit.
        feedback: how far a unit of load lowers a car's aim, (seeds, agents, 1).
        loads: the cars' mean amounts, (seeds, agents, periods). The steps start from these.
    """
    n_cars = len(needs)
    n_periods = aims.shape[2]
    amounts = np.zeros(needs.shape)
    cars = np.empty((n_cars, _N_ROWS, n_periods))
    ends = np.empty(n_cars, np.int64)
    kinks = np.empty((2 * n_periods, 2))
    total_load = np.empty(n_periods)
    for s, i in np.ndindex(*aims.shape[:2]):
        for k in range(n_cars):
            ends[k] = _describe_stay(cars[k], limits[k, s, i], hazards[s, i], discharges)
        stiffness = 1 + feedback[s, i, 0]
        momentum = (math.sqrt(stiffness) - 1) / (math.sqrt(stiffness) + 1)
        load = loads[s, i]
        lookahead = load.copy()
        for _ in range(iterations):
            # Every car plans against the load at Nesterov's look-ahead point.
            aim = aims[s, i] - feedback[s, i, 0] * lookahead
            total_load[:] = 0.0
            for k in range(n_cars):
                if ends[k] <= period:
                    continue
                _plan_stay(cars[k], aim, needs[k, s, i], reserves[k, s, i], period, ends[k], kinks)
                amounts[k, s, i] = cars[k, _PLAN, period]
                for t in range(period, ends[k]):
                    total_load[t] += cars[k, _PRESENCE, t] * cars[k, _PLAN, t]

            for t in range(period, n_periods):
                new_load = lookahead[t] + (total_load[t] / n_cars - lookahead[t]) / stiffness
                lookahead[t] = new_load + momentum * (new_load - load[t])
                load[t] = new_load
    return amounts


@inlined
def _describe_stay(car: Floats, limits: Floats, hazards: Floats, discharges: bool) -> int:
    """Write a stay's bounds, and its chance of still being there, into the table `car`.

    `car` is (_N_ROWS, periods). `limits` are the most that the car may take in each period, and it
    may give as much back if it `discharges`. `hazards[j]` is its chance of leaving j periods before
    its last. Return the index of the period after the stay's last, or 0 for an empty stay. The
    chance is equation (47) of docs/equations.md.
    """
    end = len(limits)
    while end and not limits[end - 1] > 0:
        end -= 1
    presence = 1.0
    has_arrived = False
    for t in range(end):
        limit = max(limits[t], 0.0)
        car[_MIN_AMOUNT, t] = -limit if discharges else 0.0
        car[_MAX_AMOUNT, t] = limit
        car[_PRESENCE, t] = presence
        car[_SLOPE, t] = 1 / presence
        has_arrived = has_arrived or limit > 0
        if has_arrived:
            presence *= 1 - hazards[end - 1 - t]
    return end


@inlined
def _plan_stay(
    car: Floats, aims: Floats, need: float, reserve: float, begin: int, end: int, kinks: Floats
) -> None:
    """Write the cheapest amounts for the periods `begin` to `end` - 1 into `car[_PLAN]`.

    `car` is the table that `_describe_stay` filled, and `aims` are the amounts that the car would
    take in each period with no constraints. The car still needs the energy `need`, and could give
    back `reserve`. `kinks` is scratch space, and so are the table's rows for the floor and ceiling.
    The plan is equation (48) of docs/equations.md.

    At a marginal cost of 2qν, for the bill's curvature q, a period takes clip(aim + ν/presence).
    Going backward, the energy of all later periods is a rising, piecewise linear function of ν,
    whose `kinks` are kept in order. The battery's bounds cut that function off at a floor and a
    ceiling for ν. Going forward, ν is kept within those. This is the method of
    `nash_env.nights.curves` for a single scenario, and takes under half the time.
    """
    need = max(need, 0.0)
    max_need = need + max(reserve, 0.0)
    # The function's kinks are the rows `first` to `last`, and it rises from min_total to max_total.
    first = 0
    last = -1
    min_total = 0.0
    max_total = 0.0
    for t in range(end - 1, begin - 1, -1):
        presence = car[_PRESENCE, t]
        slope = car[_SLOPE, t]
        _insert_kink(kinks, first, last, (car[_MIN_AMOUNT, t] - aims[t]) * presence, slope)
        _insert_kink(kinks, first, last + 1, (car[_MAX_AMOUNT, t] - aims[t]) * presence, -slope)
        last += 2
        min_total += car[_MIN_AMOUNT, t]
        max_total += car[_MAX_AMOUNT, t]

        min_need = need if t == begin else 0.0
        car[_FLOOR, t] = -np.inf
        car[_CEILING, t] = np.inf
        if min_total < min_need:
            first = _cut_off_end(kinks, first, last, 1, min_need - min_total)
            min_total = min_need
            car[_FLOOR, t] = kinks[first, _POSITION]
        if max_total > max_need and t > begin:
            last = _cut_off_end(kinks, last, first, -1, max_total - max_need)
            max_total = max_need
            car[_CEILING, t] = kinks[last, _POSITION]

    multiplier = -np.inf  # ν
    for t in range(begin, end):
        multiplier = min(max(multiplier, car[_FLOOR, t]), car[_CEILING, t])
        amount = aims[t] + multiplier * car[_SLOPE, t]
        car[_PLAN, t] = min(max(amount, car[_MIN_AMOUNT, t]), car[_MAX_AMOUNT, t])


@inlined
def _insert_kink(
    kinks: Floats, first: int, last: int, position: float, slope_change: float
) -> None:
    """Insert the row (`position`, `slope_change`) into `kinks` in place, in order of position.

    The rows `first` to `last`, inclusive, are sorted. Afterwards the sorted rows end at `last` + 1.
    """
    while last >= first and kinks[last, _POSITION] > position:
        kinks[last + 1, _POSITION] = kinks[last, _POSITION]
        kinks[last + 1, _SLOPE_CHANGE] = kinks[last, _SLOPE_CHANGE]
        last -= 1
    kinks[last + 1, _POSITION] = position
    kinks[last + 1, _SLOPE_CHANGE] = slope_change


@inlined
def _cut_off_end(kinks: Floats, outer: int, inner: int, step: int, height: float) -> int:
    """Flatten one end of a rising piecewise linear function, so that its range loses `height`.

    `kinks` has a row (position, change of slope) for each kink, in order, and changes in place.
    `outer` is the index of the kink at the end to cut, and `inner` that of the kink at the other
    end. `step` is 1 to cut the low end, and −1 to cut the high end. Return the index of the kink
    that is outermost after the cut.
    """
    slope_change = kinks[outer, _SLOPE_CHANGE]
    while outer != inner:
        rise = slope_change * (kinks[outer + step, _POSITION] - kinks[outer, _POSITION])
        if rise >= height:
            kinks[outer, _POSITION] += height / slope_change
            break
        height -= rise
        outer += step
        slope_change += kinks[outer, _SLOPE_CHANGE]
    kinks[outer, _SLOPE_CHANGE] = slope_change
    return outer
