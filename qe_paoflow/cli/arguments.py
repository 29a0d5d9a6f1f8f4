"""projwfc.x's command line."""

from collections.abc import Sequence

from qe_paoflow.support.errors import InputError

COMMANDS = ("check", "plot", "bands", "dos", "bonds", "response")
INPUT_FLAGS = ("in", "i", "inp", "input")
# QE's ways to share the work. We share it our own way, so these are taken and have no effect.
COUNT_FLAGS = (
    *("nk", "npool", "npools", "nd", "ndiag", "northo", "nproc_diag", "nproc_ortho"),
    *("nt", "ntg", "ntask_groups", "nyfft", "nb", "nband", "nbgrp", "nband_group", "nh", "nhw", "n_howmany", "howmany"),
    *("ni", "nimage", "nimages", "npot"),
)
LOGICAL_FLAGS = ("pd", "use_pd", "pencil_decomposition", "use_pencil_decomposition")

USAGE = """\
qe-paoflow replaces projwfc.x of Quantum ESPRESSO, and builds tight-binding Hamiltonians.

usage: qe-paoflow -in FILE        project a pw.x run; also -i, -inp, -input, or < FILE
       qe-paoflow check SAVE      look a save folder over before a long job
       qe-paoflow plot SAVE       draw the PDOS, fat bands and projectability
       qe-paoflow bands MODEL     bands of a model along a path
       qe-paoflow dos MODEL       DOS and PDOS of a model on a dense grid
       qe-paoflow bonds SAVE      COHP, bond orders and charges, into the folder of -o
       qe-paoflow response MODEL  optics, Hall conductivities, transport, masses, Fermi surfaces
       qe-paoflow --version

FILE is projwfc.x's input. A second namelist asks for the Hamiltonian:

    &PROJWFC
      prefix='si', outdir='./out'
    /
    &PAOFLOW
    /

QE's parallel flags (-nk, -nd, ...) are accepted. Each command has its own --help.
"""


def input_file(arguments: Sequence[str]) -> str | None:
    """The file that the flags name, or None for standard input."""
    file, words = None, iter(arguments)
    for word in words:
        flag, equals, value = word.lstrip("-").partition("=")
        if not word.startswith("-"):
            cure = f"To read it as the input, write -in {word}. The commands are {', '.join(COMMANDS)}"
            raise InputError("command line", f"{word} is neither a flag nor a command", cure)
        if flag not in (*INPUT_FLAGS, *COUNT_FLAGS, *LOGICAL_FLAGS):
            raise InputError("command line", f"there is no flag {word}", "See qe-paoflow --help")
        value = value if equals else next(words, "")
        if not value or (flag in COUNT_FLAGS and not value.isdigit()):
            wanted = "a file" if flag in INPUT_FLAGS else "a number" if flag in COUNT_FLAGS else ".true. or .false."
            raise InputError("command line", f"{word} needs {wanted}", f"Put {wanted} after it")
        if flag in INPUT_FLAGS:
            file = value
    return file
