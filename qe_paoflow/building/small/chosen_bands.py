"""pw.x's bands on the orbitals of a small model, at the k-points that the model's own symmetry leaves distinct.

With B the projections on the whole basis, and C the rows that make the chosen orbitals out of that basis, the
amplitudes of the bands on the chosen orbitals are A = C B.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.fourier import to_real_space
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.sampling import Sampling, make_sampling
from qe_paoflow.building.small.subgroup import Subgroup, selection_subgroup
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.projection.selected_weights import in_wannier_convention
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import adjoint


@dataclass(frozen=True, eq=False)
class ChosenBands:
    """One spin channel. Energies are in eV from pw.x's Fermi level or highest occupied state."""

    selection: Selection
    sampling: Sampling | None  # the run's grid, with the orbitals' own sites; None for a band path
    sites: Integer  # [orbital], the index of its site among those
    subgroup: Subgroup
    kpoints: Real  # [k, 3], the subgroup's irreducible points, in crystal coordinates
    a: Complex  # [k, orbital, band], the amplitudes A
    energies: Real  # [k, band]
    gap: float  # from 0 up to the first empty state

    @property
    def size(self) -> int:
        """Return the number of chosen orbitals."""
        return int(self.a.shape[1])

    @property
    def weights(self) -> Real:
        """Return the share [k, band] of each state that lies on the chosen orbitals."""
        return np.sum(np.abs(self.a) ** 2, axis=1)

    @property
    def b(self) -> Complex:
        """Return A. For a small model it takes the place of the projections B."""
        return self.a

    def symmetrised(self, matrices: Complex) -> Complex:
        """Return matrices [k, orbital, orbital], averaged over the operations that leave each k in place."""
        return self.subgroup.symmetrised(matrices)

    def to_real_space(self, matrices: Complex) -> LatticeSum:
        """Return the Fourier series H(R) of matrices [spin, k, orbital, orbital] at the irreducible points."""
        assert self.sampling is not None
        grids = self.sampling.grids  # one, unless a shifted grid needs turned copies to have the crystal's symmetry
        on_all_grids = np.array([self.subgroup.on_grid(channel) for channel in matrices])
        series = [
            to_real_space(on_grid, replicas, self.sites)
            for on_grid, (_, replicas) in zip(np.split(on_all_grids, len(grids), axis=1), grids, strict=True)
        ]
        return sum(series[1:], series[0])

    def place(self, k: int) -> str:
        """Return the k-point with this index as text for a message, with coordinates from -1/2 to 1/2."""
        point = self.kpoints[k] - np.ceil(self.kpoints[k] - 0.5 - 1e-9)
        return f"k = ({', '.join(f'{x:.3f}' for x in point + 0.0)})"


def chosen_bands(bands: ProjectedBands, selection: Selection) -> list[ChosenBands]:
    """Return pw.x's bands with their amplitudes on the selected orbitals, for each spin channel."""
    run = bands.run
    # Several orbitals share a site, which is an atom, the centre of a bond or a void.
    centres = np.array([run.structure.positions[orbital.atom] + orbital.offset for orbital in selection.orbitals])
    _, first_on_site, sites = np.unique(centres.round(6), axis=0, return_index=True, return_inverse=True)
    sampling = None if bands.sampling is None else make_sampling(run, centres[first_on_site])

    # The selection may have less symmetry than the crystal. So unfold the whole grid, and then reduce it again.
    mappings = [mapping for mapping, _ in sampling.grids] if sampling else []
    kpoints, amplitudes, energies = amplitudes_on_grids(bands, selection, mappings)
    subgroup = selection_subgroup(selection, bands.representation, kpoints, [mapping.grid for mapping in mappings])
    irreducible = subgroup.points
    gap = bands.window.edge - run.bands.reference
    return [
        ChosenBands(
            selection, sampling, sites.ravel(), subgroup, kpoints[irreducible], a[irreducible], levels[irreducible], gap
        )
        for a, levels in zip(amplitudes, energies, strict=True)
    ]


def amplitudes_on_grids(
    bands: ProjectedBands, selection: Selection, mappings: Sequence[GridMap]
) -> tuple[Real, Complex, Real]:
    """Return k-points [k, 3], the amplitudes A [spin, k, orbital, band], and energies from the Fermi level.

    The points are all those of one grid after another. With no grid they are the run's own, as on a band path.
    """
    kpoints = bands.run.bands.kpoints
    projections = bands.b
    energies = bands.energies - bands.run.bands.reference
    if mappings:
        symmetry = bands.representation
        kpoints = np.concatenate([mapping.grid.points for mapping in mappings])
        projections = np.concatenate([symmetry.columns_on_grid(projections, mapping) for mapping in mappings], axis=1)
        energies = np.concatenate([symmetry.values_on_grid(energies, mapping) for mapping in mappings], axis=1)
    return kpoints, selection.amplitudes(in_wannier_convention(projections, bands.basis), kpoints), energies


def find_weakest_share(overlaps: Complex, bands: ChosenBands) -> tuple[float, str, str]:
    """Return how badly some states can miss the chosen orbitals: the least share, its k-point, and the orbital.

    For overlaps X [k, orbital, state], the lowest eigenvalue of X X† is the least share that the states have of any
    combination of the orbitals. The k-point and the orbital are texts for a message. The orbital is the one that weighs
    most in that combination.
    """
    shares, combinations = np.linalg.eigh(overlaps @ adjoint(overlaps))
    # eigh sorts the eigenvalues upwards, so index 0 is the least. Rounding makes ties fall alike on every machine.
    k = int(shares[:, 0].round(4).argmin())
    orbital = bands.selection.orbitals[int(np.abs(combinations[k, :, 0]).argmax())]
    in_void = any(orbital.offset) and orbital.kind != "bond"
    site = f"the void {orbital.species}" if in_void else f"atom {orbital.atom + 1} ({orbital.species})"
    return max(float(shares[k, 0]), 0.0), bands.place(k), f"{orbital.name} of {site}"


def from_gap(energies: Real, gap: float) -> Real:
    """Return the distance of each energy from the gap, which reaches from 0 to `gap`. In a metal that is |E|."""
    return np.maximum(np.maximum(-energies, energies - gap), 0)
