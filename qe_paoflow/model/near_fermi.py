"""The few bands of a large model that lie around its Fermi level."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.model.bands import ModelBands, as_points
from qe_paoflow.model.shift_invert import eigenpairs, factorised
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.arguments import require_flag, require_integer, require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import mapped, work

OFF_LEVEL = 1.2345e-3  # eV: the Fermi level may itself be an eigenvalue


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NearFermi(ModelBands):
    """A model or interpolator whose `eigenvalues` and `eigenstates` give only `count` consecutive bands.

    Attributes
    ----------
    first : tuple of int
        For each spin, the number of the lowest of them among all bands, counted from 0.
    count : int
    """

    shifts: tuple[float, ...]  # [spin], among the eigenvalues of `matrices`
    first: tuple[int, ...]
    count: int

    def __repr__(self) -> str:
        return f"<NearFermi: {self.count} of {len(self.orbitals)} bands, from number {self.first[0]}>"

    def solved(self, k: ArrayLike, keep: Callable[[Complex], Complex]) -> tuple[Real, Complex]:
        points, spins = as_points(k), len(self.first)

        def one(task: tuple[int, ...]) -> tuple[Real, Complex]:
            spin, n = task
            matrix = self.lattice_sum.sparse_at(points[n], spin)
            values, vectors = eigenpairs(matrix, self.shifts[spin], self.first[spin], self.count)
            return values, keep(vectors)

        tasks = list(np.ndindex(spins, len(points)))
        solutions = zip(*mapped(one, tasks, work(len(tasks), len(self.orbitals))), strict=True)
        values, vectors = (np.reshape(parts, (spins, len(points), *parts[0].shape)) for parts in solutions)
        return self.transform.energies(values), vectors

    def eigenvalues(self, k: ArrayLike) -> Real:
        """[spin, n, count], rising energies in eV on pw.x's scale, for crystal coordinates k [n, 3]."""
        return self.solved(k, lambda vectors: vectors[:0].copy())[0]

    def eigenstates(self, k: ArrayLike) -> tuple[Real, Complex]:
        """The energies [spin, n, count], and their orbital coefficients [spin, n, M, count]."""
        return self.solved(k, lambda vectors: vectors.astype(complex))

    def complete(self, energies: Real) -> tuple[float, float]:
        """The range in eV within which no band is missing from energies [spin, n, count], nor a degenerate partner."""
        first = np.array(self.first)
        low = energies[first > 0, :, 0].max(initial=-inf) + DEGENERATE
        high = energies[first + self.count < len(self.orbitals), :, -1].min(initial=inf) - DEGENERATE
        return float(low), float(high)


def near_fermi(model: Model, count: int, plain: bool = False) -> NearFermi:
    """Only the bands around the Fermi level, from a solver that is far quicker for a large model.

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
    require_flag("plain", plain)
    require_integer("count", count, "Give a positive number of bands", 1)
    source = model.bands(plain)
    series = source.lattice_sum
    size, edges = len(source.orbitals), source.edges
    levels = model.fermi_levels + source.accuracy.deviation + OFF_LEVEL
    if edges and edges.valence and edges.conduction and not np.ptp(levels):
        levels[:] = (edges.valence.energy + edges.conduction.energy) / 2 + OFF_LEVEL
    count, shifts = min(int(count), size), tuple(source.transform(levels).tolist())
    below = [factorised(series.sparse_at(np.zeros(3), spin), shift).below for spin, shift in enumerate(shifts)]
    first = tuple(min(max(n - count // 2, 0), size - count) for n in below)
    shared = {field.name: getattr(source, field.name) for field in fields(source)}
    return NearFermi(**shared, shifts=shifts, first=first, count=count)
