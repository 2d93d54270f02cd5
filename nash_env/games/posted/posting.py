"""`with_prices` and `with_limits`, which check a user's input and add it to any game."""

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.games.base import Game, Operator, require_game
from nash_env.games.limits import UNLIMITED, Capacity, Limits, Linear
from nash_env.games.posted.limited import LimitedGame
from nash_env.games.posted.season import Season
from nash_env.numerics.arrays import (
    Floats,
    abridged,
    as_count,
    as_finite,
    as_floats,
    read_only_copy,
)
from nash_env.system.memory import refuse_if_out_of_memory

#: The largest price or limit that is accepted. It must fit in an observation, which is float32.
_MAX_MAGNITUDE = 1e30


@refuse_if_out_of_memory("This game")
def with_prices(
    game: Game,
    prices: ArrayLike,
    rounds_per_day: int = 1,
    announced: bool = False,
    test_prices: ArrayLike | None = None,
) -> Season:
    """Return `game` with prices that change by day: on day k, agent i also pays prices[k]·xᵢ.

    Args:
        prices: (days, d) for all agents, or (days, agents, d). The days repeat in order.
        rounds_per_day: how many rounds of play each day lasts.
        announced: whether the day's price is the observation. If not, it is felt only in the bill.
        test_prices: days that are never played. `compare` then scores each learner on these.

    >>> from nash_env import make_game, solve
    >>> season = with_prices(make_game("linear-cournot"), [[0], [4]], rounds_per_day=500)
    >>> solve(season.day(1)).actions.round(6).tolist()
    [[4.0], [4.0]]
    """
    require_game(game)
    if isinstance(game, Season):
        raise InputError(
            f"{game.name!r} has prices by day already. Add its prices and the new ones together, "
            "and call with_prices on its .game with the sum."
        )
    if not isinstance(announced, bool | np.bool_):
        raise InputError(f"announced must be true or false, not {abridged(announced)}.")
    held_out = None if test_prices is None else _checked_prices(game, test_prices, "test_prices")
    day_length = as_count(rounds_per_day, "rounds_per_day")
    daily_prices = _checked_prices(game, prices, "prices")
    return Season(game, daily_prices, day_length, bool(announced), held_out)


def _checked_prices(game: Game, prices: ArrayLike, name: str) -> Floats:
    """Return `prices` as a read-only array, of shape (days, d) or (days, agents, d).

    Raise an InputError that calls the argument `name` if the prices do not suit `game`.
    """
    daily_prices = _checked_numbers(prices, name)
    n, d = game.sets.shape
    game.plain.check_prices(daily_prices, name)
    if not daily_prices.size or daily_prices.shape[1:] not in ((d,), (n, d)):
        raise InputError(
            f"{name} must have a row for each day: (D, d) or (D, N, d), with N = {n} and d = {d}, "
            f"not {daily_prices.shape}."
        )
    return daily_prices


def _checked_numbers(values: ArrayLike, name: str) -> Floats:
    """Return `values` as a read-only array of floats.

    Raise an InputError that calls the argument `name` if an entry is not finite, or is over 1e30 in
    size.
    """
    array = read_only_copy(as_finite(values, name))
    largest = np.abs(array).max(initial=0.0)
    if largest > _MAX_MAGNITUDE:
        raise InputError(
            f"{name} holds a number of size {largest:g}, and the limit is {_MAX_MAGNITUDE:g}. Use "
            "units in which the numbers are smaller."
        )
    return array


