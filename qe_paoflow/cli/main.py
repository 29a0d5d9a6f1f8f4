"""The qe-paoflow command: choose the job, and turn each failure into a message and an exit status.

NumPy is imported only after the processes and their threads are settled, and never for --help.
"""

import atexit
import contextlib
import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from typing import NoReturn

from qe_paoflow.cli import console
from qe_paoflow.cli.arguments import COMMANDS, USAGE
from qe_paoflow.cli.console import say
from qe_paoflow.cli.job import Request, main_job
from qe_paoflow.files import ledger, log
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.launch import current_launch
from qe_paoflow.support.mpi import Team, join_team
from qe_paoflow.support.version import __version__

LEADER_HEAD_START = 2.0  # s: an error that every rank meets is reported by the leader alone
ENDINGS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM")  # what batch systems send


def main(arguments: Sequence[str] | None = None) -> int:
    atexit.register(gc.freeze)  # the last collection takes 20 ms and frees nothing that matters
    console.replace_closed_streams()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    command = arguments[0] if arguments and arguments[0] in COMMANDS else None
    if command is None and {"-h", "-help", "--help"} & set(arguments):
        return reported(partial(say, USAGE), Team(), block=False)
    if command is None and {"-v", "-V", "-version", "--version"} & set(arguments):
        return reported(partial(say, f"qe-paoflow {__version__}\n"), Team(), block=False)
    try:
        return launched(command, Request(arguments))
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def launched(command: str | None, request: Request) -> int:
    """Settle who does the job: this process, a team of MPI ranks, or a copy of this process."""
    launch, joined = current_launch(), None
    if launch and command is None:
        if launch.size or launch.variable != "SLURM_PROCID":
            os.environ.setdefault("OMP_NUM_THREADS", "1")  # the ranks have the cores between them already
        joined = join_team(request.place, request.own_input(launch, 0)) if launch.may_use_mpi else None
    team = joined or Team()

    def work() -> int:
        if command:
            return reported(lambda: import_module(f"qe_paoflow.cli.{command}").main(request.arguments[1:]), team, False)
        return reported(partial(main_job, request, team, None if joined else launch), team, block=True)

    with leaving_on_signals():
        if launch is None or joined:
            return work()
        if command is None and request.lacks_input(launch):
            return 0
        from qe_paoflow.cli.copies import once

        return once(launch, request.place + (b"" if command else request.own_input(launch, 0)), work)


def reported(work: Callable[[], int | None], team: Team, block: bool) -> int:
    """The exit status. With `block`, an error also goes to standard output, between lines of % as in QE."""
    try:
        with ledger.kept(), console.printed_notices(quiet=not team.leads):
            return work() or 0
    except InputError as error:
        return fail(error, team, block)
    except MemoryError:
        cure = "Ask for fewer energy points or k-points, or see what is needed with `qe-paoflow check`"
        return fail(InputError("memory", "the machine has too little for this job", cure), team, block)
    except BrokenPipeError:
        console.silence(sys.stdout)
        if team.comm is not None:
            team.comm.Abort(1)
        return 128 + signal.SIGPIPE
    except Exception as error:
        sys.excepthook(type(error), error, error.__traceback__)
        return fail(InputError("qe-paoflow", f"an internal error, {error!r}", "Please report it"), team, block=True)


@contextlib.contextmanager
def leaving_on_signals() -> Iterator[None]:
    """Unwind on a scheduler's signal, so that unfinished files are removed. One that nohup ignores stays ignored."""
    numbers = [getattr(signal, name) for name in ENDINGS if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]

    def leave(number: int, frame: object) -> NoReturn:
        for other in numbers:  # SIGXCPU comes again every second
            signal.signal(other, signal.SIG_IGN)
        sys.exit(128 + number)

    for number in numbers:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def fail(error: InputError, team: Team, block: bool) -> int:
    if not team.leads:
        time.sleep(LEADER_HEAD_START)
    if block:
        with contextlib.suppress(InputError, OSError):
            say(log.error_block(error))
    if not (block and sys.stdout.isatty()):
        console.complain(error)
    if team.comm is not None:
        team.comm.Abort(1)
    return 1
