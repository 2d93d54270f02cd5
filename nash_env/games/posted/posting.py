"""Prices by day and shared limits, for any game. What users hand in is checked here."""

import numpy as np
from numpy.typing import ArrayLike

from nash_env.errors import InputError
from nash_env.games.base import Game, Operator, require_game
from nash_env.games.limits import UNLIMITED, Capacity, Limits, Linear
from nash_env.games.posted.limited import LimitedGame
from nash_env.games.posted.season import Season
from nash_env.numerics.arrays import Floats, abridged, as_count, as_finite, as_floats, frozen
from nash_env.system.memory import within_memory

_LARGEST = 1e30  # an observation is float32


@within_memory("This game")
def with_prices(
    game: Game,
    prices: ArrayLike,
    rounds_per_day: int = 1,
    announced: bool = False,
    test_prices: ArrayLike | None = None,
) -> Season:
    """On day k, agent i also pays prices[k]·xᵢ.

    Args:
        prices: (D, d) for all agents, or (D, N, d). The days repeat in order.
        announced: whether the day's price is the observation. If not, it is felt only in the bill.
        test_prices: days that are never played. `compare` then scores each learner on these.

    >>> from nash_env import make_game, solve
    >>> season = with_prices(make_game("linear-cournot"), [[0], [4]], rounds_per_day=500)
    >>> solve(season.day(1)).actions.round(6).tolist()
    [[4.0], [4.0]]
    """
    require_game(game)
    if isinstance(game, Season):
        raise InputError(f"{game.name!r} has prices by day already. Add the two up for its .game.")
    if not isinstance(announced, bool | np.bool_):
        raise InputError(f"announced must be true or false, not {abridged(announced)}.")
    held_out = None if test_prices is None else _days(game, test_prices, "test_prices")
    length = as_count(rounds_per_day, "rounds_per_day")
    return Season(game, _days(game, prices, "prices"), length, bool(announced), held_out)


def _days(game: Game, prices: ArrayLike, name: str) -> Floats:
    days, (n, d) = _moderate(prices, name), game.sets.shape
    game.plain.check_prices(days, name)
    if not days.size or days.shape[1:] not in ((d,), (n, d)):
        raise InputError(
            f"{name} must have a row for each day: (D, d) or (D, N, d), with N = {n} and d = {d}, "
            f"not {days.shape}."
        )
    return days


def _moderate(values: ArrayLike, name: str) -> Floats:
    array = frozen(as_finite(values, name))
    if (largest := np.abs(array).max(initial=0.0)) > _LARGEST:
        raise InputError(f"{name} holds {largest:g}, and the limit is {_LARGEST:g}.")
    return array


@within_memory("This game")
def with_limits(
    game: Game,
    capacity: ArrayLike | None = None,
    A: ArrayLike | None = None,
    b: ArrayLike | None = None,
    operator: Operator | None = None,
    base_load: ArrayLike | None = None,
) -> LimitedGame | Season:
    """The game with limits that its agents share. In play, an operator posts a toll on each.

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
    limits = _limits(game, capacity, A, b, base_load)
    if not isinstance(game, Season):
        return LimitedGame(game, limits, operator)
    limited = LimitedGame(game.game, limits, operator)
    return Season(limited, game.prices, game.rounds_per_day, game.announced, game.test_prices)


def _limits(
    game: Game,
    capacity: ArrayLike | None,
    A: ArrayLike | None,
    b: ArrayLike | None,
    base_load: ArrayLike | None,
) -> Limits:
    n, d = game.sets.shape
    if capacity is not None and A is None and b is None:
        whole = _by_coordinate(_ceilings(capacity, "capacity"), "capacity", d)
        base = _moderate(0.0 if base_load is None else base_load, "base_load")
        return Capacity(game.sets, whole, _by_coordinate(base, "base_load", d))
    if capacity is not None or A is None or b is None:
        raise InputError("with_limits takes either capacity, or A and b together.")
    if base_load is not None:
        raise InputError("base_load goes with capacity. With A and b, take it off b.")
    rows, bounds = _moderate(A, "A"), _ceilings(b, "b")
    if bounds.ndim != 1 or not bounds.size or rows.shape != (bounds.size, n, d):
        raise InputError(
            f"A must be (M, N, d) with N = {n} and d = {d}, and b (M,); not {rows.shape} and "
            f"{bounds.shape}."
        )
    for agent, size in enumerate(game.dimensions) if game.ragged else ():
        if rows[:, agent, size:].any():
            raise InputError(f"{game.agent_name(agent)} has {size} coordinates. Pad A with zeros.")
    return Linear(game.sets, rows, bounds)


def _ceilings(values: ArrayLike, name: str) -> Floats:
    array = as_floats(values, name)
    return _moderate(np.where(array == np.inf, UNLIMITED, array), name)


def _by_coordinate(values: Floats, name: str, d: int) -> Floats:
    if values.shape not in ((), (d,)):
        raise InputError(f"{name} must be a number or (d,) = {(d,)}, not {values.shape}.")
    return frozen(np.broadcast_to(values, d))
