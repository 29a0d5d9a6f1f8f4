"""The passes over the wavefunctions that give the bases of a model."""

from dataclasses import dataclass, replace
from functools import cached_property

from qe_paoflow.building.projected_bands import ProjectedBands, projected_bands
from qe_paoflow.building.roughness import roughness
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.building.search.bases import Bases, ShellPool
from qe_paoflow.building.search.growth import growth_steps, names_with, with_candidate_voids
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

MISSED_ALTOGETHER = 0.4  # a projectability


@dataclass(frozen=True, eq=False)
class BasisSource:
    """The first basis, and the wavefunctions from which larger ones can be had."""

    bases: Bases
    save: SaveFolder | None
    library: ShellLibrary | None  # None if the basis may not grow
    ranks: Ranks

    @cached_property
    def with_pool(self) -> Bases:
        """This costs a pass over the wavefunctions, so it is made only when a search misses its goal."""
        if self.save is None or self.library is None:
            return self.bases
        return replace(self.bases, pool=shell_pool(self.save, self.ranks, self.library, self.bases.first))


def basis_source(projections: Projections, settings: ModelSettings, ranks: Ranks = SERIAL) -> BasisSource:
    save = projections.source
    library = shell_library(save, settings) if save else None
    projections = starting_projections(projections, library, settings, ranks)
    first = projected_bands(projections, make_sampling(projections.run), settings.window)
    points = first.sampling.mapping.grid.size if first.sampling else 1
    rough = roughness(save, first.window.limit, points) if save and points > 1 else 0.0
    return BasisSource(Bases(first, settings.window, rough), save, library if settings.grow_basis else None, ranks)


def starting_projections(
    projections: Projections, library: ShellLibrary | None, settings: ModelSettings, ranks: Ranks
) -> Projections:
    """Those given, unless the settings name other shells or a species has none."""
    chosen = bool(settings.shells or settings.orbital_files or settings.voids)
    if library is None or projections.source is None:
        if chosen:
            cure = "Use qe_paoflow.project on the save folder"
            raise InputError("shells", "another basis needs the wavefunctions, which stored projections lack", cure)
        return projections
    basis = library.basis(library.names)
    if same_functions(basis, projections.basis):
        return replace(projections, basis=basis)  # under the names that `shells` takes
    if not chosen and all(projections.basis.shells):
        return projections
    sweep = Sweep(with_sites(projections.source, library.run), ranks)
    return ranks.broadcast(lowdin_projections(sweep, basis, keep_overlaps=False))


def shell_pool(save: SaveFolder, ranks: Ranks, library: ShellLibrary, first: ProjectedBands) -> ShellPool | None:
    library, voids = with_candidate_voids(library)
    if not (steps := growth_steps(library, first.lowest_projectability(first.window.limit) < MISSED_ALTOGETHER)):
        return None
    sweep = Sweep(with_sites(save, library.run), ranks)
    try:
        arrays = sweep.overlaps(library.basis(names_with(library, steps)), lambda o: (o.phi_phi, o.phi_psi))
    except InputError as error:
        if sweep.ranks.size > 1:  # the other ranks would wait for this one
            raise
        notify(f"The basis cannot grow without the wavefunctions. {error}")
        return None
    overlaps, brackets = sweep.ranks.broadcast(arrays)
    return ShellPool(library, voids, steps, overlaps, brackets)
