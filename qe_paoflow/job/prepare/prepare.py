"""`qe-paoflow prepare`: assess the scf run, write the two inputs, and on request run them."""

import contextlib
import io
import os
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import ceil, prod
from pathlib import Path
from typing import TextIO

from qe_paoflow.assessment.assess import assess
from qe_paoflow.assessment.needs import PURPOSES
from qe_paoflow.assessment.result import AdvisedRun, Assessment
from qe_paoflow.assessment.subject import Subject, subject_of
from qe_paoflow.building.small.orbitals import count_orbitals
from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.espresso.pw_input import read_pw_input
from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.files.log import format_error
from qe_paoflow.files.staging import staged
from qe_paoflow.job.check import with_roughness
from qe_paoflow.job.model_job import HEADING
from qe_paoflow.job.prepare.inputs import exchange_mesh, job_input_text, pw_input_text
from qe_paoflow.job.prepare.places import Place, choose_place, copy_starting_point, has_wavefunctions, job_input_name
from qe_paoflow.job.prepare.pw_process import command_words, run_pw
from qe_paoflow.job.prepare.result import Preparation, next_steps, preparation_report
from qe_paoflow.job.prepare.scf_run import ScfRun, read_scf_run, working_folder
from qe_paoflow.job.run import perform_logged_job, require_log
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import (
    FilePath,
    as_path,
    require,
    require_choice,
    require_integer,
    require_number,
    selection_text,
)
from qe_paoflow.support.errors import InputError, notify

MOST_LISTED_POINTS = 100_000  # pw.x itself takes 40,000 by default


def prepare_run(
    scf_input: FilePath,
    purposes: str | Sequence[str] = "model",
    *,
    run: str | Sequence[str] | None = None,
    emax: float | None = None,
    window: float | None = None,
    orbitals: str = "",
    nbnd: int | None = None,
    grid: Sequence[int] | None = None,
    log: TextIO | None = None,
    progress: Callable[[float], None] | None = None,
) -> Preparation:
    """Write the inputs of an nscf run and of qe-paoflow from a finished scf run, as ``qe-paoflow prepare`` does.

    The new run has an outdir of its own, so the scf run's files stay as they were. While this function works, the
    process's working directory is the folder in which pw.x ran.

    Parameters
    ----------
    scf_input
        The input file of an scf run or a relaxation that pw.x has finished.
    purposes
        What the run is wanted for, which sets its nbnd and grid: one or several of "model", "small", "picture",
        "bonds", "operators", "optics" and "epw".
    run
        The command that starts pw.x, such as "mpirun -np 8 pw.x". With it, both new inputs are run too.
    emax
        The highest energy that is wanted, in eV above the Fermi level. For optics, the highest photon energy.
    window
        The `window` of &PAOFLOW, in eV above the Fermi level or the conduction minimum.
    orbitals
        The orbitals of a small model, such as "V: t2g".
    nbnd, grid
        These overrule the advised ones.
    log
        An open text file that gets the report as the work goes on.
    progress
        Called with the share of pw.x's k-points that is done.

    Returns
    -------
    Preparation

    Raises
    ------
    InputError
        If the input or its run cannot be used, or if pw.x fails. The message then holds pw.x's own.
    """
    path = as_path("scf_input", scf_input)
    orbitals = selection_text("orbitals", orbitals, "{'V': 't2g'}")
    purpose_names = _checked_purposes(purposes, orbitals)
    _check_numbers(emax, window, orbitals, nbnd, grid)
    require_log(log)
    log = log or io.StringIO()
    command = None if run is None else command_words(run)
    parsed_input = read_pw_input(path)
    folder = working_folder(parsed_input, path)

    with _working_in(folder):
        scf = read_scf_run(parsed_input)
        subject = _subject(scf, purpose_names)
        # A slip in the orbitals shows here, and not after pw.x's long run.
        orbital_count = count_orbitals(scf.save, ModelSettings(orbitals=orbitals)) if orbitals else 0
        assessment = assess(subject, purpose_names, window=window, photon_energy=emax, orbitals=orbital_count)
        advised = _run_to_make(scf, subject, assessment, purpose_names, nbnd, grid)

        place = None  # the names of the new pw.x run's files, if one is needed
        if not _is_enough(scf, subject, assessment, advised):
            place = _write_pw_input(scf, advised, lists_grid="epw" in purpose_names)
        outdir = place.outdir if place else scf.outdir
        job_input = job_input_name(scf.prefix)
        _write(job_input, job_input_text(scf, outdir, purpose_names, assessment.window, orbitals))
        preparation = Preparation(
            folder=folder,
            purposes=purpose_names,
            pw_input=place.input if place else None,
            job_input=job_input,
            save_folder=place.save if place else scf.save.path,
            nbnd=advised.nbnd,
            grid=advised.grid,
            assessment=assessment,
        )
        log.write(preparation_report(preparation))
        if command is None:  # with --run, building the model gives this warning
            _warn_of_cutoff(assessment)

        if command is not None:
            if place is not None:
                _run_pw_and_log(command, scf, place, advised.nbnd, log, progress or (lambda share: None))
            if place is not None and (emax is not None or "optics" in purpose_names):
                # Only now is the gap known, and with it the window that reaches the wanted energy.
                window = assess(read_save_folder(place.save), purpose_names, window=window, photon_energy=emax).window
                _write(job_input, job_input_text(scf, outdir, purpose_names, window, orbitals))
            preparation = _run_paoflow(preparation, log)
    log.write(next_steps(preparation))
    return preparation


