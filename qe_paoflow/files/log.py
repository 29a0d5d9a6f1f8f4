"""The frame of projwfc.x's standard output, which parsers rely on. This module does not import NumPy."""

import re
import textwrap
import time

from qe_paoflow.support.errors import InputError
from qe_paoflow.support.version import __version__

RULE = "=" + "-" * 78 + "=\n"
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def _format_date_and_time() -> tuple[str, str]:
    """Return the date and the time of day as QE prints them, such as ` 5Jan2026` and ` 9: 4:30`."""
    now = time.localtime()
    return f"{now.tm_mday:2d}{MONTHS[now.tm_mon - 1]}{now.tm_year}", f"{now.tm_hour:2d}:{now.tm_min:2d}:{now.tm_sec:2d}"


def wrap_paragraph(text: str) -> str:
    """Return a text wrapped to 100 columns, and indented as QE indents its output."""
    indent = " " * 5
    joined = re.sub(r"K_POINTS( \d+){6}|`[^`\n]{1,90}`", lambda copied: copied[0].replace(" ", "\0"), text)
    wrapped = textwrap.fill(
        joined, 100, initial_indent=indent, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return wrapped.replace("\0", " ")


def format_opening(processes: int) -> str:
    """Return the first lines of the output. Parsers look in them for projwfc.x's name and version."""
    date, clock = _format_date_and_time()
    how = f"Parallel version (MPI), running on {processes:5d} processors" if processes > 1 else "Serial version"
    return (
        f"\n     Program PROJWFC v.7.5 starts on {date} at {clock} \n\n"
        f"     This is qe-paoflow {__version__}, an independent replacement for projwfc.x of Quantum ESPRESSO.\n"
        f"     It writes the output of projwfc.x 7.5, which is why the line above names that program.\n\n     {how}\n"
    )


def format_reading(folder: object) -> str:
    """Return the lines that name the save folder."""
    return f"\n     Reading xml data from directory:\n\n     {folder}/\n"


def format_broadening(origin: str, ngauss: int, degauss: float) -> str:
    """Return the line that gives the smearing of the DOS, with `degauss` in Ry, and where it came from."""
    return f"\n     Gaussian broadening ({origin}): ngauss,degauss={ngauss:4d}{degauss:12.6f}\n\n"


def format_tetrahedra(optimised: bool) -> str:
    """Return the line that says which tetrahedron method gives the DOS."""
    return f"\n     {'Optimized' if optimised else 'Linear'} tetrahedron method (read from file) \n"


def format_calling(routine: str, gamma_only: bool) -> str:
    """Return the line that names projwfc.x's routine for this kind of job."""
    return f"\n     Calling {routine} .... \n" + (
        "     gamma-point specific algorithms are used\n" if gamma_only else ""
    )


def format_sizes(**sizes: int) -> str:
    """Return the table of sizes, under projwfc.x's names for them."""
    return "\n  Problem Sizes \n" + "".join(f"  {name:<8} = {size:12d}\n" for name, size in sizes.items()) + "\n"


def format_notice(message: object) -> str:
    """Return a warning as a paragraph that starts with `Warning:`."""
    return f"\n{wrap_paragraph(f'Warning: {message}')}\n"


def _format_duration(seconds: float) -> str:
    """Return a time as QE prints it in ten columns: in seconds, in minutes and seconds, or in hours and minutes."""
    minutes, rest = divmod(round(seconds, 2), 60)
    if minutes >= 60:
        return f"{int(minutes // 60):6d}h{int(minutes % 60):2d}m"
    return f"{int(minutes):3d}m{rest:5.2f}s" if minutes else f"{rest:9.2f}s"


def format_closing(cpu: float, wall: float) -> str:
    """Return the last lines of the output, with the CPU and wall times in seconds, and `JOB DONE.`"""
    date, clock = _format_date_and_time()
    return (
        f"\n     PROJWFC      : {_format_duration(cpu)} CPU {_format_duration(wall)} WALL\n\n\n"
        f"   This run was terminated on:  {clock}  {date}            \n\n{RULE}   JOB DONE.\n{RULE}"
    )


def format_error(error: InputError) -> str:
    """Return an error between two lines of %, where the parsers of QE's output look for one."""
    fence = " " + "%" * 78 + "\n"
    message = f"     {error.source}: {error.cause}.\n     {error.cure}.\n"
    return f"\n{fence}     Error in routine qe-paoflow (1):\n{message}{fence}\n     stopping ...\n"
