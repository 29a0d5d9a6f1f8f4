"""The table of commands. Each has a module of its name in this folder, whose `main` returns what it printed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Command:
    """One line of the usage."""

    argument: str  # what it works on
    purpose: str
    uses_mpi: bool = False  # under mpirun its ranks share the work; otherwise rank 0 does it alone


COMMANDS = {
    "prepare": Command("SCF.IN", "write, and maybe run, the pw.x input that a good model needs"),
    "check": Command("SAVE", "look a save folder over before a long job"),
    "plot": Command("SAVE", "draw the PDOS, fat bands and projectability"),
    "bonds": Command("SAVE", "COHP, bond orders and charges"),
    "bands": Command("MODEL", "bands of a model along a path"),
    "dos": Command("MODEL", "DOS and PDOS of a model on a dense grid"),
    "response": Command("MODEL", "optics, Hall effects, transport, masses and Fermi surfaces", uses_mpi=True),
    "topology": Command("MODEL", "Z2 invariants, Chern numbers and the Zak phase", uses_mpi=True),
    "surface": Command("MODEL", "the spectral function of a surface or an edge", uses_mpi=True),
}

_USAGE = """\
qe-paoflow replaces projwfc.x of Quantum ESPRESSO, and builds tight-binding Hamiltonians.

usage: qe-paoflow -in FILE         project a pw.x run; also -i, -inp, -input, or < FILE
{commands}
       qe-paoflow --version

FILE is projwfc.x's input. A second namelist asks for the Hamiltonian:

    &PROJWFC
      prefix='si', outdir='./out'
    /
    &PAOFLOW
    /

SAVE is a save folder of pw.x, such as out/si.save. MODEL is the file si_model.h5 that &PAOFLOW leaves, or just si.
Each command has its own --help. Every one takes --json FILE, which writes all that it printed as numbers.
QE's parallel flags (-nk, -nd, ...) are accepted.
"""


def usage() -> str:
    """Return the text of `qe-paoflow --help`."""
    lines = []
    for name, command in COMMANDS.items():
        call = f"{name} {command.argument}"
        lines.append(f"       qe-paoflow {call:<17}{command.purpose}")
    return _USAGE.format(commands="\n".join(lines))
