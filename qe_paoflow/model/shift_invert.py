"""A few eigenpairs from the middle of the spectrum of a large Hermitian matrix.

The eigenvalues of H nearest to a shift σ are the outermost of (H - σ)⁻¹, which Lanczos' method finds first. The factors
of H - σ also tell how many eigenvalues lie below σ (Sylvester's law of inertia), so each band is known by its number.
SciPy's eigsh is not used: with its one starting vector it can miss copies of a degenerate level.

Each matrix here is a `scipy.sparse.csr_matrix` in eV.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint

RESIDUAL = 1e-5  # eV, of ‖Hx - Ex‖. The error of E is no larger, and mostly near its square.
TOO_NEAR = 1e-7  # eV: with an eigenvalue this close to the shift, rounding would decide on which side it counts
SPARE = 8  # vectors in a block, beyond those that are wanted
WORTH = 50  # rows of the matrix for each vector of a block, below which a full solver is as quick
NARROW = 8  # sparse factors pay if the band width, after reordering, is less than M over this


class Factors(NamedTuple):
    """What the triangular factors of H - σ give."""

    below: int  # the number of eigenvalues under the shift
    solve: Callable[[Complex], Complex]  # x -> (H - σ)⁻¹ x


def eigenpairs(matrix: Any, shift: float, first: int, count: int) -> tuple[Real, Complex]:
    """Return the `count` eigenvalues from number `first` on, which lie near `shift`, with their vectors as columns."""
    from scipy import linalg

    if matrix.shape[0] > WORTH * (count + SPARE):
        by_lanczos = _eigenpairs_by_lanczos(matrix, shift, first, count)
        if by_lanczos is not None:
            return by_lanczos
    values, vectors = linalg.eigh(matrix.toarray(), subset_by_index=(first, first + count - 1), overwrite_a=True)
    return values, vectors


def factorise(matrix: Any, shift: float) -> Factors:
    """Factorise H - σ, for σ = `shift`, and return the number of eigenvalues below σ and a solver of (H - σ) y = x.

    The factors are sparse if they will stay so, and otherwise dense.
    """
    factors = _sparse_factors(matrix, shift) if _is_narrow(matrix) else None
    return factors or _dense_factors(matrix, shift)


def _eigenpairs_by_lanczos(matrix: Any, shift: float, first: int, count: int) -> tuple[Real, Complex] | None:
    """Return `count` eigenvalues of a sparse H from number `first` on, and their vectors as columns.

    They are found by Lanczos' method on (H - shift)⁻¹. Return None if that fails, or if a residual is too large.
    """
    factors = factorise(matrix, shift)
    # Lanczos' method works outwards from the shift, so it must also find any states between that and the wanted ones.
    start = min(first, factors.below)
    stop = max(first + count, factors.below)
    try:
        nearest = _nearest_states(factors, matrix.shape[0], factors.below - start, stop - factors.below, matrix.dtype)
    except np.linalg.LinAlgError:  # the shift is an eigenvalue
        return None
    if nearest is None:
        return None
    wanted = slice(first - start, first - start + count)
    energies_from_shift, all_vectors = nearest
    values = energies_from_shift[wanted] + shift
    vectors = all_vectors[:, wanted]
    residuals = np.linalg.norm(matrix @ vectors - vectors * values, axis=0)
    return (values, vectors) if residuals.max() < 2 * RESIDUAL else None


def _nearest_states(factors: Factors, size: int, below: int, above: int, dtype: Any) -> tuple[Real, Complex] | None:
    """Return E - σ and the vectors [row, state] of the `below` states under σ and the `above` over it.

    This is the block form of Lanczos' method on A = (H - σ)⁻¹. A block has more vectors than there are wanted states,
    so no degeneracy hides one. The result is None if the basis grows to half the matrix before it converges.
    """
    width = below + above + SPARE
    block = np.linalg.qr(np.random.default_rng(0).normal(size=(size, width)).astype(dtype))[0]
    basis = block  # V, with orthonormal columns
    images = np.empty((size, 0), dtype)  # A V
    projected = np.empty((0, 0), dtype)  # V† A V
    while basis.shape[1] <= size / 2:
        new_images = factors.solve(block)
        new_columns = adjoint(adjoint(new_images) @ basis)  # V† A block, without a conjugate copy of all of V
        projected = np.block([[projected, new_columns[:-width]], [adjoint(new_columns)]])
        images = np.hstack([images, new_images])
        outside_basis = new_images - basis @ new_columns

        # θ approximates 1 / (E - σ). With rising E, the most negative θ come in reverse, and then the most positive.
        theta, y = np.linalg.eigh(projected)
        if np.abs(theta).max() > 1 / TOO_NEAR:
            return None
        wanted = [*reversed(range(below)), *reversed(range(len(theta) - above, len(theta)))]
        theta = theta[wanted]
        y = y[:, wanted]

        # The vector x = A V y / θ has the residual ‖Hx - Ex‖ = ‖(A - θ) V y‖ / θ².
        has_converged = np.linalg.norm(outside_basis @ y[-width:], axis=0) < RESIDUAL * theta**2
        on_right_sides = np.array_equal(theta < 0, np.arange(len(theta)) < below)
        if has_converged.all() and on_right_sides:
            vectors = images @ y
            return 1 / theta, vectors / np.linalg.norm(vectors, axis=0)

        # The next block is made orthogonal to the basis twice, since once leaves rounding errors that grow.
        block = np.linalg.qr(outside_basis)[0]
        block = np.linalg.qr(block - basis @ adjoint(adjoint(block) @ basis))[0]
        basis = np.hstack([basis, block])
    return None


def _is_narrow(matrix: Any) -> bool:
    """Return whether the rows can be ordered so that all elements lie near the diagonal, as those of a long wire do."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = matrix.shape[0]
    if matrix.nnz > 2 * size**2 / NARROW:
        return False
    new_place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    elements = matrix.tocoo()
    band_width = np.abs(new_place[elements.row] - new_place[elements.col]).max(initial=0)
    return bool(band_width < size / NARROW)


