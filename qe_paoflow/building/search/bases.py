"""The bases that a full model may take: its first one, and larger ones from a pool of further shells."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.projected_bands import ProjectedBands, projected_bands
from qe_paoflow.building.sampling import Sampling, make_sampling
from qe_paoflow.building.search.growth import AddedShell, names_with
from qe_paoflow.building.search.semicore import split_semicore
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.orbitals.catalogue import ShellLibrary
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.orbitals.void_species import void_kinds, without_species
from qe_paoflow.projection.lowdin import DependentBasisError, Projections, orthonormalise
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.batches import adjoint

Added = frozenset[AddedShell]  # the shells by which a basis is larger than the first one, from which the search starts
TINY = 1e-12  # keeps a ratio of two sums finite when both vanish


@dataclass(frozen=True, eq=False)
class ShellPool:
    """The overlaps of every shell that a basis may gain. They take one pass over the wavefunctions."""

    library: ShellLibrary
    voids: Mapping[str, str]  # label -> sites, for those of the library's species that are proposed voids
    shells: tuple[AddedShell, ...]
    overlaps: Complex  # [spin, k, orbital, orbital], ⟨φ|Ŝ|φ⟩ for the functions φ of the first basis and all `shells`
    brackets: Complex  # [spin, k, orbital, band], ⟨φ|Ŝ|ψ⟩ between those functions and pw.x's states

    @cached_property
    def basis(self) -> Basis:
        """Return the basis that has every shell of the pool."""
        return self.library.basis(names_with(self.library, self.shells))

    def projections(self, added: Added) -> Projections | None:
        """Return the Löwdin projections on the starting basis enlarged by the shells `added`.

        The result is None if those functions are linearly dependent.
        """
        rows = self._rows(added)
        try:
            b = orthonormalise(self.overlaps[:, :, rows[:, None], rows], self.brackets[:, :, rows])
        except DependentBasisError:
            return None
        names = names_with(self.library, added)
        # A set of voids (sites between the atoms) that got no shell is dropped from the structure.
        empty_voids = [kind for kind in void_kinds(self.library.run.structure) if not names[kind]]
        run = without_species(self.library.run, empty_voids)
        shells = tuple(
            tuple(shell for shell in all_shells if shell.radial.label in wanted)
            for all_shells, wanted in zip(self.basis.shells, names, strict=True)
            if wanted
        )
        return Projections(run, Basis(shells, run.structure.kinds), b, None, None)

    def ranked(self, added: Added, top: float) -> list[AddedShell]:
        """Return the shells that could join those already `added`, the most promising first.

        A basis misses the weight W = Σ_nk w_k f(E_nk) (1 - p_nk)². Here p is a state's projectability (its share on the
        basis), w_k is the weight of its k-point, and f is a Fermi function that fades out the states above `top`, the
        window's upper end in eV on pw.x's scale.

        The promise of a shell is ln(W without it / W with it), divided by its cost. The cost is the number of functions
        that the shell adds, times a factor that is lowest for a valence shell which the atom lacks.
        """
        bands = self.library.run.bands
        in_window = fermi_function((bands.energies - top) / tuning.RANKING_WIDTH)
        state_weights = in_window * (bands.weights[:, None] + TINY)

        # p = ⟨ψ|φ⟩ O⁻¹ ⟨φ|ψ⟩ on the present functions φ, whose overlap is O [spin, k, orbital, orbital].
        # `brackets` are ⟨φ|ψ⟩ as [spin, k, orbital, band], and `missed` is 1 - p as [spin, k, band].
        present = self._rows(added)
        overlaps_with_present = self.overlaps[:, :, present]
        inverse = np.linalg.inv(overlaps_with_present[..., present])
        coefficients = inverse @ self.brackets[:, :, present]
        missed = 1 - np.sum(self.brackets[:, :, present].conj() * coefficients, axis=2).real
        missed_weight = np.sum(state_weights * missed**2)

        def promise(shell: AddedShell) -> float:
            """Return ln(W without the shell / W with it), divided by the shell's cost."""
            new_rows = np.setdiff1d(self._rows(added | {shell}), present)
            # Take from the new functions χ their part in the present ones: χ' = χ - φ O⁻¹ ⟨φ|χ⟩
            new_with_present = adjoint(overlaps_with_present[..., new_rows])
            new_with_new = self.overlaps[:, :, new_rows[:, None], new_rows]
            overlap = new_with_new - new_with_present @ inverse @ adjoint(new_with_present)
            brackets = self.brackets[:, :, new_rows] - new_with_present @ coefficients
            # p grows by ⟨ψ|χ'⟩ ⟨χ'|χ'⟩⁻¹ ⟨χ'|ψ⟩. The small diagonal allows for functions that add nothing.
            solved = np.linalg.solve(overlap + 1e-9 * np.eye(len(new_rows)), brackets)
            still_missed = missed - np.sum(brackets.conj() * solved, axis=2).real
            ratio = (missed_weight + TINY) / (np.sum(state_weights * still_missed**2) + TINY)
            # Rounded, so that two shells which are alike by symmetry keep their order on every machine.
            return round(float(np.log(ratio)) / shell.cost, 6)

        return sorted((shell for shell in self.shells if shell not in added), key=promise, reverse=True)

    def _rows(self, added: Added) -> Integer:
        """Return the indices, among the pool's orbitals, of those of the starting basis and of the shells `added`."""
        names = names_with(self.library, added)
        shells = list(self.basis.sites())
        wanted = [shell.radial.label in names[self.basis.kinds[atom]] for atom, shell, _ in shells]
        return np.flatnonzero(np.repeat(wanted, [shell.size for _, shell, _ in shells]))


@dataclass(frozen=True, eq=False)
class Bases:
    """pw.x's bands on each basis that a search asks for. A model and its interpolator ask for the same ones."""

    first: ProjectedBands  # on the basis that the search starts from
    height: float  # eV, of the window over the band edge
    roughness: float | None  # eV, the η₂ of pw.x's own bands that no model follows. None if it is not known
    make_pool: Callable[[], ShellPool | None]
    _bands: dict[tuple[Added, bool], ProjectedBands | None] = field(default_factory=dict)
    _samplings: dict[tuple[str, ...], Sampling | None] = field(default_factory=dict)

    @cached_property
    def pool(self) -> ShellPool | None:
        """Return the shells that may be added, or None if the basis cannot grow. This reads the wavefunctions."""
        return self.make_pool()

    def bands_on(self, added: Added, split: bool) -> ProjectedBands | None:
        """Return pw.x's bands projected on the starting basis enlarged by the shells `added`.

        The result is None if those functions are linearly dependent. With `split`, the orbitals are rotated so that any
        deep semicore bands lie on their own shells alone. Results are cached.
        """
        if (added, split) not in self._bands:
            bands = self._grown(added) if added else self.first
            if bands is not None and split:
                bands = split_semicore(bands)
            self._bands[added, split] = bands
        return self._bands[added, split]

    def _grown(self, added: Added) -> ProjectedBands | None:
        """Return the bands on the starting basis with the shells `added`, or None if those are linearly dependent."""
        assert self.pool is not None
        projections = self.pool.projections(added)
        if projections is None:
            return None
        # The lattice vectors of H(R) depend on the sites alone, which change only when voids are added.
        species = projections.run.structure.species
        if species == self.first.run.structure.species:
            return projected_bands(projections, self.first.sampling, self.height)
        if species not in self._samplings:
            self._samplings[species] = make_sampling(projections.run)
        return projected_bands(projections, self._samplings[species], self.height)
