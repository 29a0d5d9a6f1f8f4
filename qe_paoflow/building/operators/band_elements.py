"""Matrix elements between pw.x's bands, on the whole grid: of exp(-i b·r) between neighbouring points, and of σ."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qe_paoflow.building.operators.augmentation import read_augmentation
from qe_paoflow.building.operators.links import Link, Neighbour, find_links
from qe_paoflow.building.operators.wave_sums import WaveReader, pauli_elements, shifted_overlap
from qe_paoflow.building.operators.wave_symmetry import wave_symmetry
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.orbitals.representation import represent
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.brackets import Brackets
from qe_paoflow.projection.overlap import to_states_and_bands
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.mpi import Share


class GridOverlaps(NamedTuple):
    """⟨ψ_k| exp(-i b·r) |ψ_k+b⟩ for a set of pairs of grid points (k, k + b) that symmetry makes equivalent."""

    mapping: int  # which of the mappings the points belong to
    link: Link  # the pairs: each one's step b, and the grid points where it starts and ends
    channels: Integer  # [pair], the spin channel
    values: Complex  # [pair, band, band]


class BandElements:
    """The sums over plane waves for some bands of a run, by default all. Every MPI rank makes the same calls."""

    def __init__(self, sweep: Sweep, bands: range | None = None) -> None:
        """Read the augmentation charges, and project the bands on their projectors."""
        self.ranks = sweep.ranks
        self.run = sweep.save.run
        self.bands = range(self.run.bands.count) if bands is None else bands
        self.reader = WaveReader(sweep.save, self.bands)
        self.augmentation = read_augmentation(sweep.save)
        self.representation = represent(self.run, self.augmentation.basis)
        self.symmetry = wave_symmetry(self.run, self.representation)
        self.beta = self._project(sweep)[..., self.bands.start : self.bands.stop]
        self._cached_charges = cache(self._charges)

    def grid_overlaps(
        self, steps: Integer, mappings: Sequence[GridMap], progress: Callable[[float], None]
    ) -> Iterator[GridOverlaps]:
        """Yield this MPI rank's part of ⟨ψ_k| exp(-i b·r) |ψ_k+b⟩, for every point k of some grids and every step b.

        `steps` [b, 3] are in grid points. Each of the `mappings` gives a grid's points as symmetry images of the stored
        k-points. Only the overlaps of stored points are summed over plane waves. Each then gives those of all
        equivalent pairs of grid points, up to a phase and a conjugation, and such a set (a link) is yielded at once.
        The caller puts them in an array of zeros, which `sum_over_ranks` completes.
        """
        sources = np.unique([mapping.source for mapping in mappings]).tolist()
        tasks = [(spin, k) for spin in range(self.run.spin.channels) for k in sources]
        shares = self.ranks.shares(len(tasks))
        for done, share in enumerate(shares, 1):
            spin, k = tasks[share.task]
            links = [find_links(k, steps, mapping, self.symmetry) for mapping in mappings]
            neighbours = sorted({link.neighbour for of_grid in links for link in of_grid})
            overlaps = dict(zip(neighbours, self.overlaps(spin, k, neighbours, share), strict=True))
            for number, mapping in enumerate(mappings):
                for link in links[number]:
                    operations = mapping.operation[link.starts]
                    overlap = overlaps[link.neighbour]
                    values = np.where(self.symmetry.antiunitary[operations, None, None], overlap.conj(), overlap)
                    values *= link.phases[:, None, None]
                    yield GridOverlaps(number, link, spin ^ self.symmetry.swaps_spins[operations], values)
            progress(done / len(shares))

    def overlaps(self, spin: int, k: int, neighbours: Sequence[Neighbour], share: Share) -> Complex:
        """Return this rank's part of ⟨ψ| exp(-i b·r) |T ψ'⟩ as [neighbour, band, band].

        ψ are the bands of the stored k-point `k`. Each neighbour names the stored k-point of ψ', the symmetry operation
        T and the step b. `share` says which of the plane waves this MPI rank sums. Consecutive neighbours with the same
        wavefunction file are summed in one reading of it.
        """
        result = np.zeros((len(neighbours), len(self.bands), len(self.bands)), complex)
        # The file of each ψ', as (spin, k-point). If T swaps the spins, ψ' is in the other channel.
        files = [(spin ^ int(self.symmetry.swaps_spins[ket.operation]), ket.k) for ket in neighbours]
        groups = [(file, list(numbers)) for file, numbers in groupby(range(len(files)), files.__getitem__)]
        for bra in self.reader.blocks(spin, k, share):
            for file, numbers in groups:
                for ket in self.reader.blocks(*file):
                    for n in numbers:
                        _, operation, b = neighbours[n]
                        result[n] += shifted_overlap(bra, np.array(b), ket, self.symmetry, operation)
        if self.beta.size and share.part == 0:  # only one of the ranks adds the augmentation
            for n, neighbour in enumerate(neighbours):
                result[n] += self._augmentation_overlap(self.beta[spin, k], k, self.beta[files[n]], neighbour)
        return result

    def pauli_on_grid(self, elements: Complex, mapping: GridMap) -> Complex:
        """Return ⟨ψ|σ|ψ⟩ as [grid point, 3, band, band], from its `elements` [k, 3, band, band] at the stored k-points.

        Each grid point is the image of a stored one under an operation, whose spin rotation u turns the vector σ.
        """
        result = np.empty((mapping.grid.size, *elements.shape[1:]), complex)
        for op in np.unique(mapping.operation):
            points = np.flatnonzero(mapping.operation == op)
            stored = elements[mapping.source[points]]
            u = self.symmetry.spin_rotations[op]
            rotated_pauli = u.conj().T @ PAULI @ u
            if self.symmetry.antiunitary[op]:
                rotated_pauli = rotated_pauli.conj()
                stored = stored.conj()
            # u† σ_a u = Σ_b R_ab σ_b, so R_ab = tr(u† σ_a u σ_b) / 2.
            rotation = np.einsum("ast,bts->ab", rotated_pauli, PAULI).real / 2
            result[points] = np.einsum("ab,kbmn->kamn", rotation, stored)
        return result

    def pauli(self) -> Complex:
        """Return ⟨ψ|σ|ψ⟩ as [k, 3, band, band] at the stored k-points of a run with spinors."""
        count = len(self.run.bands.kpoints)
        result = np.zeros((count, 3, len(self.bands), len(self.bands)), complex)
        no_step = np.zeros(3)
        charges = [self.augmentation.charges(no_step, sigma) for sigma in PAULI]
        for share in self.ranks.shares(count):
            k = share.task
            for waves in self.reader.blocks(0, k, share):
                result[k] += pauli_elements(waves)
            if share.part == 0:  # only one of the ranks adds the augmentation
                beta = self.beta[0, k]
                result[k] += [self.augmentation.between(beta, charge, no_step, beta) for charge in charges]
        return self.sum_over_ranks(result)

    def sum_over_ranks(self, array: Complex) -> Complex:
        """Return the array after adding up, in place, those of all ranks."""
        if self.ranks.comm is not None:
            self.ranks.wait()
            for part in array:  # in parts, so that the copy stays small
                self.ranks.comm.Allreduce(part.copy(), part)
        return array

    def _project(self, sweep: Sweep) -> Complex:
        """Return ⟨β|ψ⟩ as [spin, k, projector state, band], for all of pw.x's bands."""
        basis = self.augmentation.basis
        spins, count, bands = self.run.bands.energies.shape
        result = np.zeros((spins, count, basis.size, bands), complex)
        if basis.size == 0:
            return result
        no_orbitals = sweep.expansion(Basis(((),) * len(basis.shells), basis.kinds))
        projectors = sweep.expansion(basis)

        def on_states(brackets: Brackets, spin: int, k: int) -> tuple[Complex]:
            """Return ⟨β|ψ⟩ of one k-point, with the spin components of both sides joined."""
            return (to_states_and_bands(projectors, brackets.beta_psi, self.run.spin.components),)

        arrays = sweep.brackets(no_orbitals, projectors, on_states)
        if self.ranks.is_root:
            result[:] = arrays[0]
        self.ranks.broadcast_array(result)
        return result

    def _charges(self, b: tuple[float, ...]) -> list[Complex]:
        """Return each species' augmentation charges of exp(-i b·r), for b in crystal coordinates."""
        return self.augmentation.charges(np.array(b) @ self.run.structure.reciprocal, np.eye(self.run.spin.components))

    def _augmentation_overlap(self, beta_bra: Complex, k: int, beta_ket: Complex, neighbour: Neighbour) -> Complex:
        """Return what the augmentation charges add to ⟨ψ| exp(-i b·r) |T ψ'⟩, as [band, band].

        `beta_bra` is ⟨β|ψ⟩ [projector state, band] at the stored k-point number `k`, and `beta_ket` is ⟨β|ψ'⟩.
        `neighbour` names the symmetry operation T and the step b.
        """
        b = np.array(neighbour.b)
        k_end = self.run.bands.kpoints[k] + b
        beta_image = self.representation.moved(neighbour.operation, k_end[None], beta_ket[None, None])[0, 0]
        charges = self._cached_charges(neighbour.b)
        return self.augmentation.between(beta_bra, charges, b @ self.run.structure.reciprocal, beta_image)