@refuse_if_out_of_memory("This game")
def with_limits(
    game: Game,
    capacity: ArrayLike | None = None,
    A: ArrayLike | None = None,
    b: ArrayLike | None = None,
    operator: Operator | None = None,
    base_load: ArrayLike | None = None,
) -> LimitedGame | Season:
    """Return `game` with limits that its agents share. In play, an operator posts a toll on each.

    Args:
        capacity: Σᵢ xᵢₖ <= capacity for each coordinate k. A number, or (d,). `inf` leaves
            a coordinate unlimited.
        A, b: Σ A[m]·x <= b[m] for each of M limits. (M, N, d) and (M,). `b` may hold `inf`.
        operator: `operator(tolls, excess)` gives the next round's tolls from this round's, and
            from its usage less the limits. Each run gets a deep copy.
        base_load: what others use of the capacity, in its units. A number, or (d,). An overload
            is still a share of the whole capacity.

    >>> from nash_env import make_game, solve
    >>> solve(with_limits(make_game("linear-cournot"), capacity=8)).tolls.round(6)
    array([4.])
    """
    require_game(game)
    game.plain.check_limits()
    if game.limits:
        raise InputError(f"{game.name!r} has limits already. Give them all at once, as A and b.")
    if operator is not None and (isinstance(operator, type) or not callable(operator)):
        raise InputError(f"operator must be a function or an instance, not {abridged(operator)}.")
    limits = _build_limits(game, capacity, A, b, base_load)
    if not isinstance(game, Season):
        return LimitedGame(game, limits, operator)
    limited = LimitedGame(game.game, limits, operator)
    return Season(limited, game.prices, game.rounds_per_day, game.announced, game.test_prices)


def _build_limits(
    game: Game,
    capacity: ArrayLike | None,
    A: ArrayLike | None,
    b: ArrayLike | None,
    base_load: ArrayLike | None,
) -> Limits:
    """Check the arguments of `with_limits`, and return the limits that they describe for `game`.

    The user must give either `capacity`, with any `base_load`, or both `A` and `b`. `capacity`
    limits each coordinate's sum over the agents, and others use `base_load` of it: each is a number
    or (d,). `A` (limits, agents, d) and `b` (limits,) mean Ax <= b. Raise InputError for another
    combination, or a wrong shape.
    """
    n, d = game.sets.shape
    if capacity is not None and A is None and b is None:
        capacities = _broadcast_to_coordinates(_checked_limits(capacity, "capacity"), "capacity", d)
        base = _checked_numbers(0.0 if base_load is None else base_load, "base_load")
        return Capacity(game.sets, capacities, _broadcast_to_coordinates(base, "base_load", d))
    if capacity is not None or A is None or b is None:
        raise InputError("with_limits takes either capacity, or A and b together.")
    if base_load is not None:
        raise InputError(
            "base_load can be given only with capacity. With A and b, subtract the base load "
            "from b."
        )

    coefficients = _checked_numbers(A, "A")
    bounds = _checked_limits(b, "b")
    if bounds.ndim != 1 or not bounds.size or coefficients.shape != (bounds.size, n, d):
        raise InputError(
            f"A must be (M, N, d) with N = {n} and d = {d}, and b (M,); not {coefficients.shape} "
            f"and {bounds.shape}."
        )
    if game.ragged:
        for agent, size in enumerate(game.dimensions):
            if coefficients[:, agent, size:].any():
                raise InputError(
                    f"{game.agent_name(agent)} has {size} coordinates, but A has coefficients for "
                    "more. Fill the rest of that agent's rows in A with zeros."
                )
    return Linear(game.sets, coefficients, bounds)


def _checked_limits(values: ArrayLike, name: str) -> Floats:
    """Return the limits in `values` as a read-only array, with UNLIMITED (1e30) in place of `inf`.

    Raise an InputError that calls the argument `name` if an entry is NaN, -inf or over 1e30 in
    size.
    """
    array = as_floats(values, name)
    return _checked_numbers(np.where(array == np.inf, UNLIMITED, array), name)


def _broadcast_to_coordinates(values: Floats, name: str, d: int) -> Floats:
    """Return `values`, one number or `d` numbers, as a read-only array of shape (d,).

    Any other shape raises an InputError that calls the argument `name`.
    """
    if values.shape not in ((), (d,)):
        raise InputError(f"{name} must be a number or (d,) = {(d,)}, not {values.shape}.")
    return read_only_copy(np.broadcast_to(values, d))
