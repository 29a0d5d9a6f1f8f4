"""The part of the main job that &PAOFLOW asks for: build the model, write its files, and report on it."""

import os
from collections.abc import Iterable
from pathlib import Path

from qe_paoflow.building.construction import build_model
from qe_paoflow.building.report import Outcome, model_record, model_report
from qe_paoflow.building.result import Construction
from qe_paoflow.crystal.path import listed_path
from qe_paoflow.espresso.settings import ExtraSettings, ModelSettings, Settings
from qe_paoflow.exports.tbmodels import write_tbmodels_files
from qe_paoflow.exports.triqs import stage_triqs_input, suits_triqs
from qe_paoflow.exports.wannier import announce_hr, orbital_list, set_stale_files_aside, wannier_files
from qe_paoflow.files.output import Output
from qe_paoflow.files.staging import Staging
from qe_paoflow.job.handover import hand_over, handover_model_settings
from qe_paoflow.model.lattice_sum import NO_GRID, Samples
from qe_paoflow.model.store import holds_grid_model, write_model
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.spectra.bands.files import band_files
from qe_paoflow.support.batches import on_ranks
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import SERIAL, Ranks

HEADING = "\n     Tight-binding Hamiltonian\n"

TextFiles = list[tuple[str, Iterable[bytes]]]  # the ending of each file's name, and its content


def model_job(projections: Projections | None, ranks: Ranks, settings: Settings, output: Output) -> None:
    """Build the model on all ranks. Rank 0, which alone has the projections at the start, writes and reports it."""
    model_settings = settings.model
    has_one_point = ranks.broadcast(projections is not None and len(projections.kpoints) == 1)
    reads_wavefunctions_again = bool(model_settings.shells or model_settings.orbital_files or model_settings.operators)
    if has_one_point and not (reads_wavefunctions_again or settings.extra.write_gauge):
        # The work on one k-point cannot be shared, and its matrices may be too large to copy to every rank.
        if not ranks.is_root:
            return
        ranks = SERIAL
    if ranks.is_root:
        output.say(HEADING)
    projections = ranks.broadcast(projections)
    assert projections is not None
    model_settings = handover_model_settings(settings, projections)
    try:
        with on_ranks(ranks.comm):
            built = build_model(projections, model_settings, ranks)
    except InputError as error:
        raise error.within(settings.source) from None
    if ranks.is_root:
        _write_and_report(built, model_settings, settings, output)
    if settings.extra.hands_over:  # write_gauge, write_epw or plot_orbitals
        assert projections.source is not None
        hand_over(built, projections.source, settings, ranks, output)


def _write_and_report(built: Construction, model_settings: ModelSettings, settings: Settings, output: Output) -> None:
    """Write the model's files, and print its report."""
    model = built.model
    if model.grid is None:  # a band path
        cause, cure = NO_GRID
        notify(f"No _hr.dat is written: {cause}", cure)
    outcome = Outcome(model_settings, built, _write_model_files(model, settings, output.files))
    output.say("\n" + model_report(outcome))
    output.results.update(model_record(outcome))


def _write_model_files(model: Model, settings: Settings, files: Staging) -> list[str]:
    """Write the files of the model that the settings ask for, and return their names."""
    extra = settings.extra
    stem = settings.model_stem if model.grid else _stem_beside_grid_model(settings.model_stem)
    names = []
    for ending, content in _text_files(model, stem, extra):
        names.append(stem + ending)
        files.write(names[-1], content)
    if model.grid is not None:
        if extra.write_tbmodels:
            names += write_tbmodels_files(model, stem, files)
        if extra.write_wanniertools:
            from qe_paoflow.exports.wanniertools import stage_wanniertools

            names += stage_wanniertools(model, stem, files)
        if extra.write_hr and suits_triqs(model):
            names += stage_triqs_input(model, stem, files)
        set_stale_files_aside(files, stem, model)

    model_file = f"{stem}_model.h5"
    if extra.write_model:
        names.append(model_file)
        with files.path(model_file) as draft:
            write_model(draft, model)
    elif os.path.isfile(model_file):
        notify(f"{model_file} is of an earlier run, since write_model is false", "Delete it, or set write_model=.true.")
    return names


def _text_files(model: Model, stem: str, extra: ExtraSettings) -> TextFiles:
    """Return the model's text files, each as the ending of its name and its content.

    For a k-grid they are Wannier90's, such as "_hr.dat". A band path gives no H(R), so its bands are written instead.
    `stem` is the start of the names, and `extra` has the write_* switches of &PAOFLOW.
    """
    structure = model.structure
    texts: TextFiles = []
    if isinstance(model.matrices, Samples):  # H(k) at the points of a band path
        kpoints = model.matrices.kpoints
        texts += band_files(structure, listed_path(kpoints, structure), model.eigenvalues(kpoints))
    elif extra.write_hr or extra.write_tb:
        if extra.write_hr:
            announce_hr(model, stem, "Set write_hr=.false., and write_tbmodels=.true. for a sparse file in its place")
        texts += wannier_files(model, extra.write_tb, extra.write_hr)
    else:
        texts.append(("_orbitals.txt", [orbital_list(model).encode()]))
    if extra.write_gauge:  # it writes a fuller .win file of its own
        texts = [(ending, content) for ending, content in texts if not ending.endswith(".win")]
    if model.off_grid is not None:  # pw.x's own bands, at k-points of zero weight listed beside the grid
        texts += band_files(structure, listed_path(model.off_grid.kpoints, structure), model.off_grid.energies)
    return texts


def _stem_beside_grid_model(stem: str) -> str:
    """Return the start of the file names for a model that was built on a band path.

    Such a model has no H(R), so it must not replace one from a k-grid. If si_model.h5 is from a grid, "si" becomes
    "si_path". Otherwise `stem` is returned as it is.
    """
    old_file = f"{stem}_model.h5"
    if not os.path.isfile(old_file) or not holds_grid_model(Path(old_file)):
        return stem
    new_stem = _stem_beside_grid_model(f"{stem}_path")
    notify(
        f"{old_file} holds the model of a grid, with its H(R), so it stays. "
        f"This run's model goes to {new_stem}_model.h5",
        "To choose the name yourself, set filham",
    )
    return new_stem