def _checked_purposes(purposes: str | Sequence[str], orbitals: str) -> tuple[str, ...]:
    """Return the purposes (the words after `--for`) as a tuple without repeats, and refuse unknown ones.

    If `orbitals` selects some, as "V: t2g" does, the purpose "small" is added: a model of those orbitals alone.
    """
    names = [purposes] if isinstance(purposes, str) else purposes
    require(isinstance(names, Sequence) and len(names) > 0, "purposes", purposes, "Give one or more, such as 'model'")
    for name in names:
        require_choice("--for", name, PURPOSES)
    return tuple(dict.fromkeys([*names, "small"] if orbitals else names))


def _check_numbers(
    emax: float | None, window: float | None, orbitals: str, nbnd: int | None, grid: Sequence[int] | None
) -> None:
    """Refuse numbers that make no sense, before anything is written."""
    # The bounds themselves are excluded, so 1e-9 widens them where 0 or 100 is allowed.
    if emax is not None:
        require_number("emax", emax, "Give up to 100 eV above the Fermi level", 0, 100 + 1e-9)
    if window is not None:
        require_number("window", window, "Give up to 100 eV above the band edge", -1e-9, 100 + 1e-9)
        ModelSettings(window=window, orbitals=orbitals)  # this refuses a window beside orbitals
    if nbnd is not None:
        require_integer("nbnd", nbnd, "Give a positive whole number", 1, 10**6)
    if grid is not None:
        require(hasattr(grid, "__len__") and len(grid) == 3, "grid", grid, "Give three counts")
        for count in grid:
            require_integer("grid", count, "Give three positive whole numbers", 1)
        limits.require_at_most(prod(map(int, grid)), limits.GRID_POINTS, "k-points", "grid", "Give a coarser one")


@contextlib.contextmanager
def _working_in(folder: Path) -> Iterator[None]:
    """Make `folder` the working directory for a while, since the paths in pw.x's input start from there."""
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def _subject(scf: ScfRun, purposes: Sequence[str]) -> Subject:
    """Return the facts of the scf run from which `assess` judges it. With `--for epw`, refuse what EPW cannot take."""
    run = scf.save.run
    if "epw" in purposes and run.spin is SpinMode.COLLINEAR:
        raise InputError(scf.input.name, "EPW does not take collinear spin", "Leave out `--for epw`, or nspin=2")
    if "epw" in purposes and run.hybrid:
        raise InputError(scf.input.name, "ph.x and EPW do not take a hybrid functional", "Leave out `--for epw`")
    if "epw" in purposes and scf.save.plane_waves.gamma_only:
        raise InputError(scf.input.name, "EPW does not take K_POINTS gamma", "Repeat the scf run on a grid")
    subject = with_roughness(subject_of(scf.save), scf.save)
    # A band run may have been made in this folder since. It leaves the charge density but no grid, so the advice
    # starts from a single k-point.
    return subject if subject.grid else replace(subject, grid=Grid((1, 1, 1)))


