"""Planning the rest of a night, for an agent's own car and for a sample of the other cars.

These are (47) to (49) of docs/equations.md. Each of S × N agents plans for K cars. Arrays by period
cover the whole night, of which only the periods from `period` on are read or written.
"""

import math

import numpy as np

from nash_env.numerics.arrays import Floats
from nash_env.numerics.compiling import inlined, kernel

#: A car is a table by period, with these rows.
_LEAST, _MOST, _PRESENCE, _SLOPE, _FLOOR, _CEILING, _PLAN = range(7)
_ROWS = 7
#: A kink is a row of its place, and of the change of the slope there.
_PLACE, _TURN = 0, 1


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
    """Return what each car takes in `period` by its cheapest plan, (K, S, N).

    `limits` are (K, S, N or 1, d), `needs` and `reserves` (K, S, N). `hazards` and `aims` are
    (S, N, d): the chances of leaving, and −price/2q, which a car would take were it free to.
    """
    d, amounts = aims.shape[2], np.zeros(needs.shape)
    car, kinks = np.empty((_ROWS, d)), np.empty((2 * d, 2))
    for s, i in np.ndindex(*aims.shape[:2]):
        for k in range(len(needs)):
            own_limits = limits[k, s, min(i, limits.shape[2] - 1)]
            if own_limits[period] > 0:
                end = _describe(car, own_limits, hazards[s, i], discharges)
                _plan(car, aims[s, i], needs[k, s, i], reserves[k, s, i], period, end, kinks)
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
    """Move `loads` (S, N, d) toward the mean load of cars that aim at `aims` − `feedback`·load.

    This takes so many `iterations` of Nesterov's method. `feedback` is κ/2q, (S, N, 1), and the
    other arguments are those of `first_amounts`. Return what each car takes by its last plan.
    """
    count, d = len(needs), aims.shape[2]
    amounts, cars = np.zeros(needs.shape), np.empty((count, _ROWS, d))
    ends, kinks, answer = np.empty(count, np.int64), np.empty((2 * d, 2)), np.empty(d)
    for s, i in np.ndindex(*aims.shape[:2]):
        for k in range(count):
            ends[k] = _describe(cars[k], limits[k, s, i], hazards[s, i], discharges)
        stiffness = 1 + feedback[s, i, 0]
        momentum = (math.sqrt(stiffness) - 1) / (math.sqrt(stiffness) + 1)
        load, ahead = loads[s, i], loads[s, i].copy()
        for _ in range(iterations):
            aim = aims[s, i] - feedback[s, i, 0] * ahead
            answer[:] = 0.0
            for k in range(count):
                if ends[k] <= period:
                    continue
                _plan(cars[k], aim, needs[k, s, i], reserves[k, s, i], period, ends[k], kinks)
                amounts[k, s, i] = cars[k, _PLAN, period]
                for t in range(period, ends[k]):
                    answer[t] += cars[k, _PRESENCE, t] * cars[k, _PLAN, t]
            for t in range(period, d):
                moved = ahead[t] + (answer[t] / count - ahead[t]) / stiffness
                ahead[t] = moved + momentum * (moved - load[t])
                load[t] = moved
    return amounts


@inlined
def _describe(car: Floats, limits: Floats, hazards: Floats, discharges: bool) -> int:
    """Write a stay's bounds, and its presence by (47), into `car`. Return the period after it."""
    end = len(limits)
    while end and not limits[end - 1] > 0:
        end -= 1
    presence, has_arrived = 1.0, False
    for t in range(end):
        limit = max(limits[t], 0.0)
        car[_LEAST, t] = -limit if discharges else 0.0
        car[_MOST, t] = limit
        car[_PRESENCE, t] = presence
        car[_SLOPE, t] = 1 / presence
        has_arrived = has_arrived or limit > 0
        if has_arrived:
            presence *= 1 - hazards[end - 1 - t]
    return end


@inlined
def _plan(
    car: Floats, aims: Floats, need: float, reserve: float, begin: int, end: int, kinks: Floats
) -> None:
    """Write the cheapest plan (48) for the periods from `begin` to `end` into `car`.

    At a marginal cost of 2qν a period takes clip(aim + ν/presence). Going backward, the energy of
    all later periods is a rising, piecewise linear function of ν, whose `kinks` are kept in order.
    The battery's bounds cut it off at a floor and a ceiling for ν. Going forward, ν keeps within
    those. It is `nash_env.nights.curves` for a single scenario, in under half the time.
    """
    need = max(need, 0.0)
    most_needed, first, last, least, most = need + max(reserve, 0.0), 0, -1, 0.0, 0.0
    for t in range(end - 1, begin - 1, -1):
        presence = car[_PRESENCE, t]
        _insert(kinks, first, last, (car[_LEAST, t] - aims[t]) * presence, car[_SLOPE, t])
        _insert(kinks, first, last + 1, (car[_MOST, t] - aims[t]) * presence, -car[_SLOPE, t])
        last, least, most = last + 2, least + car[_LEAST, t], most + car[_MOST, t]
        lowest = need if t == begin else 0.0
        car[_FLOOR, t], car[_CEILING, t] = -np.inf, np.inf
        if least < lowest:
            first = _cut(kinks, first, last, 1, lowest - least)
            least, car[_FLOOR, t] = lowest, kinks[first, _PLACE]
        if most > most_needed and t > begin:
            last = _cut(kinks, last, first, -1, most - most_needed)
            most, car[_CEILING, t] = most_needed, kinks[last, _PLACE]

    level = -np.inf
    for t in range(begin, end):
        level = min(max(level, car[_FLOOR, t]), car[_CEILING, t])
        car[_PLAN, t] = min(max(aims[t] + level * car[_SLOPE, t], car[_LEAST, t]), car[_MOST, t])


@inlined
def _insert(kinks: Floats, first: int, last: int, place: float, turn: float) -> None:
    """Add a kink to the sorted `kinks` from `first` to `last`, which then end one later."""
    while last >= first and kinks[last, _PLACE] > place:
        kinks[last + 1, _PLACE] = kinks[last, _PLACE]
        kinks[last + 1, _TURN] = kinks[last, _TURN]
        last -= 1
    kinks[last + 1, _PLACE], kinks[last + 1, _TURN] = place, turn


@inlined
def _cut(kinks: Floats, outer: int, inner: int, step: int, height: float) -> int:
    """Cut so much `height` off the function's end at the kink `outer`, and return the new end.

    `inner` is the kink at its other end, and `step` is 1 or −1, whichever leads there.
    """
    turn = kinks[outer, _TURN]
    while outer != inner:
        rise = turn * (kinks[outer + step, _PLACE] - kinks[outer, _PLACE])
        if rise >= height:
            kinks[outer, _PLACE] += height / turn
            break
        height -= rise
        outer += step
        turn += kinks[outer, _TURN]
    kinks[outer, _TURN] = turn
    return outer
