"""Exact answers for games whose map is affine, from its Jacobian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nash_env.arrays import Floats
from nash_env.equilibrium.variational import Field
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame

#: The most free coordinates for which the Jacobian is built as a dense matrix.
LARGEST = 2000


@dataclass(frozen=True, eq=False)
class Jacobian:
    """An affine map's derivative within the joint affine hull.

    `basis` (n, N·d) has orthonormal rows, each in the coordinates of the agent in `owner` (n,).
    """

    matrix: Floats
    basis: Floats
    owner: NDArray[np.int64]
    rounding: float

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The eigenvalues, rising, and eigenvectors of the symmetric part; rounding is cut to 0."""
        values, vectors = np.linalg.eigh((self.matrix + self.matrix.T) / 2)
        return np.where(np.abs(values) <= self.rounding, 0.0, values), vectors

    @property
    def modulus(self) -> float:
        """The largest m with (M(x) - M(y))·(x - y) >= m‖x - y‖² on the sets."""
        return float(self.spectrum[0].min(initial=np.inf))


def jacobian(field: Field, game: Game) -> Jacobian | None:
    """The Jacobian of an affine `field` on the game's sets, or None if it would be too large."""
    from scipy.linalg import block_diag

    sets = game.sets
    if sets.freedom.sum() > LARGEST:
        return None
    bases = [action_set.basis() for action_set in game.action_sets]
    owner = np.repeat(np.arange(game.n_agents), [len(basis) for basis in bases])
    basis = block_diag(*(np.pad(b, ((0, 0), (0, game.dimension - b.shape[1]))) for b in bases))
    # The charging map holds everywhere, so its differences need not be as short as a thin set.
    reach = sets.radius
    if isinstance(game, ChargingGame):
        reach = np.full_like(reach, sets.high.max())
    at_centre = field(sets.centre)
    columns = [
        (field(sets.centre + reach * direction.reshape(sets.shape)) - at_centre).ravel() / reach[i]
        for direction, i in zip(basis, owner, strict=True)
    ]
    matrix = basis @ np.reshape(columns, basis.shape).T
    shortest = reach[owner].min(initial=np.inf)
    size = np.abs(matrix).max(initial=0.0) + np.abs(at_centre).max() / shortest
    elsewhere = sets.sample(np.random.default_rng(0))
    slope = basis.T @ (matrix @ (basis @ (elsewhere - sets.centre).ravel()))
    surprise = sets.tangent(field(elsewhere) - at_centre).ravel() - slope
    if np.abs(surprise).max() > 1e-6 * size * sets.diameter.max():
        raise InputError(f"{game.name!r} is declared quadratic, but its game map is not affine.")
    return Jacobian(matrix, basis, owner, (1e-12 if game.exact_gradient else 1e-7) * size)


def is_monotone(field: Field, game: Game) -> bool:
    """Whether an affine `field` is shown to be monotone on the game's sets."""
    found = jacobian(field, game)
    return found is not None and found.modulus >= 0


def closed_form(game: Game) -> tuple[float, float] | None:
    """The modulus and Lipschitz constant on the whole space, if all cars share Q and C.

    The map then acts as Q + Qᵀ + (2/N)Cᵀ on differences between cars, and as that plus 2C on their
    mean.
    """
    if not (isinstance(game, ChargingGame) and game.wear.common and game.slope.common):
        return None
    blocks = [game.own_term.plus(game.slope, 2), game.own_term][: min(game.n_agents, 2)]
    modulus = min(block.plus(block.transposed()).eigenvalues().min() / 2 for block in blocks)
    return float(modulus), max(float(np.linalg.norm(b.matrices()[0], 2)) for b in blocks)


def is_unique(game: Game, equilibrium: Floats) -> bool | None:
    """Whether `equilibrium` is the only one, or None where that cannot be told exactly."""
    if isinstance(game, ChargingGame) and game.slope.common:
        own, slope = game.own_term, game.slope
        least = [term.plus(term.transposed()).eigenvalues().min() for term in (own, slope)]
        if least[0] > 1e-12 * np.abs(own.values).max() and least[1] >= 0:
            return True
    found = jacobian(game.game_map, game) if game.quadratic else None
    if found is None or found.modulus < 0:
        return None
    return True if found.modulus > 0 else _is_isolated(game, found, equilibrium)


def _is_isolated(game: Game, found: Jacobian, equilibrium: Floats) -> bool | None:
    """Decide, by linear programs, whether a monotone map's convex set of solutions is one point.

    x + εv solves too exactly when v is feasible and flat (sym(M)v = 0, M(x)·v = 0), and Mv is a
    combination of M(x) and the inward normals of the active faces.
    """
    from scipy.linalg import block_diag
    from scipy.optimize import linprog

    active = []
    for own_set, action in zip(game.action_sets, equilibrium, strict=True):
        if (faces := own_set.faces()) is None:
            return None
        slack = faces.offsets - faces.normals @ action[: own_set.dimension]
        normals = faces.normals[slack <= 1e-8 * own_set.diameter]
        active.append(np.pad(normals, ((0, 0), (0, game.dimension - own_set.dimension))))
    normals = block_diag(*active) @ found.basis.T
    values, vectors = found.spectrum
    flat = vectors[:, values == 0]
    pull = found.basis @ game.game_map(equilibrium).ravel()
    steepness = np.abs(found.matrix).max()
    length = np.linalg.norm(pull)
    pull = pull / length if length > 1e-7 * steepness * game.sets.diameter.max() else 0 * pull
    k, m = flat.shape[1], len(normals)
    # The unknowns: v = flat @ y, a multiplier for each active face, and one for M(x).
    turned = found.matrix @ flat / (steepness or 1.0)
    equal = np.block([[turned, normals.T, pull[:, None]], [pull @ flat, np.zeros(m + 1)]])
    within = np.hstack([normals @ flat, np.zeros((m, m + 1))])
    bounds = [(-1, 1)] * k + [(0, None)] * m + [(None, None)]
    aim = np.r_[np.random.default_rng(0).standard_normal(k), np.zeros(m + 1)]
    for sign in (1, -1):
        best = linprog(sign * aim, within, np.zeros(m), equal, np.zeros(len(equal)), bounds)
        if best.x is None:
            return None
        if sign * aim @ best.x < -1e-5:
            return False
    return True
