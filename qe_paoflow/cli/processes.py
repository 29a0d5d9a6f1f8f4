"""Which of the processes that mpirun or srun started does what. This module does not import NumPy.

Processes with the same request are joined by MPI and share it. Where MPI cannot join them, each does its own request.
Two copies of one job then do no harm, since their output files are the same and each appears whole.
"""

import os
import stat
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from qe_paoflow.cli.commands import COMMANDS
from qe_paoflow.cli.console import complain, say, silence
from qe_paoflow.cli.job_flags import INPUT_FLAGS
from qe_paoflow.support import limits
from qe_paoflow.support.launch import Launch
from qe_paoflow.support.mpi import Ranks, join_same_job

# Some launchers give a rank above 0 a standard input that stays open and empty, so it waits only this many seconds.
WAIT_FOR_LAUNCHER = 2.0
WAIT_FOR_SCRIPT = 30.0


@dataclass(frozen=True)
class Request:
    """What one process is asked to do: its arguments, and maybe its standard input."""

    arguments: Sequence[str]

    @property
    def command(self) -> str | None:
        """The name of the command, or None for the main job."""
        if self.arguments and self.arguments[0] in COMMANDS:
            return self.arguments[0]
        return None

    @property
    def reads_standard_input(self) -> bool:
        """Whether this is the main job with no input file."""
        flags = {word.lstrip("-").partition("=")[0] for word in self.arguments if word.startswith("-")}
        return self.command is None and flags.isdisjoint(INPUT_FLAGS)

    @cached_property
    def standard_input(self) -> bytes:
        """All of standard input, or one byte more than the limit if it is longer."""
        if sys.stdin.isatty():
            say("     Waiting for the input. End it with Ctrl-D.\n")
        try:
            return sys.stdin.buffer.read(limits.NAMELIST_BYTES + 1)
        except OSError:  # as under nohup
            return b""

    @property
    def signature(self) -> bytes:
        """The folders and the arguments, which are equal for two processes that have the same job."""
        words = [os.path.realpath("."), os.environ.get("ESPRESSO_TMPDIR", ""), *self.arguments]
        return b"\0".join(map(os.fsencode, words))

    def read_piped_input(self, launch: Launch, wait: float) -> bytes:
        """Return what a file or a pipe gives the job on standard input. A rank above 0 waits only `wait` seconds."""
        from select import select

        if not self.reads_standard_input or sys.stdin.isatty():
            return b""
        if launch.rank > 0:
            ready, _, _ = select([sys.stdin], [], [], wait)
            if not ready:
                return b""
        return self.standard_input

    def has_no_input(self, launch: Launch) -> bool:
        """Return whether the launcher gave standard input to rank 0 alone, so that this process has nothing to do."""
        if launch.rank == 0 or not self.reads_standard_input or sys.stdin.isatty():
            return False
        scripted = launch.started_by_script
        wait = WAIT_FOR_SCRIPT if scripted else WAIT_FOR_LAUNCHER
        if self.read_piped_input(launch, wait) or _is_regular_file(sys.stdin.fileno()):
            return False
        if scripted:
            complain(f"rank {launch.rank} has nothing on standard input, and leaves the job to rank 0")
        return True


def join_ranks(request: Request, launch: Launch | None) -> Ranks | None:
    """Return the MPI ranks that have this same request, or None if there is no launch or MPI cannot be used."""
    if launch is None:
        return None
    shares_work = request.command is None or COMMANDS[request.command].uses_mpi
    if shares_work and not launch.is_batch_script:
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # the ranks have the cores between them already
    if not launch.may_use_mpi:
        return None
    return join_same_job(request.signature, request.read_piped_input(launch, wait=0))


def leave_output_to_rank_zero(launch: Launch) -> None:
    """Silence a process that MPI did not join, if the launcher would mix its standard output into rank 0's."""
    if launch.rank > 0 and launch.started_by_launcher and not _is_regular_file(sys.stdout.fileno()):
        complain(f"rank {launch.rank} is not joined by MPI, so it works alone and leaves standard output to rank 0")
        silence(sys.stdout)


def _is_regular_file(descriptor: int) -> bool:
    """Return whether a stream was redirected to or from a file, as against a pipe or a terminal."""
    return stat.S_ISREG(os.fstat(descriptor).st_mode)
