"""Running pw.x with the user's command, which is split into words and never given to a shell."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from qe_paoflow.files import ledger
from qe_paoflow.files.staging import WRITE_CURE
from qe_paoflow.job.prepare.places import Place, has_wavefunctions
from qe_paoflow.support.errors import InputError

EXAMPLE = "Give the command that starts pw.x, such as 'mpirun -np 8 pw.x'"
POLL = 0.5  # s between two looks at pw.x's progress
GRACE = 5.0  # s that pw.x has to end, once it is told to
SHOWN_LINES = 12  # of pw.x's output, if it fails without a message of its own


def command_words(command: str | Sequence[str]) -> list[str]:
    """Return the command that starts pw.x as a list of words, after checking that its program exists.

    For "mpirun -np 8 pw.x", return ["mpirun", "-np", "8", "pw.x"].
    """
    try:
        words = shlex.split(command) if isinstance(command, str) else [os.fspath(word) for word in command]
    except (ValueError, TypeError) as error:
        raise InputError("--run", f"the command cannot be split into words ({error})", EXAMPLE) from None
    if not words:
        raise InputError("--run", "the command is empty", EXAMPLE)
    program = shutil.which(words[0])
    if program is None:
        cure = f"{EXAMPLE}. No shell reads it, so a variable needs `env NAME=value` before the program"
        raise InputError("--run", f"there is no program {words[0]}", cure)
    # pw.x may run in another folder than the present one.
    return [os.path.abspath(program) if os.sep in words[0] else words[0], *words[1:]]


def run_pw(words: Sequence[str], place: Place, point_bytes: float, progress: Callable[[float], None]) -> None:
    """Run pw.x, and raise an InputError with its message if it fails.

    `words` is the command, such as ["mpirun", "pw.x"], and `place` names the input file, the output file and outdir.
    `progress` is called with the share of the k-points that is done. That is found from the size of the scratch files,
    of which one k-point takes `point_bytes`.
    """
    command = [*words, "-in", os.path.join(".", place.input)]
    try:
        with place.output.open("wb") as output:
            ledger.current().written.add(os.path.realpath(place.output))
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT)
    except OSError as error:
        raise InputError(error.filename or "--run", f"pw.x cannot be started ({error.strerror})", WRITE_CURE) from None
    try:
        while process.poll() is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(POLL)
            progress(_share_done(place, point_bytes))
    finally:
        _stop_process(process)
    progress(1.0)

    text = place.output.read_text(errors="replace")
    if process.returncode:
        cause = f"pw.x failed with exit status {process.returncode}"
    elif not has_wavefunctions(place.save):
        cause = f"pw.x wrote no wavefunctions to {place.save}"
    else:
        return
    cure = "Mend the cause in the scf input or in the command, and try again"
    raise InputError(place.output, f"{cause}, and said:\n\n{_error_message(text)}\n\nThe scf run is unharmed", cure)


def _stop_process(process: "subprocess.Popen[bytes]") -> None:
    """End the process if it still runs, as it does when we are interrupted."""
    if process.poll() is not None:
        return
    process.terminate()  # mpirun passes this on to its ranks
    try:
        process.wait(GRACE)
    except subprocess.TimeoutExpired:
        process.kill()


def _share_done(place: Place, point_bytes: float) -> float:
    """Return the share of the k-points that an nscf run has done, or 0 if that cannot be told.

    pw.x prints no progress by default. But it adds each finished k-point to its scratch files PREFIX.wfc*, which
    thus grow by `point_bytes`. The share stays below 1 until pw.x has ended.
    """
    try:
        with place.output.open(errors="replace") as output:
            points = re.search(r"number of k points=\s*(\d+)", output.read(2**20))  # it is in the first MB
        scratch = [file for file in Path(place.outdir).iterdir() if file.suffix.startswith(".wfc")]
        written = sum(file.stat().st_size for file in scratch)
    except OSError:
        return 0.0
    return min(written / (int(points[1]) * point_bytes), 0.99) if points else 0.0


def _error_message(output: str) -> str:
    """Return pw.x's error message, which stands between two lines of %. Without one, return its last lines."""
    message = re.search(r"%{20,}\n(.*?)%{20,}", output, re.DOTALL)
    lines = [line.strip() for line in (message[1] if message else output).splitlines() if line.strip()]
    return "\n".join(f"    {line[:200]}" for line in lines[-SHOWN_LINES:] or ["(nothing)"])
