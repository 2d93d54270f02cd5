"""Exact tests of monotonicity and uniqueness for games whose map is affine, from its Jacobian."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nash_env.equilibrium.methods.variational import Field
from nash_env.errors import InputError
from nash_env.games.base import Game
from nash_env.games.charging import ChargingGame
from nash_env.numerics.arrays import Floats, Integers, divide_or_zero

#: The most free coordinates for which the Jacobian is built as a dense matrix.
MAX_FREE_COORDINATES = 2000
#: The most entries that the Jacobian's basis may have.
_MAX_BASIS_ENTRIES = 4 * 10**7
#: The rounding error of an exact map, as a share of the numbers that it is computed from.
_ROUNDING = 1e-14


class _Spectrum(NamedTuple):
    """The eigenvalues of a Jacobian's symmetric part, in coordinates that make its diagonal 1.

    That change of coordinates keeps the eigenvalues' signs.

    Attributes:
        values: the eigenvalues in rising order, with 0 for any that is within rounding of zero.
        vectors: their directions as columns, in the coordinates of the Jacobian's `basis`.
        is_precise: whether the rounding is small enough for each 0 to be believed.
    """

    values: Floats
    vectors: Floats
    is_precise: bool


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The derivative of an affine map, in the n directions in which the agents' actions can move.

    Attributes:
        matrix: the derivative in the coordinates of `basis`, (n, n).
        basis: orthonormal rows that span the affine hull of the joint set, (n, agents·d).
        owners: the agent whose action each row of `basis` moves, (n,).
        rounding: the rounding error of each entry of `matrix`. Each entry has a separate one, so
            that a steep coordinate hides nothing of a gentle coordinate.
        magnitudes: the size of the terms from which each entry was computed. An entry counts as
            zero only if its rounding is small beside this.
    """

    matrix: Floats
    basis: Floats
    owners: Integers
    rounding: Floats
    magnitudes: Floats

    def diagonal_blocks(self) -> "Jacobian":
        """Return a copy that keeps only each agent's Hessian in its own action, and 0 elsewhere."""
        same_agent = self.owners[:, None] == self.owners
        return replace(self, matrix=self.matrix * same_agent, rounding=self.rounding * same_agent)

    @cached_property
    def _spectrum(self) -> _Spectrum:
        """The eigenvalues and eigenvectors of (matrix + matrixᵀ)/2, once scaled to a unit diagonal.

        The values rise, and are 0 where within rounding of it. The vectors are columns, in the
        unscaled coordinates. The result also says whether rounding is small enough to trust each 0.
        """
        symmetric, rounding, magnitudes = (
            (array + array.T) / 2 for array in (self.matrix, self.rounding, self.magnitudes)
        )
        symmetric[np.abs(symmetric) <= rounding] = 0.0

        diagonal = np.maximum(np.abs(np.diagonal(symmetric)), np.diagonal(rounding))
        diagonal = np.maximum(diagonal, divide_or_zero(symmetric**2, diagonal).max(1, initial=0.0))
        scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        values, vectors = np.linalg.eigh(symmetric * scale * scale[:, None])
        vectors *= scale[:, None]

        # Carry the entries' rounding and magnitudes over to the eigenvalues.
        value_errors, value_magnitudes = (
            ((array @ np.abs(vectors)) * np.abs(vectors)).sum(0) for array in (rounding, magnitudes)
        )
        is_zero = np.abs(values) <= value_errors + _ROUNDING * np.abs(values).max(initial=0.0)
        is_precise = bool((value_errors <= 1e-9 * value_magnitudes)[is_zero].all())
        return _Spectrum(np.where(is_zero, 0.0, values), vectors, is_precise)

    @property
    def monotone(self) -> bool | None:
        """Whether the affine map with this Jacobian is monotone, or None if rounding hides that."""
        if (self._spectrum.values < 0).any():
            return False
        return True if self._spectrum.is_precise else None

    @property
    def least_monotone_direction(self) -> Floats:
        """The flat joint direction (agents·d,) along which the map is furthest from monotone."""
        return np.asarray(self._spectrum.vectors[:, 0] @ self.basis)

    @property
    def null_directions(self) -> Floats:
        """An orthonormal basis of the null space of matrix + matrixᵀ, as k columns, (n, k).

        A column holds the coefficients of a direction on the n rows of `basis`.
        """
        values, vectors, _ = self._spectrum
        return np.asarray(np.linalg.qr(vectors[:, values == 0])[0])

    @cached_property
    def modulus(self) -> float:
        """The modulus of monotonicity of the affine map M with this Jacobian, on the action sets.

        That is the largest m with (M(x) - M(y))·(x - y) >= m‖x - y‖². It is negative if M is not
        monotone, and infinite if no action can move.
        """
        values, vectors, _ = self._spectrum
        if (values > 0).all():
            # Use the inverse, since rounding in other eigenvalues cannot hide the largest one.
            inverse = (vectors / values) @ vectors.T
            return float(1 / np.linalg.eigvalsh(inverse)[-1]) if values.size else np.inf
        if values.min() == 0:
            return 0.0

        # If rounding hides the negative eigenvalue of the unscaled matrix, use the curvature along
        # the direction that the scaled matrix shows to be negative.
        unscaled = np.linalg.eigvalsh(self.matrix + self.matrix.T) / 2
        curvature = values[0] / (vectors[:, 0] @ vectors[:, 0])
        return float(unscaled[0] if unscaled[0] < -1e-9 * unscaled[-1] else curvature)


