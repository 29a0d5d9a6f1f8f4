"""What `prepare` did, as an object, as text, and as the numbers of --json."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qe_paoflow.assessment.result import Assessment
from qe_paoflow.files.log import wrap_paragraph


@dataclass(frozen=True, eq=False)
class Preparation:
    """The result of `prepare_run`. The files' paths start from `folder`.

    Attributes
    ----------
    folder : Path
        Where pw.x ran, and where the new files are.
    purposes : tuple of str
    pw_input : Path or None
        The new input of pw.x. None if the scf run is enough as it is.
    job_input : Path
        Our own input, for ``qe-paoflow -in``.
    save_folder : Path
        The save folder that the job reads.
    nbnd : int
    grid : tuple of int, or None
        Those of the run in `save_folder`. The grid is None if the scf run's own k-points are kept.
    results : dict or None
        If the job was run, all that it printed as numbers, with the keys of its ``--json``.
    """

    folder: Path
    purposes: tuple[str, ...]
    pw_input: Path | None
    job_input: Path
    save_folder: Path
    nbnd: int
    grid: tuple[int, int, int] | None
    assessment: Assessment  # of the scf run
    results: Mapping[str, Any] | None = None


def preparation_report(done: Preparation) -> str:
    """Return the text that `prepare` prints: where the scf run falls short, and which input files were written."""
    limits = done.assessment.limits
    lines = [f"The scf run, for: {', '.join(done.purposes)}"]
    if done.pw_input is None:
        lines.append(wrap_paragraph("It is enough as it is, so pw.x need not run again."))
    elif limits:
        lines += [wrap_paragraph(f"{limit.cause}.") for limit in limits]
    else:
        lines.append(wrap_paragraph("It would serve, but the run below gives a more accurate result."))

    lines += ["", "Written" if done.folder == Path() else f"Written in {done.folder}"]
    if done.pw_input is not None:
        points = f"the {'x'.join(map(str, done.grid))} grid" if done.grid else "the same k-points"
        if done.grid == (1, 1, 1):
            points = "one k-point"
        destination = f"its results go to {done.save_folder}"
        lines.append(f"     {done.pw_input}: for pw.x, with nbnd={done.nbnd} and {points}; {destination}")
    lines.append(f"     {done.job_input}: for qe-paoflow")
    if "epw" in done.purposes:
        advice = (
            f"Run ph.x on the scf run, and give epw.x outdir='{done.save_folder.parent}'. The grid must be a multiple "
            "of ph.x's grid of q-points. If it is not, choose one with --grid."
        )
        lines += ["", "For EPW", wrap_paragraph(advice)]
    return "\n".join([*lines, "", ""])


def next_steps(done: Preparation) -> str:
    """Return the commands that are left for the user to give."""
    commands = []
    if done.results is None:  # without --run, neither pw.x nor qe-paoflow has been run
        if done.pw_input is not None:
            commands.append(f"pw.x -in {done.pw_input} > {done.pw_input.with_suffix('.out')}")
        commands.append(f"qe-paoflow -in {done.job_input} > {done.job_input.with_suffix('.out')}")
    prefix = shlex.quote(done.save_folder.name.removesuffix(".save"))
    by_purpose = {
        "model": f"qe-paoflow bands {prefix}",
        "picture": f"qe-paoflow plot {done.job_input}",
        "bonds": f"qe-paoflow bonds {done.job_input}",
        "optics": f"qe-paoflow response {prefix} optics",
    }
    commands += [by_purpose[purpose] for purpose in done.purposes if purpose in by_purpose]
    if not commands:
        return ""
    if done.folder != Path():
        commands.insert(0, f"cd {shlex.quote(str(done.folder))}")
    return "Next\n" + "".join(f"     {command}\n" for command in commands)


def preparation_record(done: Preparation) -> dict[str, Any]:
    """Return what `prepare` did, with the keys of --json.

    After --run, the results of `qe-paoflow -in` are added. Their `advice`, which is about the new pw.x run, then
    replaces that about the scf run.
    """
    record = {
        "advice": done.assessment.advice,
        "purposes": done.purposes,
        "scf_limits": [{"name": limit.name, "cause": limit.cause} for limit in done.assessment.limits],
        "pw_input": done.pw_input and done.folder / done.pw_input,
        "job_input": done.folder / done.job_input,
        "save_folder": done.folder / done.save_folder,
        "nbnd": done.nbnd,
        "grid": done.grid,
    }
    return record | dict(done.results or {})
