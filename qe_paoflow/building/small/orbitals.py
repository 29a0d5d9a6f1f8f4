"""Find the orbitals that `orbitals` names for a small model, and project pw.x's bands on a basis that holds them.

Most are orbitals of the pseudopotentials, or combinations of them. Two kinds need one more pass over the wavefunctions:
a shell that a pseudopotential lacks, such as the p of "Fe: s p d", and functions on the sites of `voids`.
"""

from dataclasses import replace

import numpy as np

from qe_paoflow.building.basis_source import starting_projections
from qe_paoflow.building.projected_bands import ProjectedBands, projected_bands
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.orbitals.catalogue import ShellLibrary
from qe_paoflow.orbitals.configuration import principal_number
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.shells import Basis, Orbital, wannier_convention
from qe_paoflow.orbitals.void_species import orbitals_on_atoms, void_kinds, without_voids
from qe_paoflow.projection.choose_basis import shell_library, with_sites
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.passes import lowdin_projections
from qe_paoflow.projection.selected_weights import in_wannier_convention
from qe_paoflow.projection.spin import uncouple
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.selection.atoms import select_atoms
from qe_paoflow.selection.grammar import Term, parse_selection
from qe_paoflow.selection.selected import Selection
from qe_paoflow.selection.states import named_voids, select_states
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.mpi import Ranks

ABOVE_BANDS = 5.0  # eV over the highest band, where the part of an orbital that the bands miss is taken to lie
# The functions in a small model's voids are this much narrower than a full model's. Narrower ones yet are better for
# copper and silver on a fine grid, but at 0.55 copper's error on a 6x6x6 grid doubles.
VOID_NARROWING = 0.8
NARROWEST_VOID = 1.2  # bohr
Shells = set[tuple[str, str]]  # each a species and the name of its shell


def chosen_orbitals(
    projections: Projections, settings: ModelSettings, ranks: Ranks
) -> tuple[ProjectedBands, Selection]:
    """Return pw.x's bands on a basis that holds the orbitals of a small model, and the selection of those orbitals.

    The bands' run has the atoms alone. An orbital in a void is labelled by the nearest atom and its offset from it.
    """
    save = projections.source
    added: Shells = set()
    if save is None:
        start = starting_projections(projections, None, settings, ranks)
    else:
        settings, added = _add_missing_shells(save, settings)
        library = shell_library(save, settings)
        if settings.voids:
            library = _narrow_voids(library)
            sweep = Sweep(with_sites(save, library.run), ranks)
            start = ranks.broadcast(lowdin_projections(sweep, library.basis(library.names), keep_overlaps=True))
        else:
            start = starting_projections(projections, library, settings, ranks)

    sampling = make_sampling(projections.run)
    bands = projected_bands(start, sampling, settings.window)
    orbitals = _label_orbitals(bands.basis, start.run)
    preference = _distance_from_range(bands, settings.energy_range)
    # A shell that was added for the selection is the one that it means, unless a range of bands says otherwise.
    if settings.energy_range is None or settings.softness is not None:
        preference[[(orbital.species, orbital.shell) in added for orbital in orbitals]] = -1  # the lowest wins
    selection = _select(settings, orbitals, projections.run, preference)

    if settings.voids:
        used = [orbitals[index] for state in selection.states for index in state.orbitals]
        bands = projected_bands(_orthonormalise_first(start, used), sampling, settings.window)
    return replace(bands, run=without_voids(bands.run)), selection


def count_orbitals(save: SaveFolder, settings: ModelSettings) -> int:
    """Return the number of orbitals of the small model that `settings` ask for, without reading a wavefunction."""
    settings, _ = _add_missing_shells(save, settings)
    library = shell_library(save, settings)
    basis = library.basis(library.names)
    _, basis = uncouple(np.zeros((basis.size, 0)), basis)
    orbitals = _label_orbitals(basis, library.run)
    return len(_select(settings, orbitals, save.run, np.zeros(len(orbitals))).states)


def _narrow_voids(library: ShellLibrary) -> ShellLibrary:
    """Return the library with narrower functions in its voids, which give a small model shorter hoppings."""
    widths = library.widths.copy()
    voids = void_kinds(library.run.structure)
    widths[voids] = np.maximum(VOID_NARROWING * widths[voids], NARROWEST_VOID)
    return replace(library, widths=widths)


