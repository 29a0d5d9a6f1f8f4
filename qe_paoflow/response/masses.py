"""Effective masses at the band edges, by k·p theory within the model.

For the states D of an edge, the curvatures along a direction n are the eigenvalues of n·W·n, with

    W_ab = ∂a ∂b H + Σ_l (∂a H |l⟩⟨l| ∂b H + ∂b H |l⟩⟨l| ∂a H) / (E - E_l)      over the states l outside D.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.model.edges import band_edges
from qe_paoflow.model.extrema import Extremum
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.observables import between_bands, derivatives
from qe_paoflow.model.tight_binding import Interpolator, Model
from qe_paoflow.model.window import DEGENERATE, PROBES
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.units import BOHR, HARTREE

WARPED = 0.02  # a band whose curvatures are further than this from those of any tensor has none
LINEAR = 0.3 / BOHR  # eV bohr: bands that part with a larger slope are no parabolas
DOUBTFUL = 0.05
CUBIC = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 1, 1)])


@dataclass(frozen=True, eq=False)
class EffectiveMass:
    """The masses of one band at an edge, in electron masses. Those of holes are positive too.

    Attributes
    ----------
    edge : str
        "valence" or "conduction".
    extremum : Extremum
        The edge's energy, k-point and spin, with this band's number.
    tensor : array [3, 3] or None
        The cartesian mass tensor; zero across a vacuum. Degenerate bands are warped, and have none.
    directions : array [n, 3]
        Cartesian unit vectors: the tensor's principal axes, or else x, y, z, x+y and x+y+z.
    masses : array [n]
        Along each direction.
    """

    edge: str
    extremum: Extremum
    tensor: Real | None
    directions: Real
    masses: Real


def curvature_matrices(source: Model | Interpolator, cell: Real, edge: Extremum) -> tuple[range, Real, float]:
    """The bands D, W [3, 3, D, D] in eV bohr², and the largest slope among them."""
    series, k = source.matrices, np.array([edge.k])
    assert isinstance(series, LatticeSum)
    values, states = np.linalg.eigh(series.at(k)[edge.spin, 0])
    energies, r = source.transform.energies(values), (series.vectors @ cell).T
    inside = np.abs(energies - energies[edge.band]) < DEGENERATE
    factors = np.vstack([1j * r, -(r[:, None] * r).reshape(9, -1)])
    both = between_bands(states, derivatives(series, k, factors)[edge.spin, 0])[:, inside]
    out = both[:3, :, ~inside]
    second = np.einsum("aml,bnl->abmn", out / (values[edge.band] - values[~inside]), out.conj())
    w = both[3:, :, inside].reshape(second.shape) + second + second.swapaxes(0, 1)
    # The matrices are f(H), and at an extremum E'' = f(E)'' / f'(E).
    stretch = float(np.diff(source.transform.energies(values[edge.band] + np.array([-1e-6, 1e-6])))[0]) / 2e-6
    first, last = np.flatnonzero(inside)[[0, -1]]
    return range(first, last + 1), w * stretch, float(np.abs(np.linalg.eigvalsh(both[:3, :, inside])).max() * stretch)


def periodic_plane(model: Model) -> Real:
    """[d, 3], orthonormal rows that span the directions in which the bands disperse."""
    periodic = ~vacuum_axes(model.structure) & ~model.unsampled_axes
    return np.eye(3) if periodic.all() else np.linalg.svd(model.structure.cell[periodic], full_matrices=False)[2]


def masses_at(model: Model, source: Model | Interpolator, name: str, edge: Extremum) -> list[EffectiveMass]:
    """None if the bands cross there, as at a Dirac point."""
    bands, w, slope = curvature_matrices(source, model.structure.cell, edge)
    if len(bands) > 1 and slope > LINEAR:
        return []
    plane, sign = periodic_plane(model), -1 if name == "valence" else 1

    def along(vectors: Real) -> tuple[Real, Real]:
        """Unit vectors [n, 3], and the inverse masses [n, band] along them."""
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        return units, sign * np.linalg.eigvalsh(np.einsum("na,nb,abij->nij", units, units, w)) / HARTREE

    units, inverses = along((PROBES - 0.5)[:, : len(plane)] @ plane)
    terms = np.einsum("na,nb->nab", units @ plane.T, units @ plane.T).reshape(len(units), -1)
    fits, band_masses = np.linalg.lstsq(terms, inverses, rcond=1e-9)[0], []
    for n, band in enumerate(bands):
        own = Extremum(edge.energy, edge.k, edge.spin, band)
        if np.abs(terms @ fits[:, n] - inverses[:, n]).max() < WARPED * np.abs(inverses[:, n]).max():
            # Among equal masses, a slight bias picks the cartesian axes.
            bias = 1e-6 * np.abs(fits[:, n]).max() * (plane * np.arange(3)) @ plane.T
            values, axes = np.linalg.eigh(fits[:, n].reshape(len(plane), -1) + bias)
            axes, masses = axes.T @ plane, 1 / np.where(np.abs(values) < 1e-9, 1e-9, values)
            axes *= np.sign(axes[np.arange(len(axes)), np.abs(axes).round(6).argmax(axis=1)])[:, None]
            band_masses.append(EffectiveMass(name, own, axes.T * masses @ axes, axes, masses))
        else:
            within = CUBIC[np.abs(CUBIC @ plane.T @ plane - CUBIC).max(axis=1) < 1e-6]
            axes, values = along(within if len(within) >= len(plane) else plane)
            band_masses.append(EffectiveMass(name, own, None, axes, 1 / values[:, n]))
    return band_masses


def edge_masses(model: Model, plain: bool) -> list[EffectiveMass]:
    edges, source = band_edges(model, plain), model if plain else model.interpolator
    named = {"valence": edges.valence, "conduction": edges.conduction}
    return [mass for name, edge in named.items() if edge for mass in masses_at(model, source, name, edge)]


def mass_doubts(model: Model, masses: list[EffectiveMass], plain: bool) -> list[str]:
    """Which edges have no masses, and which masses the model and its interpolator disagree on."""
    edges, others, lines = band_edges(model, plain), edge_masses(model, not plain), []
    for name, edge in (("valence", edges.valence), ("conduction", edges.conduction)):
        own, other = ([mass.masses for mass in some if mass.edge == name] for some in (masses, others))
        if edge is None:
            lines.append(f"The model does not hold at the {name} band's edge. Run pw.x with more bands.")
        elif not own:
            lines.append(f"Bands cross at the {name} band's edge, as at a Dirac point, so it has no effective mass.")
        elif np.min(own) < 0:
            lines.append(f"The {name} band has a saddle at the edge that was found. Run pw.x on a denser grid.")
        elif np.shape(own) == np.shape(other) and (apart := np.abs(np.divide(other, own) - 1).max()) > DOUBTFUL:
            lines.append(
                f"The model's H(R) and its interpolator differ by up to {apart:.0%} in the {name} masses. If that "
                "matters, run pw.x on a denser grid."
            )
    return lines + ["The edges are those among pw.x's own k-points."] * (not edges.interpolated)
