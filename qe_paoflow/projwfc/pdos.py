"""The PDOS files: one for each shell of each atom, and the total."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.staging import safe_name
from qe_paoflow.integration.dos_table import dos_table, energy_column
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.support.arrays import Real


def by_spin(projected: Real, shell: Shell) -> Real:
    """From one shell's [spin, k, state, energy] to [k, state, spin, energy], splitting spinors into up and down."""
    if shell.components == 2 and shell.j is None:
        return projected[0].reshape(projected.shape[1], 2, -1, projected.shape[3]).swapaxes(1, 2)
    return projected.transpose(1, 2, 0, 3)


def pdos_files(dos: Dos, basis: Basis, structure: Structure, resolved: bool) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The ending of each file's name, and its content."""
    energies, summed = energy_column(dos), np.zeros_like(dos.total[:1, :1, :1])
    for atom, shell, states in basis.sites():
        parts = by_spin(dos.projected[:, :, states], shell)
        local = parts.sum(axis=1)
        summed = summed + local
        if shell.j is not None:
            title = " E (eV)   ldos(E)   " + "".join(f"pdos(E)_{i + 1}   " for i in range(shell.size))
        elif local.shape[1] == 2:
            title = " E (eV)  ldosup(E)  ldosdw(E)" + " pdosup(E)  pdosdw(E) " * parts.shape[1]
        else:
            title = " E (eV)   ldos(E)  " + " pdos(E)   " * shell.size
        channel = LETTERS[shell.l] + ("" if shell.j is None else f"_j{shell.j:.1f}")
        name = f".pdos_atm#{atom + 1}({safe_name(structure.label(atom))})_wfc#{shell.number}({channel})"
        columns = np.concatenate([local, parts.reshape(len(parts), -1, len(energies))], axis=1)
        yield name, dos_table(title, energies, columns, resolved)
    title = " E (eV)  dos(E)    pdos(E)"
    if summed.shape[1] == 2:
        title = f" E (eV)  {'dosup(E)   dosdw(E)' if len(dos.total) == 2 else 'dos(E) '}  pdosup(E)  pdosdw(E)"
    yield ".pdos_tot", dos_table(title, energies, np.concatenate([dos.total.swapaxes(0, 1), summed], axis=1), resolved)
