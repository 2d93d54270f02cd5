"""The search for a second equilibrium. Finding none proves nothing."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product

import numpy as np

from nash_env.equilibrium.enumeration import stationary_points
from nash_env.equilibrium.methods.multipliers import Penalty
from nash_env.equilibrium.methods.variational import Field, extragradient
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, norm, ratio
from nash_env.sets import ActionSet

#: How many joint actions are looked at, by the size of the game.
_FEWEST_PLACES, _MOST_PLACES = 16, 256
#: How many of them are followed: if all lead back toward the equilibrium, and if some do not.
_FEW_STARTS, _MANY_STARTS = 6, 64
_STEPS, _SETTLED = 300, 1e-3
#: So many searches that did not settle are handed on even so, as a badly scaled game needs.
_UNSETTLED = 3


def apart(sets: ActionSet, x: Floats, y: Floats) -> bool:
    """Whether some coordinate differs by a thousandth of its size."""
    size = np.maximum(np.abs(x), 1e-3 * np.minimum(1.0, sets.reach))
    return bool((np.abs(x - y) > 1e-3 * np.minimum(size, sets.reach))[sets.reach > 0].any())


def suspects(game: Game, known: Floats, tolls: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Actions and tolls near which another equilibrium than `known` may lie, likeliest first."""
    sets, seen = game.sets, [known]
    yield from islice((at for at in stationary_points(game) if apart(sets, at[0], known)), 4)
    penalty = Penalty(game.limits, tolls, 10 * game.stiffness)

    def penalised(x: Floats) -> Floats:
        return game.game_map(x) + penalty.slope(x)

    field, unsettled = penalised if game.limits else game.game_map, []
    for start in _starts(game, field, known):
        with suppress(InputError):
            end, settled = _follow(field, sets, start, known)
            if not all(apart(sets, end, other) for other in seen):
                continue
            seen.append(end)
            if settled:
                yield end, penalty.charged(end)
            else:
                unsettled.append(end)
    yield from ((end, penalty.charged(end)) for end in unsettled[:_UNSETTLED])


def _starts(game: Game, field: Field, known: Floats) -> list[Floats]:
    """The places at which the map leads least toward `known`.

    At another equilibrium y, M(y)·(y - known) <= 0. Where that is positive throughout, as in any
    strictly pseudo-monotone game, there is little to look for.
    """
    budget = (2**18 if game.exact_gradient else 2**10) // known.size
    places = islice(_places(game.sets, known), np.clip(budget, _FEWEST_PLACES, _MOST_PLACES))
    found = []
    for x in {place.tobytes(): place for place in places}.values():
        with suppress(InputError), np.errstate(over="ignore", invalid="ignore"):
            if apart(game.sets, x, known):
                pull, way = game.sets.tangent(field(x)), x - known
                lengths = np.linalg.norm(pull) * np.linalg.norm(way)
                found.append((np.vdot(pull, way) / lengths if 0 < lengths < np.inf else 0.0, x))
    doubtful = any(cosine <= 0 for cosine, _ in found)
    count = min(_MANY_STARTS, max(budget // 4, _FEW_STARTS)) if doubtful else _FEW_STARTS
    # The likeliest tend to share a basin, so half of the starts are taken as they come.
    ranked = sorted(range(len(found)), key=lambda k: found[k][0])
    chosen = dict.fromkeys([*ranked[: count // 2], *reversed(range(len(found)))])
    return [found[k][1] for k in islice(chosen, count)]


def _places(sets: ActionSet, known: Floats) -> Iterator[Floats]:
    """Corners first; then in turn a corner, and points on faces, inside, and about `known`."""
    rng = np.random.default_rng(0)

    def corner(signs: Floats) -> Floats:
        return sets.project(sets.centre + 10 * signs * sets.reach)

    yield from (corner(np.full(sets.shape, sign)) for sign in (-1.0, 1.0))
    for choice in product((-1.0, 1.0), repeat=known.size) if known.size <= 6 else ():
        yield corner(np.reshape(choice, sets.shape))
    size = np.maximum(norm(known), 1.0)
    while True:
        inside = sets.sample(rng)
        yield inside
        yield corner(np.sign(rng.random(sets.shape) - rng.random()))
        yield sets.project(sets.centre + rng.uniform(1, 4) * (sets.sample(rng) - sets.centre))
        # Bounds that stand for none leave all other places far from any equilibrium.
        way = sets.reach * rng.standard_normal(sets.shape)
        length = np.minimum(10 * size, sets.diameter) * 10 ** rng.uniform(-2, 0)
        yield sets.project(known + way * ratio(length, norm(way)))


def _follow(field: Field, sets: ActionSet, start: Floats, known: Floats) -> tuple[Floats, bool]:
    """Where a short search leads, and whether it settles. It is cut short on reaching `known`."""
    step = ratio(norm(start - known).max(), norm(sets.tangent(field(start))).max())

    def error(x: Floats, value: Floats) -> float:
        if not apart(sets, x, known):
            return 0.0
        return float(np.linalg.norm(sets.project(x - step * value) - x) / np.linalg.norm(x - known))

    end = extragradient(field, sets, start, error, _SETTLED, _STEPS)
    return end, error(end, field(end)) <= _SETTLED
