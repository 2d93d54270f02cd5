"""A d × d matrix for each agent, stored no larger than it needs to be."""

from dataclasses import dataclass

import numpy as np

from nash_env.errors import InputError
from nash_env.numerics.arrays import Floats


@dataclass(frozen=True)
class Coefficient:
    """`values` holds diagonals (1 or N, d) or matrices (1 or N, d, d)."""

    values: Floats

    @classmethod
    def read(cls, given: Floats, name: str, n: int, d: int) -> "Coefficient":
        """From a number (times the identity), one (d, d) matrix, or (N, d, d)."""
        if given.ndim == 0:
            return cls(np.full((1, d), given))
        if given.shape not in ((d, d), (n, d, d)):
            raise InputError(
                f"{name} must be a number, (d, d) = {(d, d)} or (N, d, d) = {(n, d, d)}, not "
                f"{given.shape}. For a diagonal, use numpy.diag."
            )
        matrices = given.reshape(-1, d, d)
        if (matrices == matrices[0]).all():
            matrices = matrices[:1]
        diagonals = np.diagonal(matrices, axis1=1, axis2=2)
        is_diagonal = np.count_nonzero(diagonals) == np.count_nonzero(matrices)
        return cls(diagonals.copy() if is_diagonal else matrices)

    @property
    def diagonal(self) -> bool:
        return self.values.ndim == 2

    @property
    def common(self) -> bool:
        """Whether all agents have the same matrix."""
        return len(self.values) == 1

    def matrices(self) -> Floats:
        """(1 or N, d, d)."""
        if self.diagonal:
            return self.values[:, :, None] * np.eye(self.values.shape[1])
        return self.values

    def times(self, x: Floats) -> Floats:
        """Each agent's matrix times its row of x (..., 1 or N, d)."""
        if self.diagonal:
            return self.values * x
        return (self.values @ x[..., None])[..., 0]

    def transposed(self) -> "Coefficient":
        return self if self.diagonal else Coefficient(np.swapaxes(self.values, 1, 2))

    def absolute(self) -> "Coefficient":
        return Coefficient(np.abs(self.values))

    def plus(self, other: "Coefficient", factor: float = 1.0) -> "Coefficient":
        """self + factor·other."""
        if self.diagonal and other.diagonal:
            return Coefficient(self.values + factor * other.values)
        return Coefficient(self.matrices() + factor * other.matrices())

    def steepest(self) -> float:
        """The largest singular value of any agent's matrix."""
        stretches = self.values if self.diagonal else np.linalg.svdvals(self.values)
        return float(np.abs(stretches).max())

    def eigenvalues(self) -> Floats:
        """Of symmetric matrices: (1 or N, d)."""
        return self.values if self.diagonal else np.linalg.eigvalsh(self.values).astype(np.float64)
