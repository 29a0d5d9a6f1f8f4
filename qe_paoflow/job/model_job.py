"""The part of the main job that &PAOFLOW asks for."""

import os
from collections.abc import Iterable
from pathlib import Path

from qe_paoflow.building.construction import build_model, construction_report
from qe_paoflow.building.report import cut_report
from qe_paoflow.building.size_report import size_report
from qe_paoflow.crystal.path import listed_path
from qe_paoflow.espresso.settings import Settings
from qe_paoflow.exports.tbmodels import write_tbmodels_files
from qe_paoflow.exports.wannier import announce_hr, orbital_list, set_stale_files_aside, wannier_files
from qe_paoflow.files.output import Output
from qe_paoflow.files.staging import Staging
from qe_paoflow.model.hoppings import cut_hoppings
from qe_paoflow.model.lattice_sum import NO_GRID, Samples
from qe_paoflow.model.sparse_sum import SparseSum
from qe_paoflow.model.store import holds_grid_model, write_model
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.spectra.filband import band_files
from qe_paoflow.support.batches import on_ranks
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import Ranks

HEADING = "\n     Tight-binding Hamiltonian\n"


def model_job(projections: Projections | None, ranks: Ranks, settings: Settings, output: Output) -> None:
    """The ranks share the building. The leader, which has the projections, reports and writes."""
    given = settings.model
    lone_point = ranks.broadcast(projections is not None and len(projections.kpoints) == 1)
    if lone_point and not (given.shells or given.orbital_files or given.operators):
        if not ranks.is_root:  # one k-point cannot be shared, and its matrices may be large
            return
        ranks = Ranks()
    if ranks.is_root:
        output.say(HEADING)
    cutoff = given.hopping_cutoff
    projections = ranks.broadcast(projections)
    assert projections is not None
    try:
        with on_ranks(ranks.comm):
            built = build_model(projections, given, ranks)
    except InputError as error:
        raise error.within(settings.source) from None
    if not ranks.is_root:
        return
    model, more = built.model, ""
    if model.grid is None:
        idle = [name for name in ("hopping_cutoff", "hopping_tolerance") if getattr(given, name)]
        notify(
            "No _hr.dat is written{}: {}. {}.".format("".join(f" and {name} has no effect" for name in idle), *NO_GRID)
        )
    else:
        if model.accuracy.dropped or isinstance(model.matrices, SparseSum):
            more = size_report(model)
        if cutoff:
            before, (model, shift) = model.hoppings.count, cut_hoppings(model, cutoff)
            more += cut_report(before, model.hoppings.count, shift)
    if model.position is not None:
        from qe_paoflow.building.operators.report import centres_report

        more += centres_report(model)
    output.say("\n" + construction_report(built, model, given, projections.run.bands) + more)
    names = write_model_files(model, settings, output.files)
    output.say(f"     Files:             {', '.join(names)}\n")


def write_model_files(model: Model, settings: Settings, files: Staging) -> list[str]:
    stem, extra, tables = settings.model_stem, settings.extra, list[tuple[str, Iterable[bytes]]]()
    if isinstance(model.matrices, Samples):
        stem, points = stem_beside_grid_model(stem), model.matrices.kpoints
        tables += band_files(model.structure, listed_path(points, model.structure), model.eigenvalues(points))
    elif extra.write_hr or extra.write_tb:
        if extra.write_hr:
            announce_hr(model, stem, "Set write_hr=.false., and write_tbmodels=.true. for a sparse file in its place")
        tables += wannier_files(model, extra.write_tb, extra.write_hr)
    else:
        tables.append(("_orbitals.txt", [orbital_list(model).encode()]))
    if (bands := model.off_grid) is not None:
        tables += band_files(model.structure, listed_path(bands.kpoints, model.structure), bands.energies)
    for ending, content in tables:
        files.write(stem + ending, content)
    names = [stem + ending for ending, _ in tables]
    if model.grid is not None:
        names += write_tbmodels_files(model, stem, files) if extra.write_tbmodels else []
        set_stale_files_aside(files, stem, model)
    if extra.write_model:
        names.append(f"{stem}_model.h5")
        with files.path(names[-1]) as draft:
            write_model(draft, model)
    elif os.path.isfile(f"{stem}_model.h5"):
        notify(f"{stem}_model.h5 is of an earlier run, since write_model is false.")
    return names


def stem_beside_grid_model(stem: str) -> str:
    """For a band path's model, which has no H(R) and so must not replace one that has."""
    name = f"{stem}_model.h5"
    if not os.path.isfile(name) or not holds_grid_model(Path(name)):
        return stem
    other = stem_beside_grid_model(f"{stem}_path")
    notify(f"{name} holds the model of a grid, with its H(R), so it stays. This run's model goes to {other}_model.h5.")
    return other
