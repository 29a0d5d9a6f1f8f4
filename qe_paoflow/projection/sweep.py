"""Passes over the wavefunction files."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.wavefunctions import (
    CURE,
    Wavefunctions,
    open_wavefunctions,
    require_atoms_in_place,
    wavefunction_path,
)
from qe_paoflow.orbitals.plane_waves import Expansion, expand
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.brackets import Brackets, sum_brackets
from qe_paoflow.projection.overlap import Overlaps, apply_overlap, overlap_operator
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.batches import on_ranks
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import Ranks, Share

Arrays = tuple[NDArray[Any], ...]
NORM_DOUBTFUL, NORM_WRONG = 1e-3, 2e-2  # |⟨ψ|Ŝ|ψ⟩ - 1|


@dataclass(frozen=True)
class Sweep:
    """The wavefunctions of a save folder, and who reads them."""

    save: SaveFolder
    ranks: Ranks = field(default_factory=Ranks)
    progress: Callable[[float], None] = lambda fraction: None

    @property
    def q_max(self) -> float:
        """The longest k+G, in 1/bohr."""
        return float(np.sqrt(self.save.plane_waves.wave_cutoff * 1.001))

    @on_ranks(None)  # here each rank has work of its own
    def run(
        self, add: Callable[[Wavefunctions, int, Share], Arrays], finish: Callable[[Arrays, int, int], Arrays]
    ) -> Arrays:
        """add(file, k, share) sums over a share of the plane waves, and finish(sums, spin, k) uses the whole sums.

        The leader gets each array of `finish` as [spin, k, ...]. The other ranks get nothing.
        """
        ranks, (spins, count) = self.ranks, self.save.run.bands.energies.shape[:2]
        tasks = spins * count
        shares = ranks.shares(tasks)
        for share in shares:  # find a missing file before the long work
            wavefunction_path(self.save, *divmod(share.task, count))
        results: list[NDArray[Any]] = []
        waiting = []
        for done, share in enumerate(shares):
            spin, k = divmod(share.task, count)
            with open_wavefunctions(self.save, spin, k) as waves, np.errstate(all="ignore"):
                sums = add(waves, k, share)
            if not all(np.isfinite(array).all() for array in sums):
                raise InputError(waves.path, "the wavefunctions hold NaN or infinity", CURE)
            ranks.sum_parts(share, tasks, sums)
            if ranks.is_root:
                arrays = finish(sums, spin, k)
                results = results or [np.empty((tasks, *array.shape), array.dtype) for array in arrays]
                for result, array in zip(results, arrays, strict=True):
                    result[share.task] = array
            elif share.part == 0:
                waiting += [np.ascontiguousarray(array) for array in finish(sums, spin, k)]
            del sums
            self.progress((done + 1) / len(shares))
        for array in waiting:
            ranks.send(array, 0)
        for task in range(tasks):
            for result in results if task % ranks.size else ():
                ranks.receive(result[task : task + 1], task % ranks.size)
        return tuple(result.reshape(spins, count, *result.shape[1:]) for result in results)

    def expansion(self, basis: Basis) -> Expansion:
        return expand(basis, self.save.run.structure, self.save.run.spin.components, self.q_max)

    def brackets(
        self, orbitals: Expansion, projectors: Expansion, finish: Callable[[Brackets, int, int], Arrays]
    ) -> Arrays:
        run, gamma_only = self.save.run, self.save.plane_waves.gamma_only

        def add(waves: Wavefunctions, k: int, share: Share) -> Arrays:
            point, count = run.bands.kpoints[k], run.bands.count * run.spin.components
            span = share.span(waves.miller.shape[1])
            return sum_brackets(
                orbitals, projectors, run.structure, point, waves.miller, waves.read, count, span, gamma_only
            )

        return self.run(add, lambda sums, spin, k: finish(Brackets(*sums), spin, k))

    def overlaps(self, basis: Basis, finish: Callable[[Overlaps], Arrays]) -> Arrays:
        """finish(⟨φ|Ŝ|φ⟩ and ⟨φ|Ŝ|ψ⟩) at every spin and k-point, once the bands are found normalised under Ŝ."""
        save, components = self.save, self.save.run.spin.components
        orbitals = self.expansion(basis)
        operator = overlap_operator(save.pseudopotentials, save.run.structure, components, self.q_max)

        def checked(brackets: Brackets, spin: int, k: int) -> Arrays:
            overlaps = apply_overlap(brackets, orbitals, operator, components)
            check_norms(overlaps.norms, save, spin, k)
            return finish(overlaps)

        return self.brackets(orbitals, operator.projectors, checked)


def check_norms(norms: Real, save: SaveFolder, spin: int, k: int) -> None:
    band = int(np.abs(norms - 1).argmax())
    if abs(norms[band] - 1) <= NORM_DOUBTFUL:
        return
    suspects = " or ".join(dict.fromkeys(p.name for p in save.pseudopotentials if p.augmentation is not None))
    reason = "it is damaged" + (f", it belongs to an earlier run, or pw.x used another {suspects}" if suspects else "")
    if not abs(norms[band] - 1) <= NORM_WRONG:
        require_atoms_in_place(save, f"band {band + 1} has norm {norms[band]:.4g}")
        raise InputError(
            wavefunction_path(save, spin, k), f"band {band + 1} has norm {norms[band]:.4g}: {reason}", CURE
        )
    if not save.moved_atoms:
        notify(
            f"The norms of some wavefunctions are off by more than {NORM_DOUBTFUL}. For each such file, maybe {reason}."
        )
