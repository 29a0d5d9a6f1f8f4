"""The few bands of a large model that lie around its Fermi level."""

from dataclasses import dataclass, fields
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.model.bands import ModelBands, as_points
from qe_paoflow.model.shift_invert import eigenpairs, factorise
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.arguments import require_integer, require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import estimate_work, map_in_parallel

OFF_LEVEL = 1.2345e-3  # eV by which the solver's shift avoids the Fermi level, which may itself be an eigenvalue


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NearFermi(ModelBands):
    """Bands whose `eigenvalues` and `eigenstates` give only `count` consecutive ones.

    Attributes
    ----------
    first : tuple of int
        For each spin, the number of the lowest of them among all bands, counted from 0.
    count : int
    """

    shifts: tuple[float, ...]  # [spin], the Fermi level among the eigenvalues of `matrices`
    first: tuple[int, ...]
    count: int

    def __repr__(self) -> str:
        """Return a summary of one line."""
        return f"<NearFermi: {self.count} of {len(self.orbitals)} bands, from number {self.first[0]}>"

    def eigenvalues(self, k: ArrayLike) -> Real:
        """Return rising energies [spin, n, count] in eV on pw.x's scale, for crystal coordinates k [n, 3]."""
        return self._solve(k, rows=0)[0]

    def eigenstates(self, k: ArrayLike) -> tuple[Real, Complex]:
        """Return the energies [spin, n, count], and their orbital coefficients [spin, n, M, count]."""
        return self._solve(k, rows=len(self.orbitals))

    def complete(self, energies: Real) -> tuple[float, float]:
        """Return the lowest and highest energy in eV between which these few bands include every state of the model.

        `energies` [spin, n, count] are their values at some k-points. The margin keeps out a level whose degenerate
        partner may be missing.
        """
        first = np.array(self.first)
        has_bands_below = first > 0
        has_bands_above = first + self.count < len(self.orbitals)
        low = energies[has_bands_below, :, 0].max(initial=-inf) + DEGENERATE
        high = energies[has_bands_above, :, -1].min(initial=inf) - DEGENERATE
        return float(low), float(high)

    def _solve(self, k: ArrayLike, rows: int) -> tuple[Real, Complex]:
        """Return the energies [spin, n, count] at crystal k [n, 3], and the eigenvectors [spin, n, rows, count].

        `rows` is the number of orbitals, or 0 to save memory when no eigenvectors are wanted.
        """
        points = as_points(k)
        spins = len(self.first)

        def solve_one(task: tuple[int, ...]) -> tuple[Real, Complex]:
            """Return the eigenvalues and eigenvectors of one spin channel at one point."""
            spin, point = task
            matrix = self.lattice_sum.sparse_at(points[point], spin)
            values, vectors = eigenpairs(matrix, self.shifts[spin], self.first[spin], self.count)
            return values, vectors[:rows].astype(complex)

        tasks = list(np.ndindex(spins, len(points)))
        solutions = map_in_parallel(solve_one, tasks, estimate_work(len(tasks), len(self.orbitals)))
        values = np.reshape([values for values, _ in solutions], (spins, len(points), self.count))
        vectors = np.reshape([vectors for _, vectors in solutions], (spins, len(points), rows, self.count))
        return self.transform.energies(values), vectors


def near_fermi(model: Model, count: int, plain: bool = False) -> NearFermi:
    """Return only the bands around the Fermi level, with a solver that is far quicker for a large model.

    Parameters
    ----------
    model : Model
    count : int
        The number of bands. Half of them lie below the Fermi level at Γ.
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.

    Returns
    -------
    NearFermi
        With `eigenvalues(k)` [spin, n, count] in eV, `eigenstates(k)`, and `first`, the number of its lowest band.
    """
    require_type("model", model, Model)
    require_integer("count", count, "Give a positive number of bands", 1)
    bands = model.bands(plain)
    size = len(bands.orbitals)
    count = min(int(count), size)
    shifts = tuple(bands.transform(_dividing_levels(bands)).tolist())
    first = []
    for spin, shift in enumerate(shifts):
        below = factorise(bands.lattice_sum.sparse_at(np.zeros(3), spin), shift).below
        first.append(min(max(below - count // 2, 0), size - count))
    shared = {field.name: getattr(bands, field.name) for field in fields(bands)}
    return NearFermi(**shared, shifts=shifts, first=tuple(first), count=count)


def _dividing_levels(bands: ModelBands) -> Real:
    """Return an energy [spin] between the occupied and the empty states: the middle of the gap, if there is one."""
    edges = bands.edges
    levels = np.array(edges.fermi_levels)
    if edges.valence and edges.conduction and not np.ptp(levels):
        return np.full(len(levels), (edges.valence.energy + edges.conduction.energy) / 2 + OFF_LEVEL)
    return levels + bands.accuracy.deviation + OFF_LEVEL
