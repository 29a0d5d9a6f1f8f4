"""The curvatures of the bands at an edge, by k·p theory within the model.

For the degenerate states D of an edge, the curvatures along a direction n are the eigenvalues of n·W·n, with

    W_ab = ∂a ∂b H + Σ_l (∂a H |l⟩⟨l| ∂b H + ∂b H |l⟩⟨l| ∂a H) / (E - E_l)      over the states l outside D.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.extrema import Extremum
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.response.states import energy_slopes
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.units import BOHR, HARTREE

LINEAR = 0.3 / BOHR  # eV bohr: bands that part with a larger slope are no parabolas


@dataclass(frozen=True, eq=False)
class EdgeExpansion:
    """The degenerate bands of an edge, to second order in k."""

    bands: range
    second_order: Complex  # W [3, 3, D, D], in ħ²/m_e
    largest_slope: float  # eV bohr

    @property
    def is_crossing(self) -> bool:
        """Whether the bands part linearly, as at a Dirac point."""
        return len(self.bands) > 1 and self.largest_slope > LINEAR

    def curvatures(self, directions: Real) -> Real:
        """Return the rising curvatures [n, band] along the unit vectors [n, 3], in ħ²/m_e."""
        return np.linalg.eigvalsh(np.einsum("na,nb,abij->nij", directions, directions, self.second_order))


def expand_edge(bands: ModelBands, edge: Extremum, count: int | None = None) -> EdgeExpansion:
    """Return the expansion of the states that are degenerate with an edge.

    If the edge was found on other bands, give the `count` of its states. Those nearest to its energy are then taken.
    """
    series = bands.lattice_sum
    # An edge's k has four decimals, so give a point of high symmetry, such as (1/3, 1/3, 0), its exact place again.
    k = np.array(edge.k)
    special = np.rint(24 * k) / 24
    phases = series.phases(np.where(np.abs(k - special) < 1e-4, special, k)[None])[0]
    values, vectors = np.linalg.eigh(series.combined(phases[None])[edge.spin, 0])
    energies = bands.transform.energies(values)
    if count is None:
        members = np.flatnonzero(np.abs(energies - energies[edge.band]) < DEGENERATE)
    else:
        members = np.sort(np.argsort(np.abs(energies - edge.energy), kind="stable")[:count])
    others = np.setdiff1d(np.arange(len(values)), members)

    # A derivative in k multiplies each term of H(R) by i R.
    first = 1j * (series.vectors @ bands.structure.cell).T
    second = (first[:, None] * first).reshape(9, -1)
    rows = vectors[:, members].conj().T
    slopes = rows @ series.combined(first * phases)[edge.spin] @ vectors
    direct = rows @ series.combined(second * phases)[edge.spin] @ vectors[:, members]

    level = values[members].mean()
    outward = slopes[:, :, others]
    repulsion = np.einsum("aml,bnl->abmn", outward / (level - values[others]), outward.conj())
    second_order = direct.reshape(repulsion.shape) + repulsion + repulsion.swapaxes(0, 1)
    # The matrices are f(H), and at an extremum E'' = f(E)'' / f'(E).
    stretch = float(energy_slopes(bands, np.array([level]))[0])
    largest_slope = float(np.abs(np.linalg.eigvalsh(slopes[:, :, members])).max())
    return EdgeExpansion(range(members[0], members[-1] + 1), second_order * stretch / HARTREE, largest_slope * stretch)
