"""The parameter vector of a fit, as named blocks."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._parts.families.base import Family
from logisticdisc._typing import Array


@dataclass(frozen=True)
class ParameterLayout:
    """Where each parameter lies: first the family's, and then any of the objective's.

    Code that means the whole vector asks the layout, and never the family.

    Attributes
    ----------
    family : Family
        It has the leading blocks, such as "coefficients" and "thresholds".
    added : mapping
        The names of the parameters in each block that the objective adds, such as the
        "variances" of random effects. They multiply no column of the design, and users
        see them as the objective does.
    """

    family: Family
    added: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def n_added(self) -> int:
        """The number of parameters that the objective adds."""
        return sum(map(len, self.added.values()))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.columns)

    @cached_property
    def blocks(self) -> dict[str, Array]:
        """The indices of the parameters in each block."""
        blocks = self.family.blocks()
        start = self.family.size
        for name, members in self.added.items():
            blocks[name] = np.arange(start, start + len(members))
            start += len(members)
        return blocks

    @property
    def columns(self) -> Array:
        """The column of the design that each parameter multiplies, or -1 for none."""
        return self.padded(self.family.columns, fill=-1)

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Name the parameters, from the classes and the columns of the design."""
        added = [name for members in self.added.values() for name in members]
        return self.family.names(classes, columns) + added

    def of_family(self, theta: Array) -> Array:
        """Pick out the family's own parameters."""
        return theta[: self.family.size]

    def padded(self, values: Array, fill: float = 0) -> Array:
        """Extend a value, or a row, for each of the family's parameters to them all."""
        if not self.added:
            return values
        widths = [(0, self.n_added)] + [(0, 0)] * (values.ndim - 1)
        return np.pad(values, widths, constant_values=fill)

    def scale(self, stats: ColumnStats) -> Array:
        """Give the change in each parameter that moves a linear predictor by up to 1."""
        largest_values = np.concatenate([stats.extent, (1.0,)])
        return 1 / largest_values[self.columns]

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the matrix from working parameters to the user's; None for the identity."""
        matrix = self.family.reporting(basis)
        if matrix is None or not self.added:
            return matrix
        identity = sparse.identity(self.n_added)
        return sparse.csr_array(sparse.block_diag([matrix, identity]))

    def unit_rows(self, indices: Array) -> Array:
        """Give the rows of the identity matrix that pick out some parameters."""
        rows = np.zeros((len(indices), self.size))
        rows[np.arange(len(indices)), indices] = 1.0
        return rows
