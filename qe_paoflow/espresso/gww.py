"""Quasiparticle energies of the GWL code: projwfc.x's lgww."""

from dataclasses import replace
from pathlib import Path

from qe_paoflow.crystal.run import Bands
from qe_paoflow.files.text import numbers, read_text
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError

CURE = "Give a first line with the number of bands, then for each band: its index and four energies in eV"


def with_quasiparticles(bands: Bands, path: Path) -> Bands:
    """The fourth column of bands.dat replaces the energies of the first k-point and spin."""
    lines = [line for line in read_text(path, limits.UPF_BYTES, CURE).split("\n") if line.strip()][1:]
    if len(lines[0].split() if lines else "") == 1:  # GWL also writes the number of spins
        lines = lines[1:]
    if len(lines) < bands.count:
        raise InputError(path, f"it has {len(lines)} bands, and the run has {bands.count}", CURE)
    energies = bands.energies.copy()
    try:
        energies[0, 0] = [numbers(line, 5)[3] for line in lines[: bands.count]]
    except ValueError as error:
        raise InputError(path, f"a line is unreadable ({error})", CURE) from None
    return replace(bands, energies=energies)
