"""Null spaces and least-norm solutions of sparse, possibly dependent, equations."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from rtod_models.numeric import Array, Indices, Sparse, row_sizes

RANK_CUT = 1e-9
"""A singular value of a scaled matrix below this is zero."""

_DENSE_LIMIT = 300


def equilibrate(jacobian: Sparse, sizes: Array) -> tuple[Sparse, Array]:
    """A CSC Jacobian with its columns scaled by `sizes` and its rows by their largest terms, and those."""
    rows = row_sizes(jacobian, sizes)
    data = jacobian.data * np.repeat(sizes, np.diff(jacobian.indptr)) / rows[jacobian.indices]
    # A root at zero has an infinite slope; a steep one says the same and can be factorised.
    data = np.nan_to_num(data, nan=0.0, posinf=1e6, neginf=-1e6)
    return sparse.csc_array((data, jacobian.indices, jacobian.indptr), shape=jacobian.shape), rows


def split_space(matrix: Array, cut: float = RANK_CUT) -> tuple[Array, Array]:
    """Orthonormal bases of the row space and of the null space of a small, scaled, dense matrix."""
    if 0 in matrix.shape:
        return np.zeros((matrix.shape[1], 0)), np.eye(matrix.shape[1])
    _, values, right = np.linalg.svd(matrix, full_matrices=matrix.shape[0] < matrix.shape[1])
    rank = int(np.sum(values > cut))
    return right[:rank].T, right[rank:].T


def null_space(matrix: Sparse) -> Array:
    """An orthonormal basis of the null space of a scaled sparse matrix."""
    rows, columns = matrix.shape
    if max(rows, columns) <= _DENSE_LIMIT or not rows:
        return split_space(matrix.toarray())[1]
    # Inverse subspace iteration: this system damps a direction of singular value s by 1/(1 + (s/cut)²).
    blocks = [[RANK_CUT * sparse.eye_array(columns), matrix.T], [matrix, -RANK_CUT * sparse.eye_array(rows)]]
    factors = splu(sparse.block_array(blocks, format="csc"))
    random, width = np.random.default_rng(0), max(columns - rows, 0) + 4
    while True:
        basis = random.standard_normal((columns, min(width, columns)))
        for _ in range(2):
            basis = factors.solve(np.vstack([basis, np.zeros((rows, basis.shape[1]))]))[:columns]
            basis = np.linalg.qr(basis)[0]
        null = split_space(matrix @ basis)[1]
        if null.shape[1] < basis.shape[1] or width >= columns:
            return np.asarray(basis @ null)
        width *= 2


def responses(matrix: Sparse, dependent: Indices, independent: Indices) -> Array | None:
    """How every column moves with each independent one while the equations hold, by one sparse LU.

    None if the equations do not determine the dependent columns.
    """
    moves = np.zeros((matrix.shape[1], len(independent)))
    moves[independent] = np.eye(len(independent))
    if matrix.shape[0] != len(dependent):
        return None
    if len(dependent):
        try:
            factors = splu(matrix[:, dependent])
        except RuntimeError:
            return None
        if np.abs(factors.U.diagonal()).min() < RANK_CUT:
            return None
        moves[dependent] = -factors.solve(matrix[:, independent].toarray())
    return moves


def dependent_rows(matrix: Sparse) -> Indices:
    """Rows that can be left out because the others imply them."""
    combinations = null_space(sparse.csc_array(matrix.T))
    if not combinations.shape[1]:
        return np.zeros(0, dtype=np.intp)
    order = linalg.qr(combinations.T, mode="r", pivoting=True)[1]
    return np.sort(order[: combinations.shape[1]]).astype(np.intp)


def solve_normal(matrix: Sparse, right: Array, damping: float) -> Array:
    """(M Mᵀ + damping)⁻¹ right."""
    normal = sparse.csc_array(matrix @ matrix.T + damping * sparse.eye_array(matrix.shape[0]))
    return np.asarray(splu(normal).solve(right))
