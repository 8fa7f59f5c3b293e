"""Evaluate CasADi formulas on NumPy arrays, without CasADi's per-call conversions."""

from collections.abc import Sequence
from copy import copy
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rtod_models.model import Symbol

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any

# Passed to every IPOPT. A stray ipopt.opt in the working folder must not change a plant's targets.
QUIET_IPOPT = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.honor_original_bounds": "yes",
}


def column(symbols: Sequence[Symbol]) -> Symbol:
    """Stack scalars into a dense column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *symbols))


class _Compiled:
    def __init__(self, function: ca.Function, output: int) -> None:
        self.function = function
        self._buffer, self._run = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._result = np.zeros(function.nnz_out(output))
        self._given: bytes | None = None
        for i, argument in enumerate(self._arguments):
            self._buffer.set_arg(i, argument.data)
        self._buffer.set_res(output, self._result.data)

    def update(self, *arguments: Array | float) -> None:
        for slot, argument in zip(self._arguments, arguments, strict=True):
            slot[:] = argument
        # Several steps in a row often ask about the same point.
        if (given := b"".join(slot.data for slot in self._arguments)) != self._given:
            self._given = None
            self._run()
            self._given = given

    def _nonzeros(self, arguments: Sequence[Array | float]) -> Array:
        self.update(*arguments)
        return self._result.copy()


class VectorFunction(_Compiled):
    """A dense column as a function of arrays. Not thread-safe."""

    def __init__(self, arguments: Sequence[Symbol], result: Symbol) -> None:
        super().__init__(ca.Function("vector", list(arguments), [ca.densify(result)]), 0)

    def __call__(self, *arguments: Array | float) -> Array:
        return self._nonzeros(arguments)


class MatrixFunction(_Compiled):
    """One sparse output of a CasADi function, as a SciPy CSC array. Not thread-safe.

    Each call leaves in `other` the entries of the output that is `also` asked for.
    """

    def __init__(self, function: ca.Function, output: int = 0, *, also: int | None = None) -> None:
        super().__init__(function, output)
        self.other = np.zeros(0 if also is None else function.nnz_out(also))
        if also is not None:
            self._buffer.set_res(also, self.other.data)
        pattern = function.sparsity_out(output)
        self._shape = pattern.shape
        self._rows = np.array(pattern.row(), dtype=np.int32)
        self._starts = np.array(pattern.colind(), dtype=np.int32)
        self._pattern = sparse.csc_array((self._result, self._rows, self._starts), shape=self._shape)

    @classmethod
    def jacobian(cls, arguments: Sequence[Symbol], result: Symbol, by: Symbol) -> "MatrixFunction":
        return cls(ca.Function("jacobian", list(arguments), [ca.jacobian(result, by)]))

    def __call__(self, *arguments: Array | float) -> Sparse:
        return self.matrix(self._nonzeros(arguments))

    def matrix(self, entries: Array) -> Sparse:
        return with_entries(self._pattern, entries)

    def live(self) -> Sparse:
        """A matrix whose entries every call or `update` overwrites."""
        return self.matrix(self._result)

    def dense(self, *arguments: Array | float) -> Array:
        """Of a column."""
        return np.asarray(np.bincount(self._rows, self._nonzeros(arguments), self._shape[0]), dtype=float)

    def row(self, i: int, *arguments: Array | float) -> Array:
        at = np.flatnonzero(self._rows == i)
        columns = np.searchsorted(self._starts, at, side="right") - 1
        return np.asarray(np.bincount(columns, self._nonzeros(arguments)[at], self._shape[1]), dtype=float)


def with_entries(matrix: Sparse, entries: Array) -> Sparse:
    """A compressed matrix with other entries in the same places. SciPy's constructor would check those again."""
    changed = copy(matrix)
    changed.data, changed.indices, changed.indptr = entries, matrix.indices.copy(), matrix.indptr.copy()
    return changed


def row_sizes(jacobian: Sparse, column_sizes: Array) -> Array:
    """The largest term of each row of a CSC Jacobian, or 1 where a row has no finite, non-zero term."""
    with np.errstate(invalid="ignore"):
        terms = np.abs(jacobian.data) * np.repeat(column_sizes, np.diff(jacobian.indptr))
    sizes = np.zeros(jacobian.shape[0])
    np.maximum.at(sizes, jacobian.indices, np.where(np.isfinite(terms), terms, 0.0))
    return np.where(sizes > 0, sizes, 1.0)
