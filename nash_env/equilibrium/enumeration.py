"""Every isolated equilibrium of a small game with an affine map, by trying each set of faces.

This also finds the equilibria that an iterative search would move away from.
"""

import math
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from nash_env.equilibrium import affine
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.numerics.arrays import Floats, divide_or_zero, norm

#: The most choices of active faces that are tried. Eight intervals have this many.
_MAX_CHOICES = 3**8
#: The most faces of one set, and the most free coordinates of the game. Shared limits get half.
_MAX_FACES = 16
#: How many linear systems are solved in one call.
_BATCH_SIZE = 500


def stationary_points(game: Game) -> Iterator[tuple[Floats, Floats]]:
    """Yield (joint action, tolls) for each isolated point that meets the game's KKT conditions.

    Yield nothing if the game is too large, has a curved action set, or its map is not affine.
    """
    sets = game.sets
    limits = game.limits
    if not 0 < sets.freedom.sum() <= _MAX_FACES:
        return
    faces = _list_faces(game)
    if faces is None:
        return
    joint_normals, slack, choices = faces
    try:
        jacobian = affine.compute_jacobian(game.game_map, game.plain)
    except InputError:
        return
    if jacobian is None:
        return

    # Let J be the Jacobian, N the m normals and M the game map. A move y (n,) from the centre and
    # multipliers μ (m,) must meet Jy + Nᵀμ = -M(centre), and for each face Ny = slack or μ = 0.
    normals = joint_normals @ jacobian.basis.T
    m, n = normals.shape
    gradient = jacobian.basis @ game.game_map(sets.centre).ravel()
    for start in range(0, len(choices), _BATCH_SIZE):
        active = choices[start : start + _BATCH_SIZE]
        systems = np.zeros((len(active), n + m, n + m))
        systems[:, :n] = np.hstack([jacobian.matrix, normals.T])
        systems[:, n:, :n] = active[..., None] * normals
        systems[:, n:, n:] = (1 - active[..., None]) * np.eye(m)
        right_sides = np.hstack([np.tile(-gradient, (len(active), 1)), active * slack])

        is_regular = np.linalg.slogdet(systems)[0] != 0
        solutions = np.linalg.solve(systems[is_regular], right_sides[is_regular, :, None])[..., 0]
        moves = solutions[:, :n]
        multipliers = solutions[:, n:]

        is_inside = moves @ normals.T <= slack + 1e-7 * np.abs(slack) + 1e-12 * sets.diameter.max()
        is_nonnegative = multipliers >= -1e-7 * np.abs(gradient).max()
        for k in np.flatnonzero((is_inside & is_nonnegative).all(1)):
            x = sets.project(sets.centre + (moves[k] @ jacobian.basis).reshape(sets.shape))
            yield x, np.maximum(multipliers[k, m - len(limits) :], 0.0)


def _list_faces(game: Game) -> tuple[Floats, Floats, Floats] | None:
    """Return the normals and slacks of the game's m faces, and each choice of active faces.

    The faces are those of all action sets, and then the shared limits. Return None if a set is
    curved, or if there are too many faces or choices.

    Returns:
        normals: each face's outward normal, (m, agents·d).
        slack: each face's slack at the centre of the sets, (m,).
        choices: a row for each set of faces that can be active together, with ones for those faces
            and zeros for the others, (choices, m).
    """
    from scipy.linalg import block_diag

    limits = game.limits
    centre = game.sets.centre
    normals_by_agent = []
    slack_by_agent = []
    subsets = []
    for action_set in game.action_sets:
        faces = action_set.faces()
        if faces is None or len(faces.normals) > _MAX_FACES:
            return None
        padding = game.dimension - action_set.dimension
        normals_by_agent.append(np.pad(faces.normals, ((0, 0), (0, padding))))
        slack_by_agent.append(faces.slack(action_set.centre))
        subsets.append(_independent_subsets(faces.normals @ action_set.basis().T))

    if len(limits) > _MAX_FACES / 2:
        return None
    limit_normals = np.reshape([limits.row(i) for i in range(len(limits))], (-1, centre.size))
    subsets.append(_independent_subsets(limit_normals))
    if math.prod(map(len, subsets)) > _MAX_CHOICES:
        return None
    return (
        np.vstack([block_diag(*normals_by_agent), limit_normals]),
        np.concatenate([*slack_by_agent, -limits.excess(centre)]),
        np.array([np.concatenate(parts) for parts in product(*subsets)]),
    )


def _independent_subsets(normals: Floats) -> list[Floats]:
    """List the linearly independent subsets of the rows of `normals`, the empty one included.

    A subset is a vector with a one for each row in it, and zeros for the others. The list is cut
    short once it is longer than `_MAX_CHOICES`.
    """
    n_rows, dimension = normals.shape
    unit_normals = normals * divide_or_zero(1.0, norm(normals))
    subsets = [np.zeros(n_rows)]
    for size in range(1, min(n_rows, dimension) + 1):
        indices = np.array(list(combinations(range(n_rows), size)))
        is_independent = np.linalg.matrix_rank(unit_normals[indices]) == size
        subsets += list(np.eye(n_rows)[indices[is_independent]].sum(1))
        if len(subsets) > _MAX_CHOICES:
            break
    return subsets