def _label_orbitals(basis: Basis, run: Run) -> list[Orbital]:
    """Return the labels of a basis on the atoms and voids of `run`, in Wannier90's order."""
    orbitals = orbitals_on_atoms(basis, run.structure)
    order, _ = wannier_convention(basis)
    return [orbitals[index] for index in order]


def _select(settings: ModelSettings, orbitals: list[Orbital], run: Run, preference: Real) -> Selection:
    """Return the selection of `settings.orbitals`, which must have both spins and use every void.

    `preference` [orbital] decides between two shells that a name fits, such as 3s and 4s for "s": the lower value wins.
    """
    selection = select_states(
        settings.orbitals, orbitals, run.structure, run.spin, settings.axes, "orbitals", preference
    )
    # Naming one spin either picks a channel of a collinear run, or leaves the spinors' spins unbalanced.
    if selection.channel is not None or sum(orbital.spin or 0.0 for orbital in selection.orbitals) != 0:
        raise InputError("orbitals", "a model has both spins", "Leave up and down out")
    for name in settings.voids:
        if all(orbital.species != name for orbital in selection.orbitals):
            raise InputError(
                "voids", f"`orbitals` has no orbital on {name}", f"Add '{name}: s' to it, or remove {name}"
            )
    return selection


def _add_missing_shells(save: SaveFolder, settings: ModelSettings) -> tuple[ModelSettings, Shells]:
    """Return the settings with `shells` extended by those that `orbitals` names and the basis lacks; and those shells.

    All species of an element gain the same shell, since symmetry may take one into another. A species whose `shells`
    the user listed gains none.
    """
    library = shell_library(save, settings)
    sites = library.run.structure  # the atoms, and then the voids
    added: Shells = set()
    for term in parse_selection(settings.orbitals, save.run.structure, "orbitals"):
        for kind, l in _find_missing_shells(term, library, save):
            # An unoccupied orbital of the file, which projwfc.x leaves out, serves before a function of ours.
            catalogue = library.catalogues[kind]
            unused_names = [name for name in catalogue if name not in library.names[kind] and catalogue[name][0].l == l]
            added.add((sites.species[kind], unused_names[0] if unused_names else LETTERS[l]))
    if not added:
        return settings, added
    shells = {}
    for species, names in zip(sites.species, library.names, strict=True):
        new_names = sorted(name for its_species, name in added if its_species == species)
        shells[species] = " ".join([*names, *new_names])
    return replace(settings, shells=shells), added


def _find_missing_shells(term: Term, library: ShellLibrary, save: SaveFolder) -> list[tuple[int, int]]:
    """Return the species, as an index, and the l of each shell that a term names and that has to be added.

    A term is one part of the selection, such as "Fe: s p d". A shell is missing if none of the term's atoms has it. So
    "d" in SrVO3 gives the oxygen no d shell.
    """
    structure = save.run.structure
    all_species = library.run.structure.species
    # Each is an angular momentum l, and a principal number n or None. A hybrid such as sp3 needs an s shell too.
    wanted = {(word.l, word.n) for word in term.orbitals}
    wanted |= {(0, word.n) for word in term.orbitals if word.hybrid}

    voids = named_voids(term, all_species[len(structure.species) :], "orbitals")
    if voids:  # they start with an s function
        kinds = [all_species.index(name) for name in voids]
        return [(kind, l) for kind in kinds for l, _ in wanted if l > 0 and not library.listed[kind]]

    elements = {structure.elements[kind] for kind in structure.kinds[select_atoms(term.atoms, structure, "orbitals")]}
    kinds = [kind for kind, element in enumerate(structure.elements) if element in elements]
    # In "Fe: s p d", p is the 4p that mixes with 4s and 3d, and not a semicore 3p. In "Sr: p" it is the filled 4p.
    valence_p_only = len(elements) == 1 and len({l for l, _ in wanted}) > 1
    missing = []
    for l, n in wanted:
        if any(_has_shell(library, kind, l, n, valence_p_only) for kind in kinds):
            continue
        for kind in kinds:
            pseudo = save.pseudopotentials[kind]
            next_number = principal_number(pseudo.element, pseudo.valence, l, len(_list_shells(library, kind, l)))
            if n in (None, next_number) and not library.listed[kind]:
                missing.append((kind, l))
    return missing


