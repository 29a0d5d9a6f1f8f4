"""pw.x's bands on the chosen orbitals, at the k-points that the selection's own symmetry leaves distinct."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.fourier import to_real_space
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.sampling import Sampling, make_sampling
from qe_paoflow.building.small.subgroup import Subgroup, selection_subgroup
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.projection.selected_weights import in_wannier_convention
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import adjoint


@dataclass(frozen=True, eq=False)
class ChosenBands:
    """One spin channel. Energies are in eV from pw.x's Fermi level or highest occupied state."""

    selection: Selection
    sampling: Sampling | None  # with the orbitals' own sites; None for a band path
    sites: Integer  # [orbital], its index among those
    subgroup: Subgroup
    kpoints: Real  # [k, 3]
    a: Complex  # [k, orbital, band], A = C B with the selection's rows C
    energies: Real  # [k, band]
    gap: float  # from 0 up to the first empty state

    @property
    def size(self) -> int:
        return int(self.a.shape[1])

    @property
    def weights(self) -> Real:
        """[k, band], how much of each state lies on the chosen orbitals."""
        return np.sum(np.abs(self.a) ** 2, axis=1)

    def to_real_space(self, matrices: Complex) -> LatticeSum:
        """From [spin, k, orbital, orbital]."""
        assert self.sampling is not None
        grids, values = self.sampling.grids, np.array([self.subgroup.on_grid(channel) for channel in matrices])
        parts = zip(np.split(values, len(grids), axis=1), grids, strict=True)
        first, *others = (to_real_space(part, replicas, self.sites) for part, (_, replicas) in parts)
        return sum(others, first)

    def place(self, k: int) -> str:
        point = self.kpoints[k] - np.ceil(self.kpoints[k] - 0.5 - 1e-9)
        return f"k = ({', '.join(f'{x:.3f}' for x in point + 0.0)})"


def amplitudes_on_grids(
    bands: ProjectedBands, selection: Selection, mappings: Sequence[GridMap]
) -> tuple[Real, Complex, Real]:
    """The points [k, 3] of one grid after another, or of a path, with A [spin, k, orbital, band] and the energies."""
    kpoints, b, energies = bands.run.bands.kpoints, bands.b, bands.energies - bands.run.bands.reference
    if mappings:
        kpoints = np.concatenate([mapping.grid.points for mapping in mappings])
        b = np.concatenate([bands.representation.columns_on_grid(b, mapping) for mapping in mappings], axis=1)
        energies = np.concatenate([bands.representation.values_on_grid(energies, m) for m in mappings], axis=1)
    return kpoints, selection.amplitudes(in_wannier_convention(b, bands.basis), kpoints), energies


def chosen_bands(bands: ProjectedBands, selection: Selection) -> list[ChosenBands]:
    """For each spin channel."""
    run, sampling = bands.run, None
    positions = np.array([run.structure.positions[o.atom] + o.offset for o in selection.orbitals])
    _, first, sites = np.unique(positions.round(6), axis=0, return_index=True, return_inverse=True)
    if bands.sampling is not None:
        sampling = make_sampling(run, positions[first])
    mappings = [mapping for mapping, _ in sampling.grids] if sampling else []
    kpoints, a, energies = amplitudes_on_grids(bands, selection, mappings)
    subgroup = selection_subgroup(selection, bands.representation, kpoints, [mapping.grid for mapping in mappings])
    k, gap = subgroup.points, bands.window.edge - run.bands.reference
    return [
        ChosenBands(selection, sampling, sites.ravel(), subgroup, kpoints[k], a[spin, k], energies[spin, k], gap)
        for spin in range(len(a))
    ]


def shell_preference(bands: ProjectedBands, settings: ModelSettings) -> Real:
    """[orbital], how far each one's mean energy is from the range wanted: of 3s and 4s, `s` means the nearer."""
    weights = np.abs(in_wannier_convention(bands.b, bands.basis)) ** 2
    # What the bands miss of an orbital lies above them, or in a deep band that was skipped.
    rest = np.clip(1 - weights.sum(axis=3), 0, 1).mean(axis=(0, 1)) * (bands.energies.max() + 5)
    energies = np.mean(weights @ bands.energies[..., None], axis=(0, 1, 3)) + rest - bands.run.bands.reference
    return np.abs(energies - np.mean(settings.energy_range or 0))


def weakest(overlaps: Complex, bands: ChosenBands) -> tuple[float, str, str]:
    """Of overlaps [k, orbital, state]: the least share that the states hold of any orbital, where, and of which."""
    shares, mixes = np.linalg.eigh(overlaps @ adjoint(overlaps))
    k = int(shares[:, 0].round(4).argmin())
    o = bands.selection.orbitals[int(np.abs(mixes[k, :, 0]).argmax())]
    return max(float(shares[k, 0]), 0.0), bands.place(k), f"{o.name} of atom {o.atom + 1} ({o.species})"


def from_gap(energies: Real, gap: float) -> Real:
    """The distance of each energy from the Fermi level, or from the gap above it."""
    return np.maximum(np.maximum(-energies, energies - gap), 0)
