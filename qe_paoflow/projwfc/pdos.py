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


def pdos_files(dos: Dos, basis: Basis, structure: Structure, resolved: bool) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Yield the ending of each PDOS file's name, and its text. `resolved` says that the DOS is by k-point."""
    energies = energy_column(dos)
    of_all_shells = np.zeros((1, 1, 1))
    for atom, shell, states in basis.sites():
        of_states = _split_by_spin(dos.projected[:, :, states], shell)  # [k, state, spin, energy]
        of_shell = of_states.sum(axis=1)
        of_all_shells = of_all_shells + of_shell
        if shell.j is not None:
            title = " E (eV)   ldos(E)   " + "".join(f"pdos(E)_{i + 1}   " for i in range(shell.size))
        elif of_shell.shape[1] == 2:
            title = " E (eV)  ldosup(E)  ldosdw(E)" + " pdosup(E)  pdosdw(E) " * of_states.shape[1]
        else:
            title = " E (eV)   ldos(E)  " + " pdos(E)   " * shell.size
        channel = LETTERS[shell.l] if shell.j is None else f"{LETTERS[shell.l]}_j{shell.j:.1f}"
        ending = f".pdos_atm#{atom + 1}({safe_name(structure.label(atom))})_wfc#{shell.number}({channel})"
        columns = np.concatenate([of_shell, of_states.reshape(len(of_states), -1, len(energies))], axis=1)
        yield ending, dos_table(title, energies, columns, resolved)

    if len(dos.total) == 2:
        title = " E (eV)  dosup(E)   dosdw(E)  pdosup(E)  pdosdw(E)"
    elif of_all_shells.shape[1] == 2:  # spinors have one total, but their orbitals are up or down
        title = " E (eV)  dos(E)   pdosup(E)  pdosdw(E)"
    else:
        title = " E (eV)  dos(E)    pdos(E)"
    columns = np.concatenate([dos.total.swapaxes(0, 1), of_all_shells], axis=1)
    yield ".pdos_tot", dos_table(title, energies, columns, resolved)


def _split_by_spin(projected: Real, shell: Shell) -> Real:
    """Return one shell's PDOS [channel, k, state, energy] as [k, state, spin, energy].

    Spinors made of real harmonics are split into up and down, like the two channels of a collinear run.
    """
    if shell.components == 2 and shell.j is None:
        _, count, _, energies = projected.shape
        return projected[0].reshape(count, 2, -1, energies).swapaxes(1, 2)
    return projected.transpose(1, 2, 0, 3)