def _list_shells(library: ShellLibrary, kind: int, l: int) -> list[str]:
    """Return the names of a species' shells with this l, such as 3S and 4S, or s for a function of ours."""
    return [name for name in library.names[kind] if LETTERS[l] in name.lower()]


def _has_shell(library: ShellLibrary, kind: int, l: int, n: int | None, valence_p_only: bool) -> bool:
    """Return whether a species has a shell with this l, and this n if one is given.

    With `valence_p_only`, a p shell whose n is below that of the outermost s shell does not count.
    """
    names = _list_shells(library, kind, l)
    if any(name[0].isalpha() for name in names):  # a function of ours, which has no number
        return True
    numbers = [int(name[0]) for name in names]
    if n is not None:
        return n in numbers
    if l == 1 and valence_p_only:
        outermost = max((int(name[0]) for name in _list_shells(library, kind, 0) if name[0].isdigit()), default=0)
        return any(number >= outermost for number in numbers)
    return bool(numbers)


def _distance_from_range(bands: ProjectedBands, energy_range: tuple[float, ...] | None) -> Real:
    """Return how far the mean energy of each orbital [orbital] is from the Fermi level, in eV.

    If `energy_range` leaves that level out, the distance is from its nearer end.
    Of a 3s and a 4s shell, "s" means the one with the smaller distance.
    """
    weights = np.abs(in_wannier_convention(bands.b, bands.basis)) ** 2  # [spin, k, orbital, band]
    # The mean is Σ_n weight × E_n over the bands. The part of an orbital that they miss is put above them all.
    in_bands = np.mean(weights @ bands.energies[..., None], axis=(0, 1, 3))
    missed = np.clip(1 - weights.sum(axis=3), 0, 1).mean(axis=(0, 1))
    energies = in_bands + missed * (bands.energies.max() + ABOVE_BANDS)
    nearest_in_range = np.clip(0, *(energy_range or (0, 0)))  # the energy of the range nearest to the Fermi level
    return np.abs(energies - bands.run.bands.reference - nearest_in_range)


def _orthonormalise_first(projections: Projections, used: list[Orbital]) -> Projections:
    """Return the projections on a basis in which the shells of the `used` orbitals are made orthonormal on their own.

    A function in a void is nearly a sum of the s and p orbitals around it. Löwdin's orbitals of the whole basis
    would share its states with those, though the model does not have them. So the used shells come first, and the
    others are made orthogonal to them. The basis spans the same space as before.
    """
    assert projections.overlaps is not None
    structure = projections.run.structure
    # All species of an element are treated alike, since symmetry may take one into another.
    element_of = dict(zip(structure.species, structure.elements, strict=True))
    shells = {(element_of[orbital.species], orbital.shell) for orbital in used}
    is_first = np.array([(element_of[orbital.species], orbital.shell) in shells for orbital in projections.orbitals])
    rotation = _order_lowdin_orbitals(projections.overlaps, is_first)
    return replace(projections, coefficients=adjoint(rotation) @ projections.coefficients, overlaps=None)


def _order_lowdin_orbitals(overlaps: Complex, first: Boolean) -> Complex:
    """Return the unitary Q [..., orbital, orbital] whose columns are new orthonormal orbitals in terms of Löwdin's.

    The functions that the mask `first` [orbital] marks are made orthonormal among themselves, and the rest orthogonal
    to them. With the `overlaps` O, the columns of C = O^{1/2} are the functions in terms of Löwdin's orbitals. With
    polar(X) = X (X† X)^{-1/2},

        Q_first = polar(C_first),    Q_rest = polar((1 - Q_first Q_first†) C_rest).
    """
    values, vectors = np.linalg.eigh(overlaps)
    functions = vectors * np.sqrt(values)[..., None, :] @ adjoint(vectors)
    rotation = np.zeros_like(functions)
    for group in (first, ~first):
        if group.any():
            columns = functions[..., group]
            left, _, right = np.linalg.svd(columns - rotation @ (adjoint(rotation) @ columns), full_matrices=False)
            rotation[..., group] = left @ right
    return rotation
