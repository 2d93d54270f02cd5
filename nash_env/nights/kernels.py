"""The compiled loops of nights: playing and observing a period, and the cost of a strategy.

An array of stays holds indices into the tables of `StayTable`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.numerics.arrays import Flags, Floats, Integers
from nash_env.numerics.blocks import BLOCK, copy_blocks
from nash_env.numerics.compiling import inlined, kernel, reordering_kernel

Singles = NDArray[np.float32]


def allowed_range(need: Any, limit_now: Any, limit_later: Any, reserve: Any) -> tuple[Any, Any]:
    """Return the least and the most energy that a car may take in this period and still fill up.

    The arguments are numbers, or arrays that broadcast.

    Args:
        need: the energy that the car still needs.
        limit_now: its charging limit in this period.
        limit_later: the sum of its limits in all later periods.
        reserve: the energy that its battery could still give back.
    """
    high = np.minimum(limit_now, need)
    discharge_bound = 0.0 - np.minimum(limit_now, reserve)
    low = np.minimum(np.maximum(need - limit_later, discharge_bound), high)
    return low, high


inlined_allowed_range = inlined(allowed_range)


@kernel
def charge(
    actions: Floats,
    playing: Flags | None,
    period: Integers,
    stays: Integers,
    needs: Floats,
    taken: Floats,
    limits: Floats,
    later_limits: Floats,
    max_needs: Floats | None,
    cost_terms: Floats,
    prices: Floats,
    live_prices: Floats | None,
) -> Floats:
    """Play one period in each copy, and return each agent's cost in it, (copies, agents).

    `period`, `needs` and `taken` are updated in place. A copy that is not playing, or whose night
    is over, stays as it is and has zero costs. Taking x costs x·(Q·x + 2(C·mean amount + c) +
    prices), with the day's and the live prices added up.

    Args:
        actions: from -1 for the least that a car may take to 1 for the most, (copies, agents, 1).
        playing: a mask of the copies that play, or None for all.
        period: each copy's coming period.
        stays, needs: each car's stay, and the energy that it still needs, (copies, agents).
        taken: the energy that each car has taken in each period, (periods, copies, agents).
        limits, later_limits: a stay's limit in each period, and the sum of its limits after that
            period, (periods, stays).
        max_needs: each stay's need with its battery at the lowest, or None if no car discharges.
        cost_terms: each copy's wear Q, price slope C and base prices c, (copies, 2 + periods).
        prices: the day's prices, (copies or 1, 1, periods).
        live_prices: the scenario's extra prices, (copies, periods), or None.
    """
    costs = np.empty(stays.shape)
    n_agents = stays.shape[1]
    for b in range(len(stays)):
        t = period[b]
        if (playing is not None and not playing[b]) or t == len(limits):
            costs[b] = 0.0
            continue

        load = 0.0
        for i in range(n_agents):
            stay = np.uint64(stays[b, i])
            need = needs[b, i]
            reserve = 0.0 if max_needs is None else max(max_needs[stay] - need, 0.0)
            low, high = inlined_allowed_range(need, limits[t, stay], later_limits[t, stay], reserve)
            share = min(max(0.5 + 0.5 * actions[b, i, 0], 0.0), 1.0)
            amount = min(low + share * (high - low), high)
            taken[t, b, i] = amount
            needs[b, i] = need - amount
            load += amount

        wear = cost_terms[b, 0]
        slope = cost_terms[b, 1]
        base = cost_terms[b, 2 + t]
        price = 2 * (slope * load / n_agents + base) + prices[min(b, len(prices) - 1), 0, t]
        if live_prices is not None:
            price += live_prices[b, t]
        for i in range(n_agents):
            costs[b, i] = taken[t, b, i] * (wear * taken[t, b, i] + price)
        period[b] = t + 1
    return costs


@kernel
def draw_departures(
    uniforms: Floats, stays: Integers, presence: Floats, departures: Integers
) -> None:
    """Write into `departures` the first period in which each car is gone after leaving early.

    A car that does not leave early gets the number of periods. `uniforms` (in [0, 1)), `stays` and
    `departures` are (copies, agents). `presence` (stays, periods) is the probability that a stay
    has not left before each period.
    """
    for b in range(len(stays)):
        for i in range(stays.shape[1]):
            chances = presence[stays[b, i]]
            period = presence.shape[1]
            while chances[period - 1] <= uniforms[b, i]:  # this ends, since `chances[0]` is 1
                period -= 1
            departures[b, i] = period


@kernel
def remove_departed_cars(
    period: Integers,
    departures: Integers,
    stays: Integers,
    empty_stay: int,
    needs: Floats,
    shortfalls: Floats,
    costs: Floats,
) -> None:
    """Remove, in place, each car whose entry of `departures` equals its copy's coming `period`.

    The car's need, times its copy's price in `shortfalls`, is added to `costs`. Its entry of
    `stays` becomes `empty_stay`, and that of `needs` becomes 0. `period` and `shortfalls` are
    (copies,), and the other arrays (copies, agents).
    """
    for b in range(len(stays)):
        for i in range(stays.shape[1]):
            if departures[b, i] == period[b]:
                costs[b, i] += shortfalls[b] * needs[b, i]
                stays[b, i] = empty_stay
                needs[b, i] = 0.0


@kernel
def write_observations(
    period: Integers,
    stays: Integers,
    needs: Floats,
    energy_scale: float,
    limits: Singles,
    prices: Floats,
    live_prices: Floats | None,
    live_size: int,
    max_needs: Floats | None,
    last_periods: Integers,
    show_number: bool,
    out: Singles,
) -> None:
    """Write every agent's observation in every copy into the flat array `out`, one after another.

    An observation has, in order: the announced prices, the period (one-hot), the need, the limits,
    and any live prices, reserve and agent's number. `out` must have `BLOCK` spare entries at its
    end, which may be overwritten.

    Args:
        period: each copy's coming period.
        stays, needs: each car's stay, and the energy that it still needs, (copies, agents).
        energy_scale: the factor by which a need or a reserve is multiplied for showing.
        limits: each stay's scaled limits, (stays, 2·periods + BLOCK). They are padded with zeros,
            so that the rest of a night is one slice.
        prices: the scaled announced prices, (copies, periods), or (copies, 0) if there are none.
        live_prices: the scaled live prices, (copies, periods), or None.
        live_size: how many entries show the live price and any past ones.
        max_needs: each stay's need with its battery at the lowest, or None to show no reserve.
        last_periods: each stay's last period, after which its reserve is shown as 0.
        show_number: whether to add the agent's number, one-hot.
    """
    copies, n_agents = stays.shape
    width = limits.shape[1]
    n_prices = prices.shape[1]
    d = (width - BLOCK) // 2  # the number of periods
    flat_limits = limits.ravel()
    # These two parts are the same for all agents of a copy.
    prices_and_period = np.zeros(n_prices + d + BLOCK, np.float32)
    live_part = np.zeros(1 + d + BLOCK, np.float32)

    position = 0
    for b in range(copies):
        t = period[b]
        for k in range(n_prices):
            prices_and_period[k] = prices[b, k + t if k + t < n_prices else k + t - n_prices]
        for k in range(d):
            prices_and_period[n_prices + k] = k == t
        if live_prices is not None:
            live_part[0] = live_prices[b, t] if t < d else 0.0
            for k in range(d):
                live_part[1 + k] = live_prices[b, k] if k < t else 0.0

        for i in range(n_agents):
            copy_blocks(out, position, prices_and_period, 0, n_prices + d)
            out[np.uint64(position + n_prices + d)] = needs[b, i] * energy_scale
            copy_blocks(out, position + n_prices + d + 1, flat_limits, stays[b, i] * width + t, d)
            position += n_prices + 2 * d + 1
            if live_prices is not None:
                copy_blocks(out, position, live_part, 0, live_size)
                position += live_size
            if max_needs is not None:
                stay = np.uint64(stays[b, i])
                reserve = max(max_needs[stay] - needs[b, i], 0.0)
                out[np.uint64(position)] = (
                    reserve * energy_scale if t <= last_periods[stay] else 0.0
                )
                position += 1
            if show_number:
                for k in range(n_agents):
                    out[np.uint64(position + k)] = k == i
                position += n_agents


@reordering_kernel
def mean_saving(
    strategy: Floats,
    alternative: Floats,
    prices: Floats,
    chances: Floats,
    presence: Floats | None,
    curvature: float,
    shortfall: float,
) -> float:
    """Return what one agent saves on an average night by playing `alternative`, not `strategy`.

    Args:
        strategy: what each stay takes, (stays, scenarios or 1, periods).
        alternative: the other strategy, (stays or 1, scenarios or 1, periods).
        prices: what a unit costs before the agent's own load, (scenarios, periods).
        chances: each scenario's probability.
        presence: the probability that a stay has not left before each period, (stays, periods), or
            None if no car leaves early.
        curvature: the cost of the square of the amount taken in a period.
        shortfall: the cost of each unit that a car lacks when it leaves early.
    """
    total = 0.0
    for k in range(len(strategy)):
        alternatives = alternative[min(k, len(alternative) - 1)]
        for s in range(len(chances)):
            old = strategy[k, min(s, strategy.shape[1] - 1)]
            new = alternatives[min(s, len(alternatives) - 1)]
            saving = 0.0
            for t in range(len(old)):
                slope = curvature * (old[t] + new[t]) + prices[s, t]
                if presence is not None:  # a unit planned for after the car has left is a shortfall
                    slope = shortfall + presence[k, t] * (slope - shortfall)
                saving += slope * (old[t] - new[t])
            total += chances[s] * saving
    return total / len(strategy)
