"""The qe-paoflow command: choose what to run, and turn each failure into a message and an exit status.

NumPy is imported only after the processes and their threads are settled, and never for --help.
"""

import atexit
import contextlib
import gc
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

from qe_paoflow.cli import console
from qe_paoflow.cli.commands import COMMANDS, usage
from qe_paoflow.cli.job import run_main_job
from qe_paoflow.cli.processes import Request, join_ranks, leave_output_to_rank_zero
from qe_paoflow.files import ledger, log
from qe_paoflow.support.errors import InputError, NoResult
from qe_paoflow.support.launch import Launch, current_launch
from qe_paoflow.support.mpi import SERIAL, Ranks
from qe_paoflow.support.version import __version__

HELP_FLAGS = {"-h", "-help", "--help"}
VERSION_FLAGS = {"-v", "-V", "-version", "--version"}
ROOT_HEAD_START = 2.0  # s that the other ranks wait, so that rank 0 alone reports an error which all of them meet
# What batch systems send to end a job.
ENDING_SIGNALS = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGALRM")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run qe-paoflow with these arguments, by default those of the command line, and return the exit status."""
    atexit.register(gc.freeze)  # Python's last garbage collection takes 20 ms and frees nothing that matters
    console.replace_closed_streams()
    request = Request(list(sys.argv[1:] if arguments is None else arguments))
    if request.command is None:
        if HELP_FLAGS.intersection(request.arguments):
            return _catch_failures(partial(console.say, usage()))
        if VERSION_FLAGS.intersection(request.arguments):
            return _catch_failures(partial(console.say, f"qe-paoflow {__version__}\n"))
        if not request.arguments and sys.stdin.isatty() and current_launch() is None:
            _catch_failures(partial(console.say, usage()))
            return 2
    try:
        return _run_on_this_process(request)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _run_on_this_process(request: Request) -> int:
    """Do this process's part of the request, which under mpirun may be a share or nothing, and return the status."""
    launch = current_launch()
    ranks = join_ranks(request, launch)
    unjoined = launch if ranks is None else None
    ranks = ranks or SERIAL
    if unjoined is not None:
        if request.has_no_input(unjoined):
            return 0
        leave_output_to_rank_zero(unjoined)
    if request.command is not None and not COMMANDS[request.command].uses_mpi:
        if not ranks.is_root:
            return 0
        ranks = SERIAL
    with _unwinding_on_signals():
        work = partial(_run_and_record, request, ranks, unjoined)
        return _catch_failures(work, ranks, like_qe=request.command is None)


def _run_and_record(request: Request, ranks: Ranks, unjoined: Launch | None) -> None:
    """Run the command or the main job, print its warnings, and write the file of --json."""
    json_path = None
    arguments = request.arguments
    if any(word.lstrip("-").startswith("json") for word in arguments):
        from qe_paoflow.cli.json_file import split_off_json
        from qe_paoflow.files.staging import require_writable

        json_path, arguments = split_off_json(arguments)
        if json_path is not None and ranks.is_root:
            require_writable(json_path, "--json")

    # In the main job every rank writes some PDOS files. In a command, all ranks have the same results.
    writes_files = ranks.is_root or request.command is None
    with ledger.kept(writes_files) as files, console.printed_notices(quiet=not ranks.is_root) as notices:
        refusal = None
        results: Mapping[str, Any] | None
        try:
            if request.command is None:
                results = run_main_job(request, arguments, ranks, unjoined)
            else:
                results = _run_command(request.command, arguments[1:], ranks)
        except NoResult as error:
            refusal = error
            results = error.values
        if json_path is not None:
            written = set().union(*ranks.gather(files.written))
            if ranks.is_root:
                from qe_paoflow.cli.json_file import write_json

                write_json(json_path, request.command or "job", results or {}, notices, written)
    if refusal is not None:
        raise refusal


def _run_command(command: str, arguments: Sequence[str], ranks: Ranks) -> Mapping[str, Any] | None:
    """Call the `main` of a command's module. Under MPI all ranks call it, and rank 0 alone prints."""
    command_main = import_module(f"qe_paoflow.cli.{command}").main
    if ranks.comm is None:
        return command_main(arguments)
    from qe_paoflow.support.batches import on_ranks

    if not ranks.is_root:
        console.silence(sys.stdout)
    with on_ranks(ranks.comm):
        return command_main(arguments)


def _catch_failures(work: Callable[[], None], ranks: Ranks = SERIAL, like_qe: bool = False) -> int:
    """Do the work and return the exit status. With `like_qe`, an error also goes to standard output, as in QE."""
    try:
        work()
    except InputError as error:
        return _report_error(error, ranks, like_qe)
    except MemoryError:
        cure = "Ask for fewer energy points or k-points, or see what is needed with `qe-paoflow check`"
        return _report_error(InputError("memory", "the machine has too little for this job", cure), ranks, like_qe)
    except BrokenPipeError:
        console.silence(sys.stdout)
        ranks.abort()
        return 128 + signal.SIGPIPE
    except Exception as error:
        sys.excepthook(type(error), error, error.__traceback__)
        internal = InputError("qe-paoflow", f"an internal error, {error!r}", "Please report it")
        return _report_error(internal, ranks, like_qe=True)
    return 0


def _report_error(error: InputError, ranks: Ranks, like_qe: bool) -> int:
    """Print the error, end the other ranks, and return the exit status."""
    if not ranks.is_root:
        time.sleep(ROOT_HEAD_START)
    if like_qe:
        with contextlib.suppress(InputError, OSError):
            console.say(log.format_error(error))
    already_on_screen = like_qe and sys.stdout.isatty()
    if not already_on_screen:
        console.complain(error)
    ranks.abort()
    return 1


@contextlib.contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Turn a scheduler's signal into SystemExit, so that unfinished files are removed on the way out.

    A signal that is ignored already, as SIGHUP is under nohup, stays ignored.
    """
    known = [getattr(signal, name) for name in ENDING_SIGNALS if hasattr(signal, name)]
    handled = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]

    def leave(number: int, frame: object) -> NoReturn:
        """Exit, and ignore further signals meanwhile: SIGXCPU comes again every second."""
        for other in handled:
            signal.signal(other, signal.SIG_IGN)
        sys.exit(128 + number)

    for number in handled:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
