"""Exact answers for games whose map is affine, from its Jacobian."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nash_env.equilibrium.methods.variational import Field
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, ratio

#: The most free coordinates for which the Jacobian is built as a dense matrix.
LARGEST = 2000
_MOST_ENTRIES = 4 * 10**7
#: The rounding of an exact map, as a share of the numbers that it is made from.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Jacobian:
    """An affine map's derivative within the joint affine hull.

    `basis` (n, N·d) has orthonormal rows, each in the coordinates of the agent in `owner` (n,).
    Each entry has its own `rounding`, so that a steep coordinate hides nothing of a gentle one,
    and its `size`, beside which that rounding must be small if the entry is to count as zero.
    """

    matrix: Floats
    basis: Floats
    owner: NDArray[np.int64]
    rounding: Floats
    size: Floats

    def own_blocks(self) -> "Jacobian":
        """Each agent's Hessian in its own action."""
        own = self.owner[:, None] == self.owner
        return replace(self, matrix=self.matrix * own, rounding=self.rounding * own)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats, bool]:
        """The symmetric part, in coordinates that make its diagonal 1, which keeps its signs.

        Gives its eigenvalues with rounding cut to 0, their directions as columns in `basis`, and
        whether each 0 is precise enough to be believed.
        """
        symmetric, rounding, size = ((a + a.T) / 2 for a in (self.matrix, self.rounding, self.size))
        symmetric[np.abs(symmetric) <= rounding] = 0.0
        diagonal = np.maximum(np.abs(np.diagonal(symmetric)), np.diagonal(rounding))
        diagonal = np.maximum(diagonal, ratio(symmetric**2, diagonal).max(1, initial=0.0))
        unit = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        values, vectors = np.linalg.eigh(symmetric * unit * unit[:, None])
        vectors *= unit[:, None]
        blur, whole = (((a @ np.abs(vectors)) * np.abs(vectors)).sum(0) for a in (rounding, size))
        flat = np.abs(values) <= blur + _ROUNDING * np.abs(values).max(initial=0.0)
        return np.where(flat, 0.0, values), vectors, bool((blur <= 1e-9 * whole)[flat].all())

    @property
    def monotone(self) -> bool | None:
        """None if rounding hides the answer."""
        values, _, precise = self._spectrum
        return False if (values < 0).any() else True if precise else None

    @property
    def weakest(self) -> Floats:
        """The joint direction (N·d,) along which the map is furthest from monotone."""
        return np.asarray(self._spectrum[1][:, 0] @ self.basis)

    @property
    def flat(self) -> Floats:
        """Orthonormal columns, in `basis`, that span where the symmetric part vanishes."""
        values, vectors, _ = self._spectrum
        return np.asarray(np.linalg.qr(vectors[:, values == 0])[0])

    @cached_property
    def modulus(self) -> float:
        """The largest m with (M(x) - M(y))·(x - y) >= m‖x - y‖² on the sets."""
        values, vectors, _ = self._spectrum
        if (values > 0).all():  # from the inverse, whose largest eigenvalue no other can hide
            inverse = (vectors / values) @ vectors.T
            return float(1 / np.linalg.eigvalsh(inverse)[-1]) if values.size else np.inf
        if values.min() == 0:
            return 0.0
        plain = np.linalg.eigvalsh(self.matrix + self.matrix.T) / 2
        witness = values[0] / (vectors[:, 0] @ vectors[:, 0])
        return float(plain[0] if plain[0] < -1e-9 * plain[-1] else witness)


