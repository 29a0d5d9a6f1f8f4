"""The band energy split over atoms and orbitals: the file of lforcet."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.fortran import as_string, exponential
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.support.arrays import Real


def band_energies(structure: Structure, basis: Basis, shares: Real, total: float) -> Iterator[bytes]:
    """From shares [spin, orbital] in eV, on real harmonics."""
    if basis.size * len(shares) == sum(2 * shell.l + 1 for _, shell, _ in basis.sites()):
        shares = np.concatenate([shares, shares]) / 2  # an unpolarised run has half in each spin
    blocks: list[list[str]] = [[] for _ in structure.kinds]
    sums = np.zeros(len(blocks))
    for atom, shell, states in basis.sites():
        letter = LETTERS[shell.l]
        blocks[atom].append(f" ... {{{letter}_up}}, {{{letter}_down}}\n" if shell.l else " ... s_up, s_down\n")
        for m, both in enumerate(shares[:, states].reshape(2, -1).T, 1):
            blocks[atom].append(
                f"eband_l_m_atom {shell.l:5d}{m:5d}{atom + 1:5d}{as_string(exponential(both, 23, 10))}\n"
            )
        sums[atom] += shares[:, states].sum()
    for atom, (lines, value) in enumerate(zip(blocks, exponential(sums, 30, 10), strict=True)):
        head = f" Atom   {atom + 1:12d} {structure.label(atom):<6}\n"
        yield f"{head}{''.join(lines)}eband_atom (eV) = {atom + 1:5d}{as_string(value)}\n\n".encode()
    yield b"eband_tot, eband_proj_tot (eV) = %b\n" % exponential(np.array([total, sums.sum()]), 30, 10).tobytes()
