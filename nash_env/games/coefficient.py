"""A d × d matrix for each of N agents, stored no larger than it needs to be."""

from dataclasses import dataclass

import numpy as np

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats


@dataclass(frozen=True)
class Coefficient:
    """A d × d matrix for each of N agents, such as the Q or the C of a charging game.

    Attributes:
        values: the diagonals (1 or N, d) if all matrices are diagonal, and otherwise the matrices
            (1 or N, d, d). The first axis has length 1 if all agents have the same matrix.
    """

    values: Floats

    @classmethod
    def read(cls, array: Floats, name: str, n_agents: int, dimension: int) -> "Coefficient":
        """Build a coefficient from a number (times the identity), a (d, d) matrix, or (N, d, d).

        N is `n_agents` and d is `dimension`. One number or matrix serves all agents. An `array` of
        any other shape raises an InputError that calls the argument `name`.
        """
        if array.ndim == 0:
            return cls(np.full((1, dimension), array))
        common_shape = (dimension, dimension)
        full_shape = (n_agents, dimension, dimension)
        if array.shape not in (common_shape, full_shape):
            raise InputError(
                f"{name} must be a number, (d, d) = {common_shape} or (N, d, d) = {full_shape}, "
                f"not {array.shape}. For a diagonal, use numpy.diag."
            )

        matrices = array.reshape(-1, dimension, dimension)
        if (matrices == matrices[0]).all():
            matrices = matrices[:1]
        diagonals = np.diagonal(matrices, axis1=1, axis2=2)
        is_diagonal = np.count_nonzero(diagonals) == np.count_nonzero(matrices)
        return cls(diagonals.copy() if is_diagonal else matrices)

    @property
    def diagonal(self) -> bool:
        """Whether the matrices are diagonal, and `values` holds only their diagonals."""
        return self.values.ndim == 2

    @property
    def common(self) -> bool:
        """Whether all agents have the same matrix."""
        return len(self.values) == 1

    def matrices(self) -> Floats:
        """Return the full matrices, (1 or agents, d, d), even if only diagonals are stored."""
        if self.diagonal:
            return self.values[:, :, None] * np.eye(self.values.shape[1])
        return self.values

    def times(self, x: Floats) -> Floats:
        """Return each agent's matrix times that agent's row of `x`, (..., 1 or agents, d)."""
        if self.diagonal:
            return self.values * x
        return (self.values @ x[..., None])[..., 0]

    def transposed(self) -> "Coefficient":
        """Return a coefficient in which each agent's matrix is transposed."""
        return self if self.diagonal else Coefficient(np.swapaxes(self.values, 1, 2))

    def absolute(self) -> "Coefficient":
        """Return a new coefficient with the absolute value of every entry."""
        return Coefficient(np.abs(self.values))

    def plus(self, other: "Coefficient", factor: float = 1.0) -> "Coefficient":
        """Return self + factor·other as a new coefficient."""
        if self.diagonal and other.diagonal:
            return Coefficient(self.values + factor * other.values)
        return Coefficient(self.matrices() + factor * other.matrices())

    def largest_singular_value(self) -> float:
        """Return the largest singular value of any agent's matrix."""
        singular_values = self.values if self.diagonal else np.linalg.svdvals(self.values)
        return float(np.abs(singular_values).max())

    def eigenvalues(self) -> Floats:
        """Return the eigenvalues of each agent's matrix, (1 or agents, d), in no fixed order.

        The matrices must be symmetric, which is not checked.
        """
        return self.values if self.diagonal else np.linalg.eigvalsh(self.values).astype(np.float64)
