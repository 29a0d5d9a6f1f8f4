"""qe-paoflow with no command: projwfc.x's job. This module imports NumPy only to do the job."""

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from qe_paoflow.cli.console import Progress, say, stream
from qe_paoflow.cli.job_flags import find_input_file
from qe_paoflow.cli.processes import Request
from qe_paoflow.files import log
from qe_paoflow.support import limits
from qe_paoflow.support.errors import notify
from qe_paoflow.support.launch import MPI_SWITCH, Launch
from qe_paoflow.support.mpi import Ranks


def run_main_job(
    request: Request, flags: Sequence[str], ranks: Ranks, unjoined: Launch | None
) -> Mapping[str, Any] | None:
    """Run the job between the opening and closing lines of projwfc.x, and return its results.

    `unjoined` is the launch, if mpirun started this process and MPI could not join it to the others.
    """
    started = time.monotonic()
    if ranks.is_root:
        say(log.format_opening(ranks.size))
    if unjoined is not None and unjoined.size > 1:
        _warn_of_unshared_job(unjoined)
    source = _find_input(request, flags, ranks)

    from qe_paoflow.job.perform import perform_job

    results = perform_job(source, ranks, stream, Progress())
    if ranks.is_root:
        say(log.format_closing(time.process_time(), time.monotonic() - started))
    return results


def _find_input(request: Request, flags: Sequence[str], ranks: Ranks) -> Path | bytes:
    """Return the input file, or else what rank 0 reads on standard input."""
    name = find_input_file(flags)
    if name is not None:
        return Path(name)
    data = request.standard_input if ranks.is_root else b""
    cure = "Name the file that holds &PROJWFC after -in"
    limits.require_at_most(len(data), limits.NAMELIST_BYTES, "bytes", "standard input", cure)
    return data


def _warn_of_unshared_job(launch: Launch) -> None:
    """Say why the processes of a launch do not share the job."""
    if launch.may_use_mpi:
        reason = "mpi4py is missing or was built for another MPI"
        cure = "Install the extra qe-paoflow[mpi] to share it, or start one process"
    else:
        reason = f"{MPI_SWITCH} is 0" if os.environ.get(MPI_SWITCH) == "0" else "by way of a script"
        cure = f"If every process runs this job once, set {MPI_SWITCH}=1 to share it"
    notify(f"{launch.size} processes were started, but {reason}, so they do not share this job", cure)