def compute_jacobian(field: Field, game: Game) -> Jacobian | None:
    """Compute the Jacobian of the affine `field` on the action sets of `game`.

    Return None if the matrix would be too large. Raise `InputError` if `field` is not affine.
    """
    from scipy.linalg import block_diag

    sets = game.sets
    centre = sets.centre
    free_coordinates = sets.freedom.sum()
    if (
        free_coordinates > MAX_FREE_COORDINATES
        or free_coordinates * centre.size > _MAX_BASIS_ENTRIES
    ):
        return None

    bases = [action_set.basis() for action_set in game.action_sets]
    owners = np.repeat(np.arange(game.n_agents), [len(rows) for rows in bases])
    basis = block_diag(
        *(np.pad(rows, ((0, 0), (0, game.dimension - rows.shape[1]))) for rows in bases)
    )
    steps = _difference_steps(game, bases)

    # Evaluate the field at the centre, at a test point, and one step along each basis direction.
    test_point = sets.sample(np.random.default_rng(0))
    points = [centre, test_point, *(centre + (steps[:, None] * basis).reshape(-1, *sets.shape))]
    values = np.array([field(x).ravel() for x in points])
    map_errors = np.abs(basis) @ np.array([game.map_error(x).ravel() for x in points]).T
    changes = basis @ (values[1:] - values[0]).T
    matrix = changes[:, 1:] / steps

    # Estimate the rounding of each entry from the size of the numbers behind it.
    sizes = np.abs(basis) @ (np.abs(values[1:]) + np.abs(values[0])).T
    sizes += (np.abs(matrix) @ (np.abs(basis) @ np.abs(centre).ravel()))[:, None]
    rounding = (_ROUNDING * sizes[:, 1:] + map_errors[:, :1] + map_errors[:, 2:]) / steps
    row_sizes = sizes.max(1)

    # If the field is affine, the matrix predicts its value at the test point.
    move = basis @ (test_point - centre).ravel()
    prediction_error = rounding @ np.abs(move) + map_errors[:, 1]
    allowed = 1e-6 * (np.abs(matrix) @ np.abs(move)) + 10 * prediction_error
    if (np.abs(changes[:, 0] - matrix @ move) > allowed + 10 * _ROUNDING * row_sizes).any():
        raise InputError(
            f"{game.name!r} is declared quadratic, but its game map is not affine. Build the game "
            "with quadratic=False."
        )
    return Jacobian(matrix, basis, owners, rounding, row_sizes[:, None] / steps)


def _difference_steps(game: Game, bases: list[Floats]) -> Floats:
    """Return how far to step from the sets' centre along each direction, to take a difference.

    `bases` holds each agent's directions as rows. The result is flat, with one step for each row.
    """
    if isinstance(game, ChargingGame):  # its map holds everywhere, however thin a car's set is
        return np.full(sum(map(len, bases)), min(game.sets.high.max(), game.energy.max()))
    rooms = [
        action_set.room(action_set.centre, directions)
        for action_set, directions in zip(game.action_sets, bases, strict=True)
    ]
    return 0.9 * np.concatenate(rooms)


def is_monotone(field: Field, game: Game) -> bool:
    """Return whether the affine `field` is proven monotone on the action sets of `game`.

    The result is also False if the game is too large to tell, or rounding hides the answer.
    """
    jacobian = compute_jacobian(field, game)
    return jacobian is not None and jacobian.monotone is True


def closed_form_constants(game: Game) -> tuple[float, float] | None:
    """Return the game map's modulus of monotonicity and Lipschitz constant on the whole space.

    Return None unless `game` is a charging game whose N cars share their wear matrix Q and their
    matrix C of price slopes. The map of such a game acts as Q + Qᵀ + (2/N)Cᵀ on differences between
    cars, and as that plus 2C on their mean.
    """
    if not (isinstance(game, ChargingGame) and game.wear.common and game.slope.common):
        return None
    blocks = [game.own_term.plus(game.slope, 2)]
    if game.n_agents > 1:
        blocks.append(game.own_term)
    modulus = min(block.plus(block.transposed()).eigenvalues().min() / 2 for block in blocks)
    return float(modulus), max(block.largest_singular_value() for block in blocks)


