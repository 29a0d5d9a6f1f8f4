"""The passes over the wavefunctions that give a model its position and spin operators."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np

from qe_paoflow.building.gauge import Gauge
from qe_paoflow.building.operators.augmentation import Augmentation
from qe_paoflow.building.operators.links import Link, links_of, wave_symmetry
from qe_paoflow.building.operators.moments import position_and_spreads, spin_in_real_space
from qe_paoflow.building.operators.stencil import Steps, stencil
from qe_paoflow.building.operators.wave_sums import Waves, pauli_elements, shifted_overlap, wave_blocks
from qe_paoflow.espresso.multipoles import read_multipoles
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.orbitals.representation import represent
from qe_paoflow.orbitals.rotations import L_MAX
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.overlap import projector_shells, with_bands
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.arrays import Complex
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.mpi import Ranks, Share


def augmentation_of(save: SaveFolder) -> Augmentation:
    shells, multipoles, structure = [], [], save.run.structure
    for pseudo in save.pseudopotentials:
        augmented = pseudo.augmentation is not None
        if augmented and max(beta.l for beta in pseudo.projectors) > L_MAX:
            cure = "For operators, use a pseudopotential whose projectors stop at f"
            raise InputError(pseudo.name, "it has a projector with l > 3", cure)
        shells.append(projector_shells(pseudo, save.run.spin.components) if augmented else ())
        multipoles.append(read_multipoles(Path(pseudo.name)) if augmented else None)
    return Augmentation(Basis(tuple(shells), structure.kinds), tuple(multipoles), structure.positions)


class BandElements:
    """Matrix elements between the bands of a run. Each rank sums its share, and all get the total."""

    def __init__(self, sweep: Sweep) -> None:
        self.save, self.ranks, self.run = sweep.save, sweep.ranks, sweep.save.run
        self.augmentation = augmentation_of(sweep.save)
        self.representation = represent(self.run, self.augmentation.basis)
        self.symmetry = wave_symmetry(self.run, self.representation)
        self.beta = self.projections(sweep)
        reciprocal, unit = self.run.structure.reciprocal, np.eye(self.run.spin.components)
        self.charges = cache(lambda b: self.augmentation.charges(np.array(b) @ reciprocal, unit))

    def projections(self, sweep: Sweep) -> Complex:
        """⟨β|ψ⟩ as [spin, k, projector state, band]."""
        basis, (spins, count, bands) = self.augmentation.basis, self.run.bands.energies.shape
        result, components = np.zeros((spins, count, basis.size, bands), complex), self.run.spin.components
        if basis.size:
            none, projectors = sweep.expansion(Basis(((),) * len(basis.shells), basis.kinds)), sweep.expansion(basis)
            brackets = sweep.brackets(none, projectors, lambda b, *_: (with_bands(projectors, b.beta_psi, components),))
            if self.ranks.is_root:
                result[:] = brackets[0]
            self.ranks.broadcast_array(result)
        return result

    def blocks(self, spin: int, k: int, share: Share | None = None) -> Iterator[Waves]:
        sizes = self.run.bands.count, self.run.spin.components
        with open_wavefunctions(self.save, spin, k) as file:
            span = (share or Share(0)).span(file.miller.shape[1])
            yield from wave_blocks(file.miller, file.read, span, *sizes, self.save.plane_waves.gamma_only)

    def summed(self, array: Complex) -> Complex:
        if self.ranks.comm is not None:
            self.ranks.wait()
            for part in array:
                self.ranks.comm.Allreduce(part.copy(), part)
        return array

    def pauli(self) -> Complex:
        """⟨ψ|σ|ψ⟩ as [k, 3, band, band]."""
        _, count, bands = self.run.bands.energies.shape
        result, zero = np.zeros((count, 3, bands, bands), complex), np.zeros(3)
        charges = [self.augmentation.charges(zero, sigma) for sigma in PAULI]
        for share in self.ranks.shares(count):
            for waves in self.blocks(0, share.task, share):
                result[share.task] += pauli_elements(waves)
            if share.part == 0:
                beta = self.beta[0, share.task]
                result[share.task] += [self.augmentation.between(beta, q, zero, beta) for q in charges]
        return self.summed(result)

    def neighbours(self, spin: int, k: int, links: list[Link], share: Share) -> Complex:
        """[link, band, band], this share of each link's overlap."""
        bands, symmetry = self.run.bands, self.symmetry
        result = np.zeros((len(links), bands.count, bands.count), complex)
        kets = [(spin ^ int(symmetry.flips[link.operation]), link.ket) for link in links]
        for bra in self.blocks(spin, k, share):
            for file, members in groupby(range(len(links)), kets.__getitem__):
                numbers = list(members)
                for ket in self.blocks(*file):
                    for n in numbers:
                        there, op = bands.kpoints[k] + links[n].b, links[n].operation
                        result[n] += shifted_overlap(bra, there, ket, bands.kpoints[file[1]], symmetry, op)
        for overlap, link, file in zip(result, links, kets, strict=True) if self.beta.size and not share.part else ():
            there, b = bands.kpoints[k] + link.b, link.b @ self.run.structure.reciprocal
            moved = self.representation.moved(link.operation, there[None], self.beta[file][None, None])[0, 0]
            overlap += self.augmentation.between(self.beta[spin, k], self.charges(link.b), b, moved)
        return result

    def orbital_overlaps(self, steps: Steps, gauges: Sequence[Gauge], progress: Callable[[float], None]) -> Complex:
        """U(k) ⟨ψ_k| exp(-i b·r) |ψ_k+b⟩ U(k+b)† as [b, grid, spin, grid point, orbital, orbital]."""
        spins, points, size, _ = gauges[0].rotation.shape
        result = np.zeros((len(steps.steps), len(gauges), spins, points, size, size), complex)
        sources = np.unique([gauge.mapping.source for gauge in gauges])
        shares = self.ranks.shares(spins * len(sources))
        for done, share in enumerate(shares, 1):
            spin, k = share.task // len(sources), int(sources[share.task % len(sources)])
            links = [
                (n, link) for n, g in enumerate(gauges) for link in links_of(k, steps.steps, g.mapping, self.symmetry)
            ]
            distinct = dict(sorted({link.key: link for _, link in links}.items()))
            overlaps = dict(zip(distinct, self.neighbours(spin, k, list(distinct.values()), share), strict=True))
            for n, link in links:
                ops, overlap, rotation = (
                    gauges[n].mapping.operation[link.points],
                    overlaps[link.key],
                    gauges[n].rotation,
                )
                channels = spin ^ self.symmetry.flips[ops]
                turned = np.where(self.symmetry.antiunitary[ops, None, None], overlap.conj(), overlap)
                left, right = (
                    link.phases[:, None, None] * rotation[channels, link.points],
                    rotation[channels, link.ends],
                )
                result[link.steps, n, channels, link.points] = left @ turned @ adjoint(right)
            progress(done / len(shares))
        return self.summed(result)


def with_operators(model: Model, gauges: Sequence[Gauge], sweep: Sweep) -> Model:
    """The model with r(R), its orbitals' spreads, and for spinors σ(R). Every rank calls this, and gets the same."""
    elements, shells = BandElements(sweep), stencil(model.structure, gauges[0].mapping.grid)

    def overlaps(done: int) -> tuple[Steps, Complex]:
        steps = shells[done]
        return steps, elements.orbital_overlaps(steps, gauges, lambda x: sweep.progress((done + x) / len(shells)))

    position, spreads = position_and_spreads(map(overlaps, range(len(shells))), gauges, model.structure.cell)
    spin = spin_in_real_space(elements.pauli(), gauges, elements.symmetry) if model.spin.spinors else None
    return replace(model, position=position, spreads=spreads, spin_matrices=spin)


def source_sweep(projections: Projections, ranks: Ranks) -> Sweep:
    """Over the wavefunctions that the projections came from."""
    if projections.source is None:
        cure = "Use qe_paoflow.project on the save folder"
        raise InputError("operators", "they need the wavefunctions, which stored projections lack", cure)
    return Sweep(projections.source, ranks)
