"""The band energy split over atoms and orbitals: the file of lforcet."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.fortran import as_string, format_exponential
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.support.arrays import Real


def format_band_energies(structure: Structure, basis: Basis, shares: Real, total: float) -> Iterator[bytes]:
    """Yield the text of lforcet's file, which splits the band energy over the atoms and their real harmonics.

    `shares` [spin, orbital] is each orbital's part, and `total` the whole band energy, both in eV.
    """
    is_unpolarised = basis.size * len(shares) == sum(2 * shell.l + 1 for _, shell, _ in basis.sites())
    if is_unpolarised:  # the file always has two spins, so each gets half
        shares = np.concatenate([shares, shares]) / 2
    lines_of_atom: list[list[str]] = [[] for _ in structure.kinds]
    sums = np.zeros(len(structure.kinds))
    for atom, shell, states in basis.sites():
        letter = LETTERS[shell.l]
        lines = lines_of_atom[atom]
        lines.append(f" ... {{{letter}_up}}, {{{letter}_down}}\n" if shell.l else " ... s_up, s_down\n")
        for m, up_and_down in enumerate(shares[:, states].reshape(2, -1).T, 1):
            values = as_string(format_exponential(up_and_down, 23, 10))
            lines.append(f"eband_l_m_atom {shell.l:5d}{m:5d}{atom + 1:5d}{values}\n")
        sums[atom] += shares[:, states].sum()
    for atom, (lines, value) in enumerate(zip(lines_of_atom, format_exponential(sums, 30, 10), strict=True)):
        head = f" Atom   {atom + 1:12d} {structure.label(atom):<6}\n"
        yield f"{head}{''.join(lines)}eband_atom (eV) = {atom + 1:5d}{as_string(value)}\n\n".encode()
    yield b"eband_tot, eband_proj_tot (eV) = %b\n" % format_exponential(np.array([total, sums.sum()]), 30, 10).tobytes()
