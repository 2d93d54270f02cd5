"""A test of whether an equilibrium's tolls are unique, or other tolls would support it too."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.games.base import Game
from nash_env.games.limits import Capacity
from nash_env.numerics.arrays import Floats, divide_or_zero, norm
from nash_env.sets import ActionSet
from nash_env.sets.boxes import CutBox

#: The most coordinates for which the last resort, a linear program, is tried.
_MAX_COORDINATES = 20_000


def are_tolls_unique(game: Game, x: Floats, tolls: Floats, tolerance: float) -> bool:
    """Return whether `tolls` are shown to be the only ones that support the equilibrium `x`.

    They are if any change in the tolls of the fully used limits would make some agent move.
    `tolerance` is that to which `x` was solved. In a very large game, False may mean "unknown".
    """
    limits = game.limits
    margin = max(10 * tolerance, 1e-8)
    full_limits = np.flatnonzero(limits.excess(x) >= -margin * limits.rounding_scale(x))
    if not full_limits.size or _free_moves_fix_tolls(game, x, full_limits, margin):
        return True
    return x.size <= _MAX_COORDINATES and not _tolls_can_shift(game, x, tolls, full_limits, margin)


def _free_moves_fix_tolls(
    game: Game, x: Floats, full_limits: NDArray[np.intp], margin: float
) -> bool:
    """Return True if a quick test proves the tolls at the equilibrium `x` unique, or else False.

    They are unique if moves that touch no bound can change the usage of each of the `full_limits`
    (indices) separately. A coordinate within the relative `margin` of a bound touches it.
    """
    sets = game.sets
    if not isinstance(sets, CutBox):
        return False
    distance = margin * np.minimum(sets.reach, np.maximum(np.abs(x), 1.0))
    free = ((x > sets.low + distance) & (x < sets.high - distance)).astype(np.float64)
    # A car's moves must sum to zero, which takes the mean out of its free coordinates.
    has_fixed_sum = ~sets.separable
    mean_weights = divide_or_zero(1.0, free.sum(1, keepdims=True)) * has_fixed_sum

    # Build the Gram matrix of the limits' rows, projected onto the free moves.
    if isinstance(game.limits, Capacity):
        squared_norms = free.sum(0)[full_limits]
        gram = -((mean_weights * free).T @ free)[np.ix_(full_limits, full_limits)]
        gram += np.diag(squared_norms)
    else:
        rows = np.array([game.limits.row(limit) * free for limit in full_limits])
        flat_rows = rows.reshape(len(full_limits), -1)
        agent_sums = rows.sum(2)
        squared_norms = (flat_rows**2).sum(1)
        gram = flat_rows @ flat_rows.T - (agent_sums * mean_weights.T) @ agent_sums.T

    scale = divide_or_zero(1.0, np.sqrt(squared_norms))
    return bool(np.linalg.eigvalsh(gram * scale * scale[:, None])[0] > 1e-9)


def _tolls_can_shift(
    game: Game, x: Floats, tolls: Floats, full_limits: NDArray[np.intp], margin: float
) -> bool:
    """Return whether the `tolls` of the `full_limits` (indices) can change with `x` still optimal.

    `x` is an equilibrium of `game` under `tolls`, which has an entry for every limit. They can
    change if the multipliers of the agents' own bounds can make up for the change, which linear
    programs decide. The result is also True if a program fails. A bound is active if `x` is within
    the relative `margin` of it.
    """
    from scipy import sparse
    from scipy.optimize import linprog, nnls

    tolled_gradient = game.tolled(tolls).game_map(x)
    gradient_sizes = np.abs(game.game_map(x))
    limit_rows = np.array([game.limits.row(limit) for limit in full_limits])

    # The unknowns are the changes in the tolls, and then in the multipliers of the active bounds.
    # Only a positive toll or multiplier can fall.
    can_fall = list(tolls[full_limits] > 0)
    toll_blocks = []
    bound_blocks = []
    for agent, action_set in enumerate(game.action_sets):
        basis = action_set.basis()
        index = (agent, slice(action_set.dimension))
        normals = basis @ _active_normals(action_set, x[index], margin).T
        if normals.size:
            multipliers = nnls(normals, -basis @ tolled_gradient[index])[0]
            can_fall += list(multipliers > 100 * margin * gradient_sizes[index].max())
        toll_blocks.append(basis @ limit_rows[:, agent, : action_set.dimension].T)
        bound_blocks.append(normals if normals.size else np.zeros((len(basis), 0)))

    # The effects of all changes on each agent's gradient must cancel.
    toll_effects = np.vstack(toll_blocks)
    toll_effects *= divide_or_zero(1.0, np.abs(toll_effects).max(0, initial=0.0))
    blocks: Any = [
        sparse.coo_array(toll_effects),
        sparse.block_diag(list(map(sparse.coo_array, bound_blocks))),
    ]
    A_eq: Any = sparse.hstack(blocks)
    b_eq = np.zeros(len(toll_effects))

    n_tolls = len(full_limits)
    max_changes = [1.0] * n_tolls + [np.inf] * (len(can_fall) - n_tolls)
    bounds = [
        (-max_change if may_fall else 0.0, max_change)
        for may_fall, max_change in zip(can_fall, max_changes, strict=True)
    ]

    # If the tolls can change at all, a random objective or its negative goes below zero.
    objective = np.zeros(len(can_fall))
    objective[:n_tolls] = np.random.default_rng(0).standard_normal(n_tolls)
    for sign in (1, -1):
        minimum = linprog(sign * objective, A_eq=A_eq, b_eq=b_eq, bounds=bounds).fun
        if minimum is None or minimum < -1e-6:
            return True
    return False


def _active_normals(action_set: ActionSet, action: Floats, margin: float) -> Floats:
    """Return the outward unit normals of the boundary of `action_set` at `action`, as rows.

    A face counts if `action` is within the relative `margin` of it. An interior point has no rows.
    """
    faces = action_set.faces()
    if faces is None:  # the set is a ball
        offset = action - action_set.centre
        is_on_sphere = norm(offset) >= (1 - margin) * action_set.radius
        return np.asarray((offset * divide_or_zero(1.0, action_set.radius))[None][is_on_sphere])
    size = np.abs(faces.normals) @ np.minimum(action_set.reach, np.maximum(np.abs(action), 1.0))
    return np.asarray(faces.normals[faces.slack(action) <= margin * size])
