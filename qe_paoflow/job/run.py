"""The main job from Python."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from qe_paoflow.files.log import format_closing, format_opening
from qe_paoflow.job.perform import perform_job
from qe_paoflow.support.arguments import FilePath, as_path, require
from qe_paoflow.support.mpi import SERIAL


def run_job(input_file: FilePath, log: TextIO | None = None) -> None:
    """Do what ``qe-paoflow -in input_file`` does, in this process, and write the same files.

    Parameters
    ----------
    input_file
        A file with &PROJWFC, and maybe &PAOFLOW. Its paths start from the working directory.
    log
        An open text file for projwfc.x's standard output, which holds the Löwdin charges. By default that is dropped.
        The command's warnings come as `Notice`.

    Raises
    ------
    InputError
        If the input or the run cannot be used. No file has then been changed.
    """
    path = as_path("input_file", input_file)
    require_log(log)
    perform_logged_job(path, log)


def perform_logged_job(input_file: Path, log: TextIO | None) -> dict[str, Any]:
    """Do what the namelists in `input_file` ask for, in one process, and return the results with the keys of --json.

    `log`, if given, gets the standard output, with projwfc.x's opening lines and closing times.
    """
    cpu_at_start = time.process_time()
    wall_at_start = time.monotonic()

    def stream(chunks: Iterable[bytes]) -> None:
        """Write to the log, if there is one."""
        if log is not None:
            log.writelines(chunk.decode() for chunk in chunks)

    stream([format_opening(1).encode()])  # on 1 processor
    results = perform_job(input_file, SERIAL, stream, lambda fraction: None)  # progress is not shown
    stream([format_closing(time.process_time() - cpu_at_start, time.monotonic() - wall_at_start).encode()])
    return results


def require_log(log: object) -> None:
    """Refuse a `log` argument that is neither None nor an open text file."""
    require(log is None or hasattr(log, "write"), "log", log, "Give an open text file, such as sys.stdout")
