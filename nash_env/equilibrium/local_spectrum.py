"""The directions in which a game's map is least monotone, and steepest, near sampled points.

Among many coordinates a random direction almost never finds one negative eigenvalue.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from nash_env.equilibrium.sampling import Pair, points
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats

_MOST_DIRECTIONS = 100
#: The step of a difference, and the lengths of the pairs, as shares of the sets' sizes.
_STEP, _LENGTHS = 1e-3, (0.01, 0.3)
#: A sampled point moves this share of the way to the centre, so that it has room on all sides.
_INWARD = 0.05


def extreme_pairs(game: Game, samples: int, rng: np.random.Generator) -> Iterator[Pair]:
    """Yield pairs along those directions, for about as much work as `samples` random pairs take.

    The Jacobian only suggests the pairs, so an error in it cannot refute anything.
    """
    sets = game.sets
    count = min(int(sets.freedom.sum()), _MOST_DIRECTIONS, samples)
    if not count:
        return
    centre = game.confine(sets.centre[None])[0]
    for point in islice(points(game, rng), max(2, 2 * samples // (count + 2 * len(_LENGTHS) + 3))):
        x = (1 - _INWARD) * game.confine(point[None])[0] + _INWARD * centre
        directions, jacobian = _local_jacobian(game, x, count, rng)
        weakest = np.linalg.eigh(jacobian + jacobian.T)[1][:, 0]
        steepest = np.linalg.svd(jacobian)[2][0]
        for weights, length in [*((weakest, each) for each in _LENGTHS), (steepest, _LENGTHS[0])]:
            y = _moved(game, x, length * np.tensordot(weights, directions, 1))
            if (x != (y := game.confine(y[None])[0])).any():
                yield Pair.of(game, x, y)


def _local_jacobian(
    game: Game, x: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return `count` joint directions, and the Jacobian at `x` in them, (count, count).

    Each direction is what is new in the map's answer to the one before (Arnoldi's method), which
    brings in the extreme eigenvalues first. Coordinates are in units of their sets' sizes.
    """
    sets, at_x = game.sets, game.game_map(x)
    size = np.where(sets.separable, sets.reach, sets.diameter)
    basis, answers = np.zeros((2, count, x.size))
    candidate = np.zeros(x.size)
    for k in range(count):
        new = _new_part(candidate, basis[:k])
        if np.linalg.norm(new) <= 1e-3 * np.linalg.norm(candidate):
            new = _new_part(sets.tangent(rng.standard_normal(x.shape)).ravel(), basis[:k])
        basis[k] = new / (np.linalg.norm(new) or 1.0)
        way = size * basis[k].reshape(x.shape)
        y = _moved(game, x, _STEP * way)
        if step := np.linalg.norm(y - x):
            change = sets.tangent(size * (game.game_map(y) - at_x))
            answers[k] = change.ravel() * np.linalg.norm(way) / step
        candidate = answers[k]
    return size * basis.reshape(count, *x.shape), np.nan_to_num(basis @ answers.T)


def _new_part(vector: Floats, basis: Floats) -> Floats:
    """Return the part of `vector` that is orthogonal to the rows of `basis`."""
    for _ in range(2):  # once more, for what rounding has left
        vector = vector - (basis @ vector) @ basis
    return vector


def _moved(game: Game, x: Floats, way: Floats) -> Floats:
    """Return x + `way`, with the way halved until that lies in the sets; failing that, `x`."""
    for _ in range(30):
        if game.sets.contains(x + way).all():
            return game.sets.project(x + way)
        way = way / 2
    return x
