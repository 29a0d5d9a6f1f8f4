"""The part of the main job that &PAOFLOW asks for."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from qe_paoflow.basis.path import listed_path
from qe_paoflow.data.settings import Settings
from qe_paoflow.errors import InputError, notify
from qe_paoflow.model.hoppings import cut_hoppings
from qe_paoflow.model.lattice_sum import NO_GRID, Samples
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.storage.model import holds_grid_model, write_model
from qe_paoflow.workflow.model import construct, on_every_rank
from qe_paoflow.workflow.output import Output
from qe_paoflow.workflow.team import Team
from qe_paoflow.writers.filband import band_files
from qe_paoflow.writers.model_report import cut_report, model_report
from qe_paoflow.writers.staging import Staging
from qe_paoflow.writers.wannier import wannier_files


def model_job(projections: Projections | None, team: Team, settings: Settings, output: Output) -> None:
    """Every rank takes part in the building. The leader, which has the projections, reports and writes."""
    if team.leads:
        output.say("\n     Tight-binding Hamiltonian\n")
    cutoff, projections = settings.model.hopping_cutoff, on_every_rank(projections, team)
    assert projections is not None
    try:
        model, first_size = construct(projections, settings.model, team)
    except InputError as error:
        raise error.within(settings.source) from None
    if not team.leads:
        return
    cut = ""
    if model.grid is None:
        notify("No _hr.dat is written{}: {}. {}.".format(" and hopping_cutoff has no effect" * bool(cutoff), *NO_GRID))
    elif cutoff:
        before, (model, shift) = np.count_nonzero(model.hoppings.terms), cut_hoppings(model, cutoff)
        cut = cut_report(int(before), int(np.count_nonzero(model.hoppings.terms)), shift)
    output.say("\n" + model_report(model, settings.model, first_size, projections.run.bands) + cut)
    names = write_model_files(model, settings, output.files)
    output.say(f"     Files:             {', '.join(names)}\n")


def write_model_files(model: Model, settings: Settings, files: Staging) -> list[str]:
    stem, tables = settings.model_stem, list[tuple[str, Iterable[bytes]]]()
    if isinstance(model.matrices, Samples):
        stem, points = stem_beside_grid_model(stem), model.matrices.kpoints
        tables += band_files(model.structure, listed_path(points, model.structure), model.eigenvalues(points))
    else:
        tables += wannier_files(model)
    if (bands := model.off_grid) is not None:
        tables += band_files(model.structure, listed_path(bands.kpoints, model.structure), bands.energies)
    for ending, content in tables:
        files.write(stem + ending, content)
    with files.path(f"{stem}_model.h5") as draft:
        write_model(draft, model)
    return [*(stem + ending for ending, _ in tables), f"{stem}_model.h5"]


def stem_beside_grid_model(stem: str) -> str:
    """For a band path's model, which has no H(R) and so must not replace one that has."""
    name = f"{stem}_model.h5"
    if not os.path.isfile(name) or not holds_grid_model(Path(name)):
        return stem
    other = stem_beside_grid_model(f"{stem}_path")
    notify(f"{name} holds the model of a grid, with its H(R), so it stays. This run's model goes to {other}_model.h5.")
    return other
