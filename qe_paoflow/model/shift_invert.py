"""A few eigenpairs from the middle of the spectrum of a large Hermitian matrix.

The eigenvalues of H nearest to σ are the outermost of (H - σ)⁻¹, which Lanczos' method finds first. The factors of
H - σ also tell how many eigenvalues lie below σ (Sylvester's law of inertia), so each band is known by its number.
SciPy's eigsh is not used: with its one starting vector it can miss copies of a degenerate level.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qe_paoflow.support.arrays import Complex, Real

RESIDUAL = 1e-5  # eV, of ‖Hx - Ex‖. The error of E is no larger, and mostly near its square.
TOO_NEAR = 1e-7  # eV: with an eigenvalue this close to the shift, rounding would decide on which side it counts
SPARE = 8  # vectors in a block, beyond those that are wanted
WORTH = 50  # rows of the matrix for each vector of a block, below which a full solver is as quick
NARROW = 8  # sparse factors pay if the band width, after reordering, is less than M over this


class Factors(NamedTuple):
    below: int  # the number of eigenvalues under the shift
    solve: Callable[[Complex], Complex]  # x -> (H - σ)⁻¹ x


def is_narrow(matrix: Any) -> bool:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = matrix.shape[0]
    if matrix.nnz > 2 * size**2 / NARROW:
        return False
    place, entries = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True)), matrix.tocoo()
    return bool(np.abs(place[entries.row] - place[entries.col]).max(initial=0) < size / NARROW)


def sparse_factors(matrix: Any, shift: float) -> Factors | None:
    """None if a pivot on the diagonal vanishes."""
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    shifted = (matrix - shift * identity(matrix.shape[0])).tocsc()
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return Factors(int(np.sum(lu.U.diagonal().real < 0)), lu.solve) if np.array_equal(lu.perm_r, lu.perm_c) else None


def dense_factors(matrix: Any, shift: float) -> Factors:
    """H - σ = L D L†, where D has blocks of one or two rows and L is triangular once its rows are reordered."""
    from scipy import linalg

    shifted = matrix.toarray(order="F")
    np.fill_diagonal(shifted, shifted.diagonal().real - shift)
    lower, d, order = linalg.ldl(shifted, overwrite_a=True, check_finite=False)
    bands = np.array([np.append(0, d.diagonal(1)), d.diagonal(), np.append(d.diagonal(-1), 0)])
    del shifted, d
    lower, back = lower[order], np.argsort(order)

    def solve(x: Complex) -> Complex:
        y = linalg.solve_triangular(lower, x[order], lower=True, check_finite=False)
        y = linalg.solve_banded((1, 1), bands, y, check_finite=False)
        return linalg.solve_triangular(lower, y.conj(), "T", lower=True, check_finite=False).conj()[back]

    values = linalg.eigvalsh_tridiagonal(bands[1].real, np.abs(bands[2, :-1]), lapack_driver="sterf")
    return Factors(int(np.sum(values < 0)), solve)


def factorised(matrix: Any, shift: float) -> Factors:
    """For a SciPy CSR matrix."""
    return (sparse_factors(matrix, shift) if is_narrow(matrix) else None) or dense_factors(matrix, shift)


def nearest(factors: Factors, size: int, below: int, above: int, dtype: Any) -> tuple[Real, Complex] | None:
    """E - σ and the vectors [row, state] of the `below` states under σ and the `above` over it, by block Lanczos.

    A block is larger than the number of states, so no degeneracy hides one. None if it does not converge in time.
    """
    width = below + above + SPARE
    block = np.linalg.qr(np.random.default_rng(0).normal(size=(size, width)).astype(dtype))[0]
    basis, images, projected = block, np.empty((size, 0), dtype), np.empty((0, 0), dtype)
    while basis.shape[1] <= size / 2:
        new = factors.solve(block)
        column = (new.conj().T @ basis).conj().T
        projected = np.block([[projected, column[:-width]], [column.conj().T]])
        images, rest = np.hstack([images, new]), new - basis @ column
        theta, y = np.linalg.eigh(projected)
        if np.abs(theta).max() > 1 / TOO_NEAR:
            return None
        wanted = np.r_[below - 1 : -1 : -1, len(theta) - 1 : len(theta) - above - 1 : -1].astype(int)
        theta, y = theta[wanted], y[:, wanted]
        # For x = (H - σ)⁻¹ V y / θ, the residual is that of the Ritz pair (θ, V y) over θ².
        settled = np.linalg.norm(rest @ y[-width:], axis=0) < RESIDUAL * theta**2
        if settled.all() and np.array_equal(theta < 0, np.arange(len(theta)) < below):
            vectors = images @ y
            return 1 / theta, vectors / np.linalg.norm(vectors, axis=0)
        block = np.linalg.qr(rest)[0]
        block = np.linalg.qr(block - basis @ (block.conj().T @ basis).conj().T)[0]
        basis = np.hstack([basis, block])
    return None


def eigenpairs(matrix: Any, shift: float, first: int, count: int) -> tuple[Real, Complex]:
    """The eigenvalues number `first` to `first + count - 1` of a CSR matrix, which lie near `shift`, with vectors."""
    from scipy import linalg

    size = matrix.shape[0]
    if size > WORTH * (count + SPARE):
        factors = factorised(matrix, shift)
        start, stop = min(first, factors.below), max(first + count, factors.below)
        try:
            eigensystem = nearest(factors, size, factors.below - start, stop - factors.below, matrix.dtype)
        except np.linalg.LinAlgError:  # the shift is an eigenvalue
            eigensystem = None
        if eigensystem:
            values, vectors = (array[..., first - start : first - start + count] for array in eigensystem)
            if np.linalg.norm(matrix @ vectors - vectors * (values + shift), axis=0).max() < 2 * RESIDUAL:
                return values + shift, vectors
    values, vectors = linalg.eigh(matrix.toarray(), subset_by_index=(first, first + count - 1), overwrite_a=True)
    return values, vectors
