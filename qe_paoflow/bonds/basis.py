"""Choose the orbitals in which bonds are measured, and project the run's states on them.

Many pseudopotentials hold a shell that the free atom leaves empty, such as the 6p of platinum. It is so wide that it
covers the neighbours, takes up their charge, and can double a bond's ICOHP. So wherever there is such a shell, the
states are projected on two bases, one with it and one without. One pass over the wavefunctions gives both.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qe_paoflow.bonds.settings import BondSettings
from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.orbitals.catalogue import Catalogue, ShellLibrary, ShellNames, default_names
from qe_paoflow.orbitals.configuration import ATOMIC_NUMBERS, principal_number
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.pseudo import Pseudopotential
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.choose_basis import shell_library
from qe_paoflow.projection.lowdin import DependentBasisError, Projections, orthonormalise
from qe_paoflow.projection.passes import dependent_basis
from qe_paoflow.projection.spin_swaps import without_spin_swaps
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.arrays import Complex, Real

# The shells (n, l) in the order in which atoms fill them: Madelung's rule.
FILLING_ORDER = sorted(((n, l) for n in range(1, 9) for l in range(min(n, 4))), key=lambda shell: (sum(shell), shell))


@dataclass(frozen=True, eq=False)
class BondBasis:
    """The shells that were asked for, and the empty shells by which another basis differs from them."""

    library: ShellLibrary  # its `names` are the shells of each species
    empty: ShellNames  # for each species; all are empty tuples if there is nothing to compare
    has_empty: bool  # whether the basis holds these empty shells, so that the other one lacks them
    core: Real  # [species], the electrons of the pseudopotential's filled shells that the basis leaves out

    @property
    def other_names(self) -> ShellNames:
        """Return each species' shells in the basis for comparison, which drops or adds the free atom's empty shells."""
        pairs = zip(self.library.names, self.empty, strict=True)
        if self.has_empty:
            return tuple(tuple(name for name in names if name not in empty) for names, empty in pairs)
        return tuple(names + empty for names, empty in pairs)


def choose_basis(save: SaveFolder, settings: BondSettings) -> BondBasis:
    """Return the basis that `shells` and `orbital_files` ask for, and the empty shells whose effect is to be shown.

    A shell is empty if the free atom has no electron in it, as the 6p of Pt. If the basis has such shells, it will be
    compared with one without them. If not, it will be compared with one that adds the pseudopotentials' empty shells.
    """
    library = shell_library(save, ModelSettings(shells=settings.shells, orbital_files=settings.orbital_files))
    species = list(zip(library.names, library.catalogues, save.pseudopotentials, strict=True))
    empty = tuple(_find_empty_shells(names, catalogue, pseudo) for names, catalogue, pseudo in species)
    has_empty = any(empty)
    if not has_empty:
        empty = tuple(_find_empty_shells(default_names(own), own, pseudo) for _, own, pseudo in species)

    # The electrons of a filled shell that the user's list leaves out count as core electrons.
    core = np.zeros(len(species))
    if settings.shells:
        own_catalogues = shell_library(save, ModelSettings()).catalogues
        for kind, (catalogue, pseudo) in enumerate(zip(own_catalogues, save.pseudopotentials, strict=True)):
            left_out = [name for name in catalogue if name not in library.names[kind] and _is_full(catalogue, name)]
            core[kind] = min(sum(_capacity(catalogue[name][0].l) for name in left_out), pseudo.valence)
    return BondBasis(library, empty, has_empty, core)


def project_on_both(
    save: SaveFolder, run: Run, basis: BondBasis, progress: Callable[[float], None]
) -> tuple[Projections, Projections | None]:
    """Return the Löwdin projections on the user's basis, and on a second basis for comparison.

    The second drops or adds the shells that the free atoms leave empty. It is None if there are no such shells, or if
    its orbitals are linearly dependent. `run` is the save folder's, without its k-points of weight 0.
    """
    library = basis.library
    largest = library.basis(library.names if basis.has_empty else basis.other_names)
    sums = Sweep(save, progress=progress).overlaps(largest, lambda overlaps: (overlaps.phi_phi, overlaps.phi_psi))
    overlaps, brackets = (array[:, save.run.bands.weighted] for array in sums)
    del sums

    try:
        chosen = _project_on_shells(run, largest, overlaps, brackets, library.names)
    except DependentBasisError as error:
        raise dependent_basis(save, library.basis(library.names), error.state) from None
    if not any(basis.empty):
        return chosen, None
    try:
        return chosen, _project_on_shells(run, largest, overlaps, brackets, basis.other_names)
    except DependentBasisError:  # which may be the very reason why the user left the empty shells out
        return chosen, None


def _project_on_shells(run: Run, basis: Basis, overlaps: Complex, brackets: Complex, names: ShellNames) -> Projections:
    """Return the Löwdin projections on some of the shells of `basis`. `names` lists them for each species.

    `overlaps` [spin, k, orbital, orbital] is ⟨φ|Ŝ|φ⟩, and `brackets` [spin, k, orbital, band] is ⟨φ|Ŝ|ψ⟩, for all of
    `basis`.
    """
    kept = np.zeros(basis.size, bool)
    for atom, shell, states in basis.sites():
        kept[states] = shell.radial.label in names[basis.kinds[atom]]
    if not kept.all():
        rows = np.flatnonzero(kept)
        overlaps = overlaps[:, :, rows[:, None], rows]
        brackets = brackets[:, :, rows]
    shells = tuple(
        tuple(shell for shell in species_shells if shell.radial.label in wanted)
        for species_shells, wanted in zip(basis.shells, names, strict=True)
    )
    coefficients = np.empty(brackets.shape, np.result_type(overlaps, brackets))
    for point in np.ndindex(brackets.shape[:2]):  # one spin and k-point at a time, to save memory
        coefficients[point] = orthonormalise(overlaps[point], brackets[point])
    return without_spin_swaps(Projections(run, Basis(shells, basis.kinds), coefficients, overlaps, None))


def _find_empty_shells(names: tuple[str, ...], catalogue: Catalogue, pseudo: Pseudopotential) -> tuple[str, ...]:
    """Return those of a species' shells `names` that the free atom leaves empty; or none, if that would be all."""
    empty = tuple(name for name in names if _is_empty(name, names, catalogue, pseudo))
    return empty if len(empty) < len(names) else ()