def is_unique(game: Game, equilibrium: Floats) -> bool | None:
    """Return whether the joint action `equilibrium` is the only equilibrium of `game`.

    True and False are both proven. The result is None if neither can be, as in a game whose map is
    not affine, or not monotone.
    """
    plain = game.plain
    if isinstance(plain, ChargingGame) and plain.slope.common:
        # With some wear and one C for all cars, the map is strongly monotone at any size.
        own_minimum, slope_minimum = (
            term.plus(term.transposed()).eigenvalues().min()
            for term in (plain.own_term, plain.slope)
        )
        if own_minimum > 1e-12 * np.abs(plain.own_term.values).max() and slope_minimum >= 0:
            return True

    jacobian = compute_jacobian(game.game_map, plain) if game.quadratic else None
    if jacobian is None or not jacobian.monotone:
        return None
    return True if jacobian.modulus > 0 else _is_isolated(game, jacobian, equilibrium)


def _is_isolated(game: Game, jacobian: Jacobian, equilibrium: Floats) -> bool | None:
    """Return whether `equilibrium` is the only one of `game`, by linear programs.

    The game map must be affine and monotone, with this `jacobian`. Return None if a set is curved,
    the game is too badly scaled, or a linear program fails.

    The solutions form a convex set. With x the equilibrium and M the map, x + εv is a solution too
    exactly when v is feasible and flat (sym(M)v = 0, M(x)·v = 0), and Mv is a combination of M(x)
    and the inward normals of the active faces. A limit that is fully used counts as such a face.
    """
    from scipy.optimize import linprog

    # The programs' tolerances are absolute, so a coordinate far gentler than the rest is lost.
    row_sizes = jacobian.magnitudes.max(1)
    if row_sizes.max() > 1e6 * row_sizes[row_sizes > 0].min(initial=np.inf):
        return None
    # Huge bounds that stand for "unbounded" must not set the scale of what counts as near.
    max_length = max(np.abs(equilibrium).max(), 1.0) * 10
    joint_normals = _active_normals(game, equilibrium, max_length)
    if joint_normals is None:
        return None
    normals = joint_normals @ jacobian.basis.T
    null_directions = jacobian.null_directions

    # Scale M(x) to length 1, or to zero if it is only noise.
    gradient = jacobian.basis @ game.game_map(equilibrium).ravel()
    steepness = np.abs(jacobian.matrix).max()
    length = np.linalg.norm(gradient)
    noise = 1e-7 * steepness * min(game.sets.diameter.max(), max_length)
    gradient = gradient / length if length > noise else 0 * gradient

    # The unknowns are y, with v = null_directions @ y, a multiplier for each active face, and a
    # multiplier for M(x).
    n_null = null_directions.shape[1]
    n_faces = len(normals)
    map_changes = jacobian.matrix @ null_directions / (steepness or 1.0)
    A_eq = np.block(
        [
            [map_changes, normals.T, gradient[:, None]],
            [gradient @ null_directions, np.zeros(n_faces + 1)],
        ]
    )
    A_ub = np.hstack([normals @ null_directions, np.zeros((n_faces, n_faces + 1))])
    bounds = [(-1, 1)] * n_null + [(0, None)] * n_faces + [(None, None)]

    # If any y other than zero is allowed, a random objective or its negative goes below zero.
    objective = np.r_[np.random.default_rng(0).standard_normal(n_null), np.zeros(n_faces + 1)]
    for sign in (1, -1):
        result = linprog(
            sign * objective, A_ub, np.zeros(n_faces), A_eq, np.zeros(len(A_eq)), bounds
        )
        if result.x is None:
            return None
        if sign * objective @ result.x < -1e-5:
            return False
    return True


def _active_normals(game: Game, x: Floats, max_length: float) -> Floats | None:
    """Return the outward normals of the faces and shared limits that the joint action `x` touches.

    They are rows, (faces, agents·d). Return None if an action set is curved. Touching is judged
    relative to a set's diameter, or to `max_length` if that is smaller.
    """
    from scipy.linalg import block_diag

    normals_by_agent = []
    for action_set, action in zip(game.action_sets, x, strict=True):
        faces = action_set.faces()
        if faces is None:
            return None
        slack = faces.offsets - faces.normals @ action[: action_set.dimension]
        normals = faces.normals[slack <= 1e-8 * np.minimum(action_set.diameter, max_length)]
        padding = game.dimension - action_set.dimension
        normals_by_agent.append(np.pad(normals, ((0, 0), (0, padding))))

    limits = game.limits
    rows = [block_diag(*normals_by_agent)]
    is_full = limits.excess(x) >= -1e-8 * limits.rounding_scale(x)
    for row in map(limits.row, np.flatnonzero(is_full).tolist()):
        rows.append(row.ravel() / (np.linalg.norm(row) or 1.0))
    return np.vstack(rows)
