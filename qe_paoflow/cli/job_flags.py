"""projwfc.x's command line, which has single dashes and so is not read with argparse."""

from collections.abc import Sequence

from qe_paoflow.cli.commands import COMMANDS
from qe_paoflow.support.errors import InputError

INPUT_FLAGS = ("in", "i", "inp", "input")
# QE's ways to share the work. We share it our own way, so these are accepted and have no effect.
COUNT_FLAGS = (
    *("nk", "npool", "npools", "nd", "ndiag", "northo", "nproc_diag", "nproc_ortho"),
    *("nt", "ntg", "ntask_groups", "nyfft", "nb", "nband", "nbgrp", "nband_group", "nh", "nhw", "n_howmany", "howmany"),
    *("ni", "nimage", "nimages", "npot"),
)
LOGICAL_FLAGS = ("pd", "use_pd", "pencil_decomposition", "use_pencil_decomposition")


def find_input_file(arguments: Sequence[str]) -> str | None:
    """Return the input file that the flags name, or None if the input is on standard input."""
    file = None
    words = iter(arguments)
    for word in words:
        if not word.startswith("-"):
            cure = f"To read it as the input, write -in {word}. The commands are {', '.join(COMMANDS)}"
            raise InputError("command line", f"{word} is neither a flag nor a command", cure)
        flag, equals_sign, value = word.lstrip("-").partition("=")
        wanted = _describe_value(flag, word)
        if not equals_sign:
            value = next(words, "")
        if not value or (flag in COUNT_FLAGS and not value.isdigit()):
            raise InputError("command line", f"{word} needs {wanted}", f"Put {wanted} after it")
        if flag in INPUT_FLAGS:
            if file not in (None, value):
                raise InputError("command line", f"it names two input files, {file} and {value}", "Run one at a time")
            file = value
    return file


def _describe_value(flag: str, as_typed: str) -> str:
    """Return what must follow a flag, in words. An unknown flag is refused."""
    if flag in INPUT_FLAGS:
        return "a file"
    if flag in COUNT_FLAGS:
        return "a number"
    if flag in LOGICAL_FLAGS:
        return ".true. or .false."
    raise InputError("command line", f"there is no flag {as_typed}", "See qe-paoflow --help")
