"""The file of a model's DOS."""

from collections.abc import Iterator, Sequence

import numpy as np

from qe_paoflow.files.fortran import format_fixed
from qe_paoflow.files.staging import spin_tags, staged
from qe_paoflow.integration.dos_table import dos_table, energy_column
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import FilePath, as_path, require, require_type

VERSION = 1


def write_dos(model: Model, dos: Dos, stem: FilePath, plain: bool = False) -> None:
    """Write `stem`.dos, as `qe-paoflow dos` does. Collinear spin adds _up and _dn.

    Parameters
    ----------
    model : Model
    dos : Dos
        From ``dense_dos(model, plain=plain)``.
    stem : path
    plain : bool
    """
    require_type("model", model, Model)
    require_type("dos", dos, Dos)
    orbitals = model.bands(plain).orbitals
    require(dos.projected.shape[2] == len(orbitals), "dos", "another basis", "Give dense_dos(model, plain=plain)")
    with staged() as files:
        for ending, content in dos_files(dos, orbitals):
            files.write(f"{as_path('stem', stem)}{ending}", content)


def dos_files(dos: Dos, orbitals: Sequence[Orbital]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Yield the ending and the content of each spin's file: the energy, the total, and a column for each orbital."""
    names = [f"{o.species}#{o.atom + 1}:{o.shell}:{o.name.replace(' ', '_')}" for o in orbitals]
    title = f" qe-paoflow model DOS, format {VERSION}, in states/eV\n# E(eV)  total  {'  '.join(names)}"
    # Three decimals, as projwfc.x has, unless the step needs more.
    needs_more = np.abs(dos.energies - dos.energies.round(3)).max(initial=0) >= 1e-7
    energies = format_fixed(dos.energies, 12, 7) if needs_more else energy_column(dos)
    for tag, columns in zip(spin_tags(len(dos.columns)), dos.columns, strict=True):
        yield f"{tag}.dos", dos_table(title, energies, columns, resolved=False)