def _sparse_factors(matrix: Any, shift: float) -> Factors | None:
    """Return the sparse factors L U of H - σ, or None if a pivot on the diagonal vanishes."""
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    shifted = (matrix - shift * identity(matrix.shape[0])).tocsc()
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    # Only if rows and columns were reordered alike is U = D L†, whose diagonal has the signs of the eigenvalues.
    if not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    return Factors(int(np.sum(lu.U.diagonal().real < 0)), lu.solve)


def _dense_factors(matrix: Any, shift: float) -> Factors:
    """Return the dense factors H - σ = L D L†. D is tridiagonal, and L is triangular once its rows are reordered."""
    from scipy import linalg

    shifted = matrix.toarray(order="F")
    np.fill_diagonal(shifted, shifted.diagonal().real - shift)
    lower, d, order = linalg.ldl(shifted, overwrite_a=True, check_finite=False)
    diagonals = np.array([np.append(0, d.diagonal(1)), d.diagonal(), np.append(d.diagonal(-1), 0)])
    del shifted, d  # each is as large as L
    lower = lower[order]
    original_order = np.argsort(order)

    def solve(x: Complex) -> Complex:
        """Return (L†)⁻¹ D⁻¹ L⁻¹ x."""
        y = linalg.solve_triangular(lower, x[order], lower=True, check_finite=False)
        y = linalg.solve_banded((1, 1), diagonals, y, check_finite=False)
        y = linalg.solve_triangular(lower, y.conj(), "T", lower=True, check_finite=False).conj()
        return y[original_order]

    # D has as many negative eigenvalues as H - σ. The phases of its off-diagonal elements do not change them.
    values = linalg.eigvalsh_tridiagonal(diagonals[1].real, np.abs(diagonals[2, :-1]), lapack_driver="sterf")
    return Factors(int(np.sum(values < 0)), solve)
