"""The command without a subcommand: projwfc.x's job. This module imports NumPy only to do the job."""

import os
import stat
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from qe_paoflow.cli.arguments import USAGE, input_file
from qe_paoflow.cli.console import Progress, complain, say, stream
from qe_paoflow.files import log
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.launch import SWITCH, Launch
from qe_paoflow.support.mpi import Team

# s that a rank above 0 waits for standard input, when the launcher started it and when a script did.
# Some launchers give such a rank a pipe that stays open and empty.
PATIENCE = (2.0, 30.0)


@dataclass(frozen=True)
class Request:
    """What one process is asked to do."""

    arguments: Sequence[str]

    @property
    def reads_input(self) -> bool:
        try:
            return input_file(self.arguments) is None
        except InputError:  # the job will report it
            return False

    @cached_property
    def typed(self) -> bytes:
        """Standard input, up to a byte past the limit."""
        if sys.stdin.isatty():
            say("     Waiting for the input. End it with Ctrl-D.\n")
        try:
            return sys.stdin.buffer.read(limits.NAMELIST_BYTES + 1)
        except OSError:  # as under nohup
            return b""

    @property
    def place(self) -> bytes:
        """Equal for processes that have the same job, but for their standard input."""
        words = [os.path.realpath("."), os.environ.get("ESPRESSO_TMPDIR", ""), *self.arguments]
        return b"\0".join(map(os.fsencode, words))

    def own_input(self, launch: Launch, patience: float) -> bytes:
        """What the job reads from a file or a pipe on standard input. A rank above 0 waits only `patience` seconds."""
        from select import select

        if not self.reads_input or sys.stdin.isatty():
            return b""
        return self.typed if not launch.rank or select([sys.stdin], [], [], patience)[0] else b""

    def lacks_input(self, launch: Launch) -> bool:
        """Whether the launcher kept standard input for rank 0, which so has the job."""
        if not launch.rank or not self.reads_input or sys.stdin.isatty():
            return False
        scripted = launch.scripted
        if self.own_input(launch, PATIENCE[scripted]) or stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode):
            return False
        if scripted:
            complain(f"rank {launch.rank} has nothing on standard input, and leaves the job to rank 0")
        return True


def notify_of_solitude(launch: Launch) -> None:
    if launch.may_use_mpi:
        reason, cure = "mpi4py is missing or was built for another MPI", "Install the extra qe-paoflow[mpi] to share it"
    else:
        reason = f"{SWITCH} is 0" if os.environ.get(SWITCH) == "0" else "by way of a script"
        cure = f"If every process runs this job once, set {SWITCH}=1 to share it"
    notify(f"{launch.size} processes were started, but {reason}, so one does this job alone. {cure}.")


def main_job(request: Request, team: Team, unjoined: Launch | None) -> int:
    """`unjoined` is the launch, if there is one and MPI did not join its processes."""
    started = time.monotonic()
    if not request.arguments and team.size == 1 and sys.stdin.isatty():
        say(USAGE)
        return 2
    if team.leads:
        say(log.opening(team.size))
    if unjoined and unjoined.size > 1:
        notify_of_solitude(unjoined)
    name = input_file(request.arguments)
    data = request.typed if name is None and team.leads else b""
    cure = "Name the file that holds &PROJWFC after -in"
    limits.require_at_most(len(data), limits.NAMELIST_BYTES, "bytes", "standard input", cure)

    from qe_paoflow.job.perform import perform_job

    perform_job(data if name is None else Path(name), team, stream, Progress())
    if team.leads:
        say(log.closing(time.process_time(), time.monotonic() - started))
    return 0