def _run_to_make(
    scf: ScfRun,
    subject: Subject,
    assessment: Assessment,
    purposes: Sequence[str],
    nbnd: int | None,
    grid: Sequence[int] | None,
) -> AdvisedRun:
    """Return the nbnd and the k-grid of the new pw.x run: the user's if given, and otherwise the advised ones.

    The advised ones are in `assessment.run`. In the result, a grid of None means that the input's k-points are kept.
    """
    run = scf.save.run
    shape = assessment.run.grid if grid is None else tuple(map(int, grid))
    assert shape is not None
    if grid is None and set(purposes) == {"bonds"} and run.calculation != "bands":
        return AdvisedRun(nbnd or assessment.run.nbnd, None)  # sums over the zone need no more points than scf did
    if run.hybrid:  # pw.x needs a grid that its mesh of exact exchange divides
        multiples = tuple(step * ceil(count / step) for count, step in zip(shape, exchange_mesh(scf), strict=True))
        if grid is not None and multiples != shape:
            cure = f"Use a multiple of it, such as {' '.join(map(str, multiples))}"
            raise InputError("grid", f"the mesh of exact exchange is {Grid(exchange_mesh(scf))}", cure)
        shape = multiples
    if "epw" in purposes:
        limits.require_at_most(prod(shape), MOST_LISTED_POINTS, "listed k-points", "grid", "Give a coarser one")
    if nbnd is not None and nbnd * run.spin.degeneracy * run.spin.channels < run.bands.electrons:
        cause = f"{nbnd} bands cannot hold {run.bands.electrons:g} electrons"
        raise InputError("nbnd", cause, f"Leave it out, to get {assessment.run.nbnd}")
    n1, n2, n3 = shape
    return AdvisedRun(int(nbnd or assessment.run.nbnd), (n1, n2, n3))


def _is_enough(scf: ScfRun, subject: Subject, assessment: Assessment, advised: AdvisedRun) -> bool:
    """Return whether no new pw.x run is needed: the scf run has the advised nbnd and grid, and its wavefunctions."""
    keeps_grid = advised.grid is None or Grid(advised.grid) == subject.grid
    keeps_states = scf.input.string("control", "disk_io").lower() not in ("none", "minimal", "nowf")
    has_states = keeps_states and has_wavefunctions(scf.save.path) and not scf.save.moved_atoms
    is_on_grid = scf.save.run.calculation != "bands"
    is_advised = keeps_grid and advised.nbnd == subject.facts.nbnd and not assessment.is_limited_by("grid")
    return is_advised and has_states and is_on_grid


def _write_pw_input(scf: ScfRun, advised: AdvisedRun, lists_grid: bool) -> Place:
    """Write the new pw.x input, copy the charge density to its outdir, and return the names of its files.

    With `lists_grid`, K_POINTS lists every point of the grid, as EPW needs.
    """

    def text_for(outdir: str) -> str:
        """Return the input whose results go to this outdir."""
        return pw_input_text(scf, advised, outdir, lists_grid)

    place = choose_place(scf, text_for)
    if not place.is_finished:
        _write(place.input, text_for(place.outdir))
        copy_starting_point(scf, place)
    return place


def _warn_of_cutoff(assessment: Assessment) -> None:
    """Warn if ecutwfc was found too low. An nscf run mends nbnd and the grid, but keeps the scf run's cutoff."""
    for limit in assessment.limits:
        if limit.name == "cutoff":
            notify(limit.cause, "Repeat the scf run with a higher ecutwfc, and prepare from that")


def _write(path: Path, text: str) -> None:
    """Write a text file, whole or not at all."""
    with staged() as files:
        files.write(path, [text.encode()])


def _run_pw_and_log(
    command: Sequence[str], scf: ScfRun, place: Place, nbnd: int, log: TextIO, progress: Callable[[float], None]
) -> None:
    """Run pw.x, unless this very run has been made already, and say so in the log."""
    if place.is_finished:
        log.write(f"pw.x has already made this run, in {place.save}.\n")
        return
    log.write(f"Running {shlex.join([*command, '-in', str(place.input)])}; its output goes to {place.output}\n")
    log.flush()
    started = time.monotonic()
    spin = scf.save.run.spin
    # The size of one k-point's wavefunctions: a complex number (16 bytes) for each plane wave, spin and band
    point_bytes = 16 * float(scf.save.plane_waves.counts.max()) * spin.components * spin.channels * nbnd
    if scf.save.plane_waves.gamma_only:
        point_bytes *= 2
    run_pw(command, place, point_bytes, progress)
    log.write(f"     pw.x finished after {time.monotonic() - started:.0f} s.\n")


def _run_paoflow(preparation: Preparation, log: TextIO) -> Preparation:
    """Run `qe-paoflow -in` on the input that `prepare` wrote, and return `preparation` with the results added.

    The whole output goes to PREFIX.proj.out, and its report on the model to `log` too.
    """
    output_file = preparation.job_input.with_suffix(".out")
    log.write(f"Running qe-paoflow -in {preparation.job_input}; its output goes to {output_file}\n")
    log.flush()
    output = io.StringIO()
    try:
        results = perform_logged_job(preparation.job_input, output)
    except InputError as error:
        output.write(format_error(error))
        raise
    finally:
        _write(output_file, output.getvalue())
    # The model's report stands between its heading and the closing line of times.
    _, heading, report = output.getvalue().partition(HEADING)
    log.write(heading + report.partition("     PROJWFC      :")[0].rstrip("\n") + "\n\n")
    return replace(preparation, results=results)
