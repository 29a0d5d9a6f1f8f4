"""The part of the main job that &PAOFLOW asks for."""

import numpy as np

from qe_paoflow.basis.path import listed_path
from qe_paoflow.cli.console import say
from qe_paoflow.data.settings import Settings
from qe_paoflow.errors import InputError, notify
from qe_paoflow.model.hoppings import cut_hoppings
from qe_paoflow.model.lattice_sum import NO_GRID
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.storage.model import write_model
from qe_paoflow.workflow.growth import Bases
from qe_paoflow.workflow.model import make_model
from qe_paoflow.workflow.orbitals import Orbitals
from qe_paoflow.writers.filband import band_files
from qe_paoflow.writers.model_report import cut_report, model_report
from qe_paoflow.writers.staging import Staging
from qe_paoflow.writers.wannier import wannier_files


def build_and_report(projections: Projections, orbitals: Orbitals | None, settings: Settings, files: Staging) -> None:
    say("\n     Tight-binding Hamiltonian\n")
    stem, cutoff, cut = settings.model_stem, settings.model.hopping_cutoff, ""
    try:
        bases = Bases(projections, orbitals, settings.model)
        model = make_model(bases)
    except InputError as error:
        raise error.within(settings.source) from None
    if model.grid is None:
        notify("No _hr.dat is written: {}. {}.".format(*NO_GRID))
        path = listed_path(projections.kpoints, model.structure)
        outputs = list(band_files(model.structure, path, model.eigenvalues(path.kpoints)))
    else:
        if cutoff:
            before, (model, shift) = elements(model), cut_hoppings(model, cutoff)
            cut = cut_report(before, elements(model), shift)
        outputs = list(wannier_files(model))
    say("\n" + model_report(model, settings.model, bases.first.frame.basis.size) + cut)
    for ending, content in outputs:
        files.write(stem + ending, content)
    with files.path(f"{stem}_model.h5") as draft:
        write_model(draft, model)
    say(f"     Files:             {', '.join(stem + ending for ending, _ in outputs)}, {stem}_model.h5\n")


def elements(model: Model) -> int:
    return int(np.count_nonzero(model.hoppings.terms))
