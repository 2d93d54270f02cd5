"""Every isolated equilibrium of a small game with an affine map, by trying each set of faces.

It finds those that repel any search, too.
"""

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from nash_env.equilibrium import affine
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, norm, ratio

#: Eight intervals have this many choices of active faces.
_MOST_CHOICES = 3**8
_MOST_FACES, _AT_ONCE = 16, 500


def stationary_points(game: Game) -> Iterator[tuple[Floats, Floats]]:
    """Actions and tolls that meet the KKT conditions. None if the game is large, or not affine."""
    sets, limits = game.sets, game.limits
    if not 0 < sets.freedom.sum() <= _MOST_FACES or (found := _faces(game)) is None:
        return
    normals, slack, choices = found
    try:
        jacobian = affine.jacobian(game.game_map, game.plain)
    except InputError:
        return
    if jacobian is None:
        return
    # For a move y from the centre and multipliers μ: Jy + Nᵀμ = -M(centre), and for each face
    # either Ny = slack or μ = 0.
    normals = normals @ jacobian.basis.T
    (m, n), pull = normals.shape, jacobian.basis @ game.game_map(sets.centre).ravel()
    for first in range(0, len(choices), _AT_ONCE):
        active = choices[first : first + _AT_ONCE]
        systems = np.zeros((len(active), n + m, n + m))
        systems[:, :n] = np.hstack([jacobian.matrix, normals.T])
        systems[:, n:, :n] = active[..., None] * normals
        systems[:, n:, n:] = (1 - active[..., None]) * np.eye(m)
        sides = np.hstack([np.tile(-pull, (len(active), 1)), active * slack])
        regular = np.linalg.slogdet(systems)[0] != 0
        answers = np.linalg.solve(systems[regular], sides[regular, :, None])[..., 0]
        moves, pushes = answers[:, :n], answers[:, n:]
        inside = moves @ normals.T <= slack + 1e-7 * np.abs(slack) + 1e-12 * sets.diameter.max()
        pushing = pushes >= -1e-7 * np.abs(pull).max()
        for k in np.flatnonzero((inside & pushing).all(1)):
            x = sets.project(sets.centre + (moves[k] @ jacobian.basis).reshape(sets.shape))
            yield x, np.maximum(pushes[k, m - len(limits) :], 0.0)


def _faces(game: Game) -> tuple[Floats, Floats, Floats] | None:
    """The normals (m, N·d) of all faces, with the limits last, and their slack at the centre.

    Then each choice of faces that can be active together, as a row of ones and zeros.
    """
    from scipy.linalg import block_diag

    limits, centre = game.limits, game.sets.centre
    blocks, slack, choices = [], [], []
    for own in game.action_sets:
        if (faces := own.faces()) is None or len(faces.normals) > _MOST_FACES:
            return None
        blocks.append(np.pad(faces.normals, ((0, 0), (0, game.dimension - own.dimension))))
        slack.append(faces.slack(own.centre))
        choices.append(_independent(faces.normals @ own.basis().T))
    if len(limits) > _MOST_FACES / 2:
        return None
    rows = np.reshape([limits.row(m) for m in range(len(limits))], (-1, centre.size))
    choices.append(_independent(rows))
    if math.prod(map(len, choices)) > _MOST_CHOICES:
        return None
    return (
        np.vstack([block_diag(*blocks), rows]),
        np.concatenate([*slack, -limits.excess(centre)]),
        np.array([np.concatenate(parts) for parts in product(*choices)]),
    )


def _independent(normals: Floats) -> list[Floats]:
    """Each subset of independent rows, as ones and zeros. It stops once there are too many."""
    (m, n), units = normals.shape, normals * ratio(1.0, norm(normals))
    found = [np.zeros(m)]
    for size in range(1, min(m, n) + 1):
        subsets = np.array(list(combinations(range(m), size)))
        found += list(np.eye(m)[subsets[np.linalg.matrix_rank(units[subsets]) == size]].sum(1))
        if len(found) > _MOST_CHOICES:
            break
    return found
