"""The DOS of a model."""

from collections.abc import Iterator, Sequence

import numpy as np

from qe_paoflow.files.fortran import fixed
from qe_paoflow.files.staging import spin_tags
from qe_paoflow.integration.dos_table import dos_table, energy_column
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.orbitals.shells import Orbital


def dos_files(dos: Dos, orbitals: Sequence[Orbital]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The energy, the total, and one column for each orbital."""
    names = "  ".join(f"{o.species}#{o.atom + 1}:{o.shell}:{o.name.replace(' ', '_')}" for o in orbitals)
    title = f" qe-paoflow model DOS, format 1, in states/eV\n# E(eV)  total  {names}"
    # Three decimals, as projwfc.x has, unless the step needs more.
    rounded = np.abs(dos.energies - dos.energies.round(3)).max(initial=0) < 1e-7
    energies = energy_column(dos) if rounded else fixed(dos.energies, 12, 7)
    for tag, columns in zip(spin_tags(len(dos.columns)), dos.columns, strict=True):
        yield f"{tag}.dos", dos_table(title, energies, columns, resolved=False)
