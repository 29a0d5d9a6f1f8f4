"""The passes over the wavefunctions that give the bases of a model."""

from dataclasses import replace

from qe_paoflow.building import tuning
from qe_paoflow.building.projected_bands import ProjectedBands, projected_bands
from qe_paoflow.building.roughness import band_roughness
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.building.search.bases import Bases, ShellPool
from qe_paoflow.building.search.growth import names_with, possible_shells, with_candidate_voids
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.orbitals.catalogue import ShellLibrary
from qe_paoflow.orbitals.shells import same_functions
from qe_paoflow.projection.choose_basis import shell_library, with_sites
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.passes import lowdin_projections
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import SERIAL, Ranks


def available_bases(projections: Projections, settings: ModelSettings, ranks: Ranks = SERIAL) -> Bases:
    """Return the basis that a full model starts from, with the means to enlarge it if the settings allow that."""
    save = projections.source
    library = shell_library(save, settings) if save else None
    start = starting_projections(projections, library, settings, ranks)
    first = projected_bands(start, make_sampling(start.run), settings.window)

    def make_pool() -> ShellPool | None:
        """Return the shells that the basis may gain, or None if it may not grow."""
        if save is None or library is None or not settings.grow_basis:
            return None
        return _shell_pool(save, library, first, ranks)

    return Bases(first, settings.window, band_roughness(save, first), make_pool)


def starting_projections(
    projections: Projections, library: ShellLibrary | None, settings: ModelSettings, ranks: Ranks
) -> Projections:
    """Return the projections on the basis that a model starts from.

    They are `projections` themselves, unless the settings name other shells or some species has no orbitals. Then the
    wavefunctions are projected anew. `library` has the shells that each species may use, and is None if the
    wavefunctions are not at hand.
    """
    user_chose_basis = bool(settings.shells or settings.orbital_files or settings.voids)
    if library is None or projections.source is None:
        if user_chose_basis:
            cure = "Use qe_paoflow.project on the save folder"
            raise InputError("shells", "another basis needs the wavefunctions, which stored projections lack", cure)
        return projections
    basis = library.basis(library.names)
    if same_functions(basis, projections.basis):
        return replace(projections, basis=basis)  # under the names that the setting `shells` takes
    if not user_chose_basis and all(projections.basis.shells):
        return projections
    sweep = Sweep(with_sites(projections.source, library.run), ranks)
    return ranks.broadcast(lowdin_projections(sweep, basis, keep_overlaps=False))


def _shell_pool(save: SaveFolder, library: ShellLibrary, first: ProjectedBands, ranks: Ranks) -> ShellPool | None:
    """Project the wavefunctions on every shell that the basis may gain. Return None if there is none.

    `library` has the shells that each species may use, and `first` are the bands on the basis that the search starts
    from. If the wavefunctions cannot be read, there is a warning and the result is None too.
    """
    library, voids = with_candidate_voids(library)
    misses_a_state = first.lowest_projectability(first.window.limit) < tuning.MISSED_ALTOGETHER
    shells = possible_shells(library, with_rare=misses_a_state)
    if not shells:
        return None
    sweep = Sweep(with_sites(save, library.run), ranks)
    basis = library.basis(names_with(library, shells))
    try:
        arrays = sweep.overlaps(basis, lambda overlaps: (overlaps.phi_phi, overlaps.phi_psi))
    except InputError as error:
        if ranks.size > 1:  # the other ranks would wait for this one
            raise
        notify(f"The basis cannot grow without the wavefunctions. {error.source}: {error.cause}", error.cure)
        return None
    overlaps, brackets = ranks.broadcast(arrays)
    return ShellPool(library, voids, shells, overlaps, brackets)
