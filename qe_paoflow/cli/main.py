"""The qe-paoflow command: choose the job, and turn each failure into a message and an exit status.

NumPy is imported only after the processes and their threads are settled, and never for --help.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from qe_paoflow.cli.arguments import COMMANDS, USAGE, input_file
from qe_paoflow.cli.console import printed_notices, say
from qe_paoflow.errors import InputError, notify
from qe_paoflow.version import __version__
from qe_paoflow.workflow.team import Team, join_team, launched_as
from qe_paoflow.writers import log

LEADER_HEAD_START = 2.0  # s: an error that every rank meets is reported by the leader alone


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    command = arguments[0] if arguments and arguments[0] in COMMANDS else None
    if command is None and {"-h", "-help", "--help"} & set(arguments):
        say(USAGE)
        return 0
    if command is None and {"-v", "-V", "-version", "--version"} & set(arguments):
        say(f"qe-paoflow {__version__}\n")
        return 0

    rank, size = launched_as()
    team = Team()
    if size != 1 and command is None:
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # the ranks have the cores between them already
        team = join_team() or team
    if rank > 0 and team.size == 1:
        return 0
    signal.signal(signal.SIGTERM, leave)
    try:
        with printed_notices(quiet=not team.leads):
            if command:
                import_module(f"qe_paoflow.cli.{command}").main(arguments[1:])
            else:
                return projwfc(arguments, team, size)
    except InputError as error:
        return fail(error, team, block=command is None)
    except MemoryError:
        cure = "Ask for fewer energy points or k-points, or see what is needed with `qe-paoflow check`"
        return fail(InputError("memory", "the machine has too little for this job", cure), team, block=command is None)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return 128 + signal.SIGPIPE
    except Exception as error:
        sys.excepthook(type(error), error, error.__traceback__)
        return fail(InputError("qe-paoflow", f"an internal error, {error!r}", "Please report it"), team, block=True)
    return 0


def projwfc(arguments: Sequence[str], team: Team, launched: int) -> int:
    started = time.monotonic()
    if not arguments and team.size == 1 and sys.stdin is not None and sys.stdin.isatty():
        say(USAGE)
        return 2
    if team.leads:
        say(log.opening(team.size))
    if launched > team.size:
        notify(
            f"{launched} processes were started, but mpi4py is missing or was built for another MPI, so one does the "
            "job alone. Install the extra qe-paoflow[mpi] to share it."
        )
    name = input_file(arguments)

    from qe_paoflow.cli.job import run_job

    run_job(name, team)
    if team.leads:
        say(log.closing(time.process_time(), time.monotonic() - started))
    return 0


def leave(number: int, frame: object) -> NoReturn:
    """Unwind on a scheduler's signal, so that unfinished files are removed."""
    sys.exit(128 + number)


def fail(error: InputError, team: Team, block: bool) -> int:
    if not team.leads:
        time.sleep(LEADER_HEAD_START)
    if block:
        with contextlib.suppress(InputError, OSError):
            say(log.error_block(error))
    if not (block and sys.stdout.isatty()):
        print(f"qe-paoflow: {error}", file=sys.stderr, flush=True)
    if team.comm is not None:
        team.comm.Abort(1)
    return 1