def jacobian(field: Field, game: Game) -> Jacobian | None:
    """The Jacobian of an affine `field` on the game's sets, or None if it would be too large."""
    from scipy.linalg import block_diag

    sets, centre = game.sets, game.sets.centre
    if sets.freedom.sum() > LARGEST or sets.freedom.sum() * centre.size > _MOST_ENTRIES:
        return None
    bases = [action_set.basis() for action_set in game.action_sets]
    owner = np.repeat(np.arange(game.n_agents), [len(basis) for basis in bases])
    basis = block_diag(*(np.pad(b, ((0, 0), (0, game.dimension - b.shape[1]))) for b in bases))
    if isinstance(game, ChargingGame):  # its map holds everywhere, however thin a car's set is
        reach = np.full(len(basis), min(sets.high.max(), game.energy.max()))
    else:
        pairs = zip(game.action_sets, bases, strict=True)
        reach = 0.9 * np.concatenate([own.room(own.centre, ways) for own, ways in pairs])
    elsewhere = sets.sample(np.random.default_rng(0))
    places = [centre, elsewhere, *(centre + (reach[:, None] * basis).reshape(-1, *sets.shape))]
    values = np.array([field(x).ravel() for x in places])
    blurs = np.abs(basis) @ np.array([game.map_error(x).ravel() for x in places]).T
    changes = basis @ (values[1:] - values[0]).T
    matrix = changes[:, 1:] / reach
    sizes = np.abs(basis) @ (np.abs(values[1:]) + np.abs(values[0])).T
    sizes += (np.abs(matrix) @ (np.abs(basis) @ np.abs(centre).ravel()))[:, None]
    rounding = (_ROUNDING * sizes[:, 1:] + blurs[:, :1] + blurs[:, 2:]) / reach
    terms = sizes.max(1)
    way = basis @ (elsewhere - centre).ravel()
    allowed = 1e-6 * (np.abs(matrix) @ np.abs(way)) + 10 * (rounding @ np.abs(way) + blurs[:, 1])
    if (np.abs(changes[:, 0] - matrix @ way) > allowed + 10 * _ROUNDING * terms).any():
        raise InputError(f"{game.name!r} is declared quadratic, but its game map is not affine.")
    return Jacobian(matrix, basis, owner, rounding, terms[:, None] / reach)


def is_monotone(field: Field, game: Game) -> bool:
    """Whether an affine `field` is shown to be monotone on the game's sets."""
    found = jacobian(field, game)
    return found is not None and found.monotone is True


def closed_form(game: Game) -> tuple[float, float] | None:
    """The modulus and Lipschitz constant on the whole space, if all cars share Q and C.

    The map then acts as Q + Qᵀ + (2/N)Cᵀ on differences between cars, and as that plus 2C on their
    mean.
    """
    if not (isinstance(game, ChargingGame) and game.wear.common and game.slope.common):
        return None
    blocks = [game.own_term.plus(game.slope, 2), game.own_term][: min(game.n_agents, 2)]
    modulus = min(block.plus(block.transposed()).eigenvalues().min() / 2 for block in blocks)
    return float(modulus), max(block.steepest() for block in blocks)


def is_unique(game: Game, equilibrium: Floats) -> bool | None:
    """Whether `equilibrium` is the only one, or None where that cannot be told exactly."""
    if isinstance(plain := game.plain, ChargingGame) and plain.slope.common:
        own, slope = plain.own_term, plain.slope
        least = [term.plus(term.transposed()).eigenvalues().min() for term in (own, slope)]
        if least[0] > 1e-12 * np.abs(own.values).max() and least[1] >= 0:
            return True
    found = jacobian(game.game_map, plain) if game.quadratic else None
    if found is None or not found.monotone:
        return None
    return True if found.modulus > 0 else _is_isolated(game, found, equilibrium)


def _is_isolated(game: Game, found: Jacobian, equilibrium: Floats) -> bool | None:
    """Decide, by linear programs, whether a monotone map's convex set of solutions is one point.

    x + εv solves too exactly when v is feasible and flat (sym(M)v = 0, M(x)·v = 0), and Mv is a
    combination of M(x) and the inward normals of the active faces, among which are full limits.
    """
    from scipy.linalg import block_diag
    from scipy.optimize import linprog

    # The programs' tolerances are absolute, so a coordinate far gentler than the rest is lost.
    sizes = found.size.max(1)
    if sizes.max() > 1e6 * sizes[sizes > 0].min(initial=np.inf):
        return None
    # Bounds that stand for none must not set the scale of what is near.
    active, size = [], max(np.abs(equilibrium).max(), 1.0) * 10
    for own_set, action in zip(game.action_sets, equilibrium, strict=True):
        if (faces := own_set.faces()) is None:
            return None
        slack = faces.offsets - faces.normals @ action[: own_set.dimension]
        normals = faces.normals[slack <= 1e-8 * np.minimum(own_set.diameter, size)]
        active.append(np.pad(normals, ((0, 0), (0, game.dimension - own_set.dimension))))
    limits, rows = game.limits, [block_diag(*active)]
    full = limits.excess(equilibrium) >= -1e-8 * limits.grain(equilibrium)
    for row in map(limits.row, np.flatnonzero(full).tolist()):
        rows.append(row.ravel() / (np.linalg.norm(row) or 1.0))
    normals = np.vstack(rows) @ found.basis.T
    flat, pull = found.flat, found.basis @ game.game_map(equilibrium).ravel()
    steepness = np.abs(found.matrix).max()
    length = np.linalg.norm(pull)
    noise = 1e-7 * steepness * min(game.sets.diameter.max(), size)
    pull = pull / length if length > noise else 0 * pull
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
