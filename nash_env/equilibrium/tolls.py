"""Whether other tolls would support the same equilibrium."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nash_env.games.base import Game
from nash_env.games.limits import Capacity
from nash_env.numerics.arrays import Floats, norm, ratio
from nash_env.sets import ActionSet
from nash_env.sets.boxes import CutBox

#: The most coordinates for which the last resort, a linear program, is tried.
_LARGEST = 20_000


def are_unique(game: Game, x: Floats, tolls: Floats, tolerance: float) -> bool:
    """They are if any change in the full limits' tolls would move some agent."""
    limits, near = game.limits, max(10 * tolerance, 1e-8)
    full = np.flatnonzero(limits.excess(x) >= -near * limits.grain(x))
    if not full.size or _free_moves_pin_them(game, x, full, near):
        return True
    return x.size <= _LARGEST and not _can_shift(game, x, tolls, full, near)


def _free_moves_pin_them(game: Game, x: Floats, full: NDArray[np.intp], near: float) -> bool:
    """The quick case: the moves that touch no bound can change each full limit's usage alone."""
    sets = game.sets
    if not isinstance(sets, CutBox):
        return False
    margin = near * np.minimum(sets.reach, np.maximum(np.abs(x), 1.0))
    free = ((x > sets.low + margin) & (x < sets.high - margin)).astype(np.float64)
    share = ratio(1.0, free.sum(1, keepdims=True)) * ~sets.separable
    if isinstance(game.limits, Capacity):
        whole, gram = free.sum(0)[full], -((share * free).T @ free)[np.ix_(full, full)]
        gram += np.diag(whole)
    else:
        rows = np.array([game.limits.row(m) * free for m in full])
        flat, sums = rows.reshape(len(full), -1), rows.sum(2)
        whole, gram = (flat**2).sum(1), flat @ flat.T - (sums * share.T) @ sums.T
    unit = ratio(1.0, np.sqrt(whole))
    return bool(np.linalg.eigvalsh(gram * unit * unit[:, None])[0] > 1e-9)


def _can_shift(game: Game, x: Floats, tolls: Floats, full: NDArray[np.intp], near: float) -> bool:
    """Whether the bounds' own multipliers can make up for some change in the tolls."""
    from scipy import sparse
    from scipy.optimize import linprog, nnls

    pull, own_pull = game.tolled(tolls).game_map(x), np.abs(game.game_map(x))
    rows = np.array([game.limits.row(m) for m in full])
    by_tolls, by_bounds, slack = [], [], list(tolls[full] > 0)
    for agent, own in enumerate(game.action_sets):
        basis, part = own.basis(), (agent, slice(own.dimension))
        normals = basis @ _normals(own, x[part], near).T
        if normals.size:
            pushes = nnls(normals, -basis @ pull[part])[0]
            slack += list(pushes > 100 * near * own_pull[part].max())
        by_tolls.append(basis @ rows[:, agent, : own.dimension].T)
        by_bounds.append(normals if normals.size else np.zeros((len(basis), 0)))
    changes = np.vstack(by_tolls)
    changes *= ratio(1.0, np.abs(changes).max(0, initial=0.0))
    blocks: Any = [
        sparse.coo_array(changes),
        sparse.block_diag(list(map(sparse.coo_array, by_bounds))),
    ]
    balance: Any = sparse.hstack(blocks)
    most = [1.0] * len(full) + [np.inf] * (len(slack) - len(full))
    bounds = [(-top if free else 0.0, top) for free, top in zip(slack, most, strict=True)]
    aim = np.zeros(len(slack))
    aim[: len(full)] = np.random.default_rng(0).standard_normal(len(full))
    zeros = np.zeros(len(changes))
    found = (linprog(s * aim, A_eq=balance, b_eq=zeros, bounds=bounds).fun for s in (1, -1))
    return any(best is None or best < -1e-6 for best in found)


def _normals(own: ActionSet, action: Floats, near: float) -> Floats:
    """The outward unit normals of a set at one of its points, as rows."""
    if (faces := own.faces()) is None:
        offset = action - own.centre
        on_edge = norm(offset) >= (1 - near) * own.radius
        return np.asarray((offset * ratio(1.0, own.radius))[None][on_edge])
    size = np.abs(faces.normals) @ np.minimum(own.reach, np.maximum(np.abs(action), 1.0))
    return np.asarray(faces.normals[faces.slack(action) <= near * size])
