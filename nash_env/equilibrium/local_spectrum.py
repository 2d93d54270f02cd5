"""The directions in which a game's map is least monotone, and steepest, near sampled points.

They are needed because, among many coordinates, a random direction almost never reveals a single
negative eigenvalue.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from nash_env.equilibrium.sampling import Pair, sample_joint_actions
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats

#: The most directions in which the Jacobian is estimated at one point.
_MAX_DIRECTIONS = 100
#: The step of a finite difference, as a share of the sets' sizes.
_STEP = 1e-3
#: The short and the long distance between the points of a pair, as shares of the sets' sizes.
_PAIR_LENGTHS = (0.01, 0.3)
#: A sampled point moves this share of the way to the centre, so that it has room on all sides.
_INWARD = 0.05
_MAX_HALVINGS = 30


def extreme_pairs(game: Game, samples: int, rng: np.random.Generator) -> Iterator[Pair]:
    """Yield pairs of joint actions along which the game map is least monotone, or steepest.

    The directions come from the Jacobian at random points, and the work is about that of `samples`
    random pairs. The Jacobian only suggests the pairs, so an error in it cannot refute anything.
    """
    sets = game.sets
    n_directions = min(int(sets.freedom.sum()), _MAX_DIRECTIONS, samples)
    if not n_directions:
        return
    centre = game.confine(sets.centre[None])[0]
    # A random pair takes two evaluations of the game map.
    evaluations_per_point = n_directions + 2 * len(_PAIR_LENGTHS) + 3
    n_points = max(2, 2 * samples // evaluations_per_point)

    for point in islice(sample_joint_actions(game, rng), n_points):
        x = (1 - _INWARD) * game.confine(point[None])[0] + _INWARD * centre
        directions, jacobian = _local_jacobian(game, x, n_directions, rng)
        least_monotone = np.linalg.eigh(jacobian + jacobian.T)[1][:, 0]
        steepest = np.linalg.svd(jacobian)[2][0]

        moves = [(least_monotone, length) for length in _PAIR_LENGTHS]
        moves.append((steepest, _PAIR_LENGTHS[0]))
        for weights, length in moves:
            moved = _move_within_sets(game, x, length * np.tensordot(weights, directions, 1))
            y = game.confine(moved[None])[0]
            if (x != y).any():
                yield Pair.evaluate(game, x, y)


def _local_jacobian(
    game: Game, x: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Estimate the Jacobian of the game map at the joint action `x`, in `count` directions.

    Return the directions, (count, agents, d), and the Jacobian in them, (count, count).

    Each direction is the new part of the map's change along the direction before (Arnoldi's
    method), which brings in the extreme eigenvalues first. Coordinates are measured in units of
    their sets' sizes.
    """
    sets = game.sets
    map_at_x = game.game_map(x)
    size = np.where(sets.separable, sets.reach, sets.diameter)
    basis, derivatives = np.zeros((2, count, x.size))
    candidate = np.zeros(x.size)
    for k in range(count):
        new_part = _orthogonal_part(candidate, basis[:k])
        if np.linalg.norm(new_part) <= 1e-3 * np.linalg.norm(candidate):
            random_direction = sets.tangent(rng.standard_normal(x.shape)).ravel()
            new_part = _orthogonal_part(random_direction, basis[:k])
        basis[k] = new_part / (np.linalg.norm(new_part) or 1.0)

        direction = size * basis[k].reshape(x.shape)
        y = _move_within_sets(game, x, _STEP * direction)
        if step := np.linalg.norm(y - x):
            change = sets.tangent(size * (game.game_map(y) - map_at_x))
            derivatives[k] = change.ravel() * np.linalg.norm(direction) / step
        candidate = derivatives[k]
    return size * basis.reshape(count, *x.shape), np.nan_to_num(basis @ derivatives.T)


def _orthogonal_part(vector: Floats, basis: Floats) -> Floats:
    """Return the part of `vector` that is orthogonal to the orthonormal rows of `basis`."""
    for _ in range(2):  # the second pass removes what rounding left in the first
        vector = vector - (basis @ vector) @ basis
    return vector


def _move_within_sets(game: Game, x: Floats, move: Floats) -> Floats:
    """Return `x + move`, with the move halved until that lies in the game's sets, or else `x`."""
    for _ in range(_MAX_HALVINGS):
        if game.sets.contains(x + move).all():
            return game.sets.project(x + move)
        move = move / 2
    return x
