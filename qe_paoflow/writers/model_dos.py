"""The DOS of a model."""

from collections.abc import Iterator, Sequence

from qe_paoflow.basis.shells import Orbital
from qe_paoflow.dos.smearing import Dos
from qe_paoflow.writers.pdos import dos_table, energy_column
from qe_paoflow.writers.wannier import spin_tags


def dos_files(dos: Dos, orbitals: Sequence[Orbital]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The energy, the total, and one column for each orbital."""
    names = "  ".join(f"{o.species}#{o.atom + 1}:{o.shell}:{o.name.replace(' ', '_')}" for o in orbitals)
    title = f" qe-paoflow model DOS, format 1, in states/eV\n# E(eV)  total  {names}"
    for tag, columns in zip(spin_tags(len(dos.columns)), dos.columns, strict=True):
        yield f"{tag}.dos", dos_table(title, energy_column(dos), columns, resolved=False)
