"""Reading quasiparticle energies of the GWL code, for projwfc.x's lgww."""

from dataclasses import replace
from pathlib import Path

from qe_paoflow.crystal.run import Bands
from qe_paoflow.files.text import parse_numbers, read_text
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError

CURE = "Give a first line with the number of bands, then for each band: its index and four energies in eV"


def with_quasiparticles(bands: Bands, path: Path) -> Bands:
    """Return the bands with the fourth column of GWL's bands.dat as the energies of the first k-point and spin."""
    text = read_text(path, limits.UPF_BYTES, CURE)
    rows = [line for line in text.split("\n") if line.strip()][1:]  # after the number of bands
    if rows and len(rows[0].split()) == 1:  # GWL also writes the number of spins
        rows = rows[1:]
    if len(rows) < bands.count:
        raise InputError(path, f"it has {len(rows)} bands, and the run has {bands.count}", CURE)
    energies = bands.energies.copy()
    try:
        energies[0, 0] = [
            parse_numbers(row, 5)[3] for row in rows[: bands.count]
        ]  # a row is an index and four energies
    except ValueError as error:
        raise InputError(path, f"a line is unreadable ({error})", CURE) from None
    return replace(bands, energies=energies)
