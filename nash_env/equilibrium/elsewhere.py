"""The search for a second equilibrium. Finding none does not prove that there is none."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product

import numpy as np

from nash_env.equilibrium.enumeration import stationary_points
from nash_env.equilibrium.methods.multipliers import Penalty
from nash_env.equilibrium.methods.variational import Field, extragradient
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, divide_or_zero, norm
from nash_env.sets import ActionSet

#: The most suspects that are taken from the enumeration of a small affine game.
_MAX_ENUMERATED = 4
#: The range of the number of joint actions at which the map is read. Larger games get fewer.
_MIN_PROBES = 16
_MAX_PROBES = 256
#: Every corner is probed if a joint action has at most this many coordinates.
_MAX_COORDINATES_FOR_ALL_CORNERS = 6
#: How many probes a search starts from: few if the map leads toward the known equilibrium at all of
#: them, and otherwise up to many.
_FEW_STARTS = 6
_MANY_STARTS = 64
#: The most steps of such a search, and the relative error at which it counts as converged.
_SEARCH_STEPS = 300
_SEARCH_TOLERANCE = 1e-3
#: This many searches that did not converge are passed on anyway, which a badly scaled game needs.
_MAX_UNCONVERGED = 3


def are_distinct(sets: ActionSet, x: Floats, y: Floats) -> bool:
    """Return whether joint actions `x` and `y` differ in a coordinate by over 0.1% of its size.

    Only coordinates that can vary within `sets` count.
    """
    size = np.maximum(np.abs(x), 1e-3 * np.minimum(1.0, sets.reach))
    return bool((np.abs(x - y) > 1e-3 * np.minimum(size, sets.reach))[sets.reach > 0].any())


def suspected_equilibria(
    game: Game, equilibrium: Floats, tolls: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield (joint action, tolls) pairs near which a second equilibrium may lie, likeliest first.

    `equilibrium` and `tolls` are the solution that is known. The suspects are not certified.
    """
    sets = game.sets
    enumerated = (
        (x, x_tolls) for x, x_tolls in stationary_points(game) if are_distinct(sets, x, equilibrium)
    )
    yield from islice(enumerated, _MAX_ENUMERATED)

    penalty = Penalty(game.limits, tolls, 10 * game.stiffness)

    def penalised_map(x: Floats) -> Floats:
        """Return each agent's cost gradient at the joint action `x`, in the shape of `x`.

        It includes the gradient of the penalty that stands in for the game's shared limits.
        """
        return game.game_map(x) + penalty.slope(x)

    field = penalised_map if game.limits else game.game_map
    visited = [equilibrium]
    unconverged = []
    for start in _choose_starts(game, field, equilibrium):
        with suppress(InputError):
            end, has_converged = _short_search(field, sets, start, equilibrium)
            if not all(are_distinct(sets, end, earlier) for earlier in visited):
                continue
            visited.append(end)
            if has_converged:
                yield end, penalty.tolls_at(end)
            else:
                unconverged.append(end)
    for end in unconverged[:_MAX_UNCONVERGED]:
        yield end, penalty.tolls_at(end)


def _choose_starts(game: Game, field: Field, equilibrium: Floats) -> list[Floats]:
    """Return joint actions from which to search for a second equilibrium of the map `field`.

    They are chosen from a fixed sample of points in the sets of `game`. Those at which the field M
    leads least toward the known `equilibrium` x* come first. At another equilibrium y,
    M(y)·(y - x*) <= 0. If that product is positive at all sampled points, as in any strictly
    pseudo-monotone game, there is little to look for, and only a few starts are returned.
    """
    coordinate_budget = 2**18 if game.exact_gradient else 2**10
    probe_budget = coordinate_budget // equilibrium.size
    n_probes = np.clip(probe_budget, _MIN_PROBES, _MAX_PROBES)
    unique_probes = {x.tobytes(): x for x in islice(_probes(game.sets, equilibrium), n_probes)}

    points = []
    cosines = []
    for x in unique_probes.values():
        with suppress(InputError), np.errstate(over="ignore", invalid="ignore"):
            if are_distinct(game.sets, x, equilibrium):
                gradient = game.sets.tangent(field(x))
                offset = x - equilibrium
                lengths = np.linalg.norm(gradient) * np.linalg.norm(offset)
                cosines.append(np.vdot(gradient, offset) / lengths if 0 < lengths < np.inf else 0.0)
                points.append(x)

    if any(cosine <= 0 for cosine in cosines):
        count = min(_MANY_STARTS, max(probe_budget // 4, _FEW_STARTS))
    else:
        count = _FEW_STARTS
    # The likeliest points tend to lead to the same place, so only half of the starts are chosen by
    # rank. The others are the last probes that were drawn.
    ranked = sorted(range(len(points)), key=lambda k: cosines[k])
    chosen = dict.fromkeys([*ranked[: count // 2], *reversed(range(len(points)))])
    return [points[k] for k in islice(chosen, count)]


def _probes(sets: ActionSet, equilibrium: Floats) -> Iterator[Floats]:
    """Yield, without end, joint actions in `sets` at which to read the game map.

    Corners come first. Then come, in turn, random points inside the sets, at a corner, on faces,
    and near `equilibrium`. The sequence is the same on every call.
    """
    rng = np.random.default_rng(0)

    def corner(signs: Floats) -> Floats:
        """Return the corner of the sets that lies toward `signs`, ±1 for each coordinate."""
        return sets.project(sets.centre + 10 * signs * sets.reach)

    for sign in (-1.0, 1.0):
        yield corner(np.full(sets.shape, sign))
    if equilibrium.size <= _MAX_COORDINATES_FOR_ALL_CORNERS:
        for signs in product((-1.0, 1.0), repeat=equilibrium.size):
            yield corner(np.reshape(signs, sets.shape))

    size = np.maximum(norm(equilibrium), 1.0)
    while True:
        yield sets.sample(rng)
        yield corner(np.sign(rng.random(sets.shape) - rng.random()))
        yield sets.project(sets.centre + rng.uniform(1, 4) * (sets.sample(rng) - sets.centre))
        # With huge bounds that stand for "unbounded", the points above are all far from any
        # equilibrium. So one probe in four is a neighbour of the known equilibrium.
        direction = sets.reach * rng.standard_normal(sets.shape)
        length = np.minimum(10 * size, sets.diameter) * 10 ** rng.uniform(-2, 0)
        yield sets.project(equilibrium + direction * divide_or_zero(length, norm(direction)))


def _short_search(
    field: Field, sets: ActionSet, start: Floats, equilibrium: Floats
) -> tuple[Floats, bool]:
    """Search briefly from `start` for an equilibrium of the game map `field` on `sets`.

    Return the best joint action that the extragradient method finds, and whether it converged. The
    search stops early if it reaches the known `equilibrium`, which counts as converged.
    """
    step = divide_or_zero(norm(start - equilibrium).max(), norm(sets.tangent(field(start))).max())

    def error(x: Floats, value: Floats) -> float:
        """Return a projected step's length from `x`, over the distance to the known equilibrium.

        The step goes against `value`, the game map at the joint action `x`. The result is 0 if `x`
        cannot be told apart from that equilibrium.
        """
        if not are_distinct(sets, x, equilibrium):
            return 0.0
        step_length = np.linalg.norm(sets.project(x - step * value) - x)
        return float(step_length / np.linalg.norm(x - equilibrium))

    end = extragradient(field, sets, start, error, _SEARCH_TOLERANCE, _SEARCH_STEPS)
    return end, error(end, field(end)) <= _SEARCH_TOLERANCE
