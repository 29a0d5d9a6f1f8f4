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
# Values of |⟨ψ|Ŝ|ψ⟩ - 1| that get a warning, and an error.
NORM_DOUBTFUL = 1e-3
NORM_WRONG = 2e-2


@dataclass(frozen=True)
class Sweep:
    """The wavefunctions of a save folder, the MPI ranks that read them, and where progress is reported."""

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
        """Read the wavefunctions of every spin and k-point once, shared among the MPI ranks, and gather results of
        each.

        The caller gives two functions, which both return a tuple of arrays. add(file, k, share) sums over one rank's
        share of a k-point. The shares are added up, and finish(sums, spin, k) turns the totals into results. Rank 0
        gets each array of `finish` stacked as [spin, k, ...]. The other ranks get an empty tuple.
        """
        ranks = self.ranks
        spins, k_count = self.save.run.bands.energies.shape[:2]
        tasks = spins * k_count  # a task is one spin of one k-point
        shares = ranks.shares(tasks)
        for share in shares:  # find a missing file before the long work
            wavefunction_path(self.save, *divmod(share.task, k_count))

        results: list[NDArray[Any]] = []  # on rank 0, each [task, ...]
        unsent = []  # on the other ranks
        for done, share in enumerate(shares, 1):
            spin, k = divmod(share.task, k_count)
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
            elif share.part == 0:  # of the ranks that share a task, this one has the totals
                unsent += [np.ascontiguousarray(array) for array in finish(sums, spin, k)]
            del sums  # before the next are made
            self.progress(done / len(shares))

        for array in unsent:
            ranks.send(array, 0)
        for task in range(tasks):
            owner = task % ranks.size
            if ranks.is_root and owner != 0:
                for result in results:
                    ranks.receive(result[task : task + 1], owner)
        return tuple(result.reshape(spins, k_count, *result.shape[1:]) for result in results)

    def expansion(self, basis: Basis) -> Expansion:
        """Return the tables that expand a basis in this run's plane waves."""
        return expand(basis, self.save.run.structure, self.save.run.spin.components, self.q_max)

    def brackets(
        self, orbitals: Expansion, projectors: Expansion, finish: Callable[[Brackets, int, int], Arrays]
    ) -> Arrays:
        """Compute the scalar products of the orbitals φ, the projectors β and the bands at every spin and k-point.

        finish(brackets, spin, k) turns those of one k-point into a tuple of arrays. MPI rank 0 gets each of these
        stacked as [spin, k, ...], and the other ranks get an empty tuple.
        """
        run = self.save.run
        wave_count = run.bands.count * run.spin.components
        gamma_only = self.save.plane_waves.gamma_only

        def partial_products(waves: Wavefunctions, k: int, share: Share) -> Arrays:
            """Return the scalar products among the orbitals, the projectors and pw.x's states at k-point `k`.

            They are summed over one slice of the plane waves, the `share` of this MPI rank.
            """
            point = run.bands.kpoints[k]
            span = share.span(waves.miller.shape[1])
            return sum_brackets(
                orbitals, projectors, run.structure, point, waves.miller, waves.read, wave_count, span, gamma_only
            )

        return self.run(partial_products, lambda sums, spin, k: finish(Brackets(*sums), spin, k))

    def overlaps(self, basis: Basis, finish: Callable[[Overlaps], Arrays]) -> Arrays:
        """Compute ⟨φ|Ŝ|φ⟩ and ⟨φ|Ŝ|ψ⟩ for the orbitals φ of `basis` at every spin and k-point, and check the bands'
        norms.

        finish(overlaps) turns those of one k-point into a tuple of arrays. MPI rank 0 gets each of these stacked as
        [spin, k, ...], and the other ranks get an empty tuple.
        """
        save = self.save
        components = save.run.spin.components
        orbitals = self.expansion(basis)
        operator = overlap_operator(save.pseudopotentials, save.run.structure, components, self.q_max)

        def apply_and_finish(brackets: Brackets, spin: int, k: int) -> Arrays:
            """Apply Ŝ to one k-point's scalar products, and finish them."""
            overlaps = apply_overlap(brackets, orbitals, operator, components)
            _check_norms(overlaps.norms, save, spin, k)
            return finish(overlaps)

        return self.brackets(orbitals, operator.projectors, apply_and_finish)


def _check_norms(norms: Real, save: SaveFolder, spin: int, k: int) -> None:
    """Refuse bands whose ⟨ψ|Ŝ|ψ⟩ is far from 1, and warn of those that are a little off."""
    band = int(np.abs(norms - 1).argmax())
    error = abs(norms[band] - 1)
    if error <= NORM_DOUBTFUL:
        return
    reason = "it is damaged"
    suspects = dict.fromkeys(pseudo.name for pseudo in save.pseudopotentials if pseudo.augmentation is not None)
    if suspects:
        reason += f", it belongs to an earlier run, or pw.x used another {' or '.join(suspects)}"
    if not error <= NORM_WRONG:  # NaN too
        evidence = f"band {band + 1} has norm {norms[band]:.4g}"
        require_atoms_in_place(save, evidence)
        raise InputError(wavefunction_path(save, spin, k), f"{evidence}: {reason}", CURE)
    if not save.moved_atoms:  # which has had its own warning
        cause = f"The norms of some wavefunctions are off by more than {NORM_DOUBTFUL}"
        notify(f"{cause}. For each such file, maybe {reason}", CURE)