def _is_empty(name: str, names: tuple[str, ...], catalogue: Catalogue, pseudo: Pseudopotential) -> bool:
    """Return whether a shell is empty in the neutral atom. `names` are all the species' shells in the basis.

    The file's own occupations do not tell, since many are made for an ion: GBRV's platinum has no 6s electron. So
    Madelung's rule decides, except where the file has a whole electron in the shell, as in the 5d of lanthanum.
    """
    if name in catalogue:
        l = catalogue[name][0].l
        if sum(function.occupation for function in catalogue[name]) >= 1:
            return False
        lower_shells = [other for other in catalogue if other < name]
    else:  # a function of ours, such as d, comes after the shells that are in the basis or in the core
        l = LETTERS.index(name[0])
        lower_shells = [other for other in catalogue if other in names or _is_full(catalogue, other)]
    # The shells of the same l below it give its principal quantum number n.
    index = sum(catalogue[other][0].l == l for other in lower_shells)
    n = principal_number(pseudo.element, pseudo.valence, l, index)
    if (n, l) not in FILLING_ORDER:
        return True
    electrons_before = sum(_capacity(earlier_l) for _, earlier_l in FILLING_ORDER[: FILLING_ORDER.index((n, l))])
    # It is empty if the atom's electrons all fit in the shells that fill before it.
    return ATOMIC_NUMBERS.get(pseudo.element.strip().capitalize(), np.inf) <= electrons_before


def _is_full(catalogue: Catalogue, name: str) -> bool:
    """Return whether the pseudopotential's file fills a shell completely."""
    functions = catalogue[name]
    return sum(function.occupation for function in functions) > _capacity(functions[0].l) - 0.01


def _capacity(l: int) -> int:
    """Return the electrons that a shell can hold."""
    return 2 * (2 * l + 1)
