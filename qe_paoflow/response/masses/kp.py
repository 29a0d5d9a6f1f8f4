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
        """Return ∂²E/∂k² [n, band] in ħ²/m_e along each of the unit vectors [n, 3], in rising order for each."""
        return np.linalg.eigvalsh(np.einsum("na,nb,abij->nij", directions, directions, self.second_order))


def expand_edge(bands: ModelBands, edge: Extremum, count: int | None = None) -> EdgeExpansion:
    """Return the k·p expansion, to second order, of the states that are degenerate with a band edge.

    With the edge's states D and the other states l, it is

        W_ab = ∂a ∂b H + Σ_l (∂a H |l⟩⟨l| ∂b H + ∂b H |l⟩⟨l| ∂a H) / (E - E_l).

    If `edge` was found on another version of the bands, give the `count` of its states. Those nearest to its energy are
    then taken.
    """
    series = bands.lattice_sum
    # An edge's k has four decimals, so give a point of high symmetry, such as (1/3, 1/3, 0), its exact place again.
    k = np.array(edge.k)
    symmetric_k = np.rint(24 * k) / 24  # 24ths include halves, thirds, quarters, sixths and eighths
    phases = series.phases(np.where(np.abs(k - symmetric_k) < 1e-4, symmetric_k, k)[None])[0]
    values, vectors = np.linalg.eigh(series.combined(phases[None])[edge.spin, 0])
    energies = bands.transform.energies(values)
    if count is None:
        edge_states = np.flatnonzero(np.abs(energies - energies[edge.band]) < DEGENERATE)
    else:
        edge_states = np.sort(np.argsort(np.abs(energies - edge.energy), kind="stable")[:count])
    other_states = np.setdiff1d(np.arange(len(values)), edge_states)

    # A derivative in k multiplies each term of H(R) by i R.
    first_factors = 1j * (series.vectors @ bands.structure.cell).T
    second_factors = (first_factors[:, None] * first_factors).reshape(9, -1)
    bras = vectors[:, edge_states].conj().T
    slopes = bras @ series.combined(first_factors * phases)[edge.spin] @ vectors  # ⟨D|∂a H|all⟩
    direct = bras @ series.combined(second_factors * phases)[edge.spin] @ vectors[:, edge_states]

    level = values[edge_states].mean()
    couplings = slopes[:, :, other_states]
    repulsion = np.einsum("aml,bnl->abmn", couplings / (level - values[other_states]), couplings.conj())
    second_order = direct.reshape(repulsion.shape) + repulsion + repulsion.swapaxes(0, 1)
    # The matrices are f(H), and at an extremum E'' = f(E)'' / f'(E).
    energy_slope = float(energy_slopes(bands, np.array([level]))[0])
    largest_slope = float(np.abs(np.linalg.eigvalsh(slopes[:, :, edge_states])).max())
    return EdgeExpansion(
        range(edge_states[0], edge_states[-1] + 1), second_order * energy_slope / HARTREE, largest_slope * energy_slope
    )
