"""The outputs of tdosinboxes, which gives the local DOS in boxes of the FFT grid."""

from collections.abc import Iterator, Sequence

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.files.fortran import (
    as_string,
    format_exponential,
    format_fixed,
    format_integers,
    join_fields,
    wrap_fields,
)
from qe_paoflow.integration.dos_table import dos_table, energy_column
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.projection.boxes import Box
from qe_paoflow.projwfc import filproj
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.units import BOHR


def describe_boxes(boxes: Sequence[Box], charges: Real, volume: float) -> str:
    """Return the lines of standard output with each box's volume and electrons. `volume` is the cell's, in bohr³."""
    lines = ["\n"]
    for number, (box, charge) in enumerate(zip(boxes, format_exponential(charges, 13, 6), strict=True), 1):
        size = f"{100 * box.share:10.6f} % = {volume * box.share:14.6f} (a.u.)^3"
        lines.append(f"     Box #{number:3d} : vol {size}; {as_string(charge)} elec\n")
    return "".join(lines)


def format_box_weights(save: SaveFolder, orbitals: int, weights: Real) -> Iterator[bytes]:
    """Yield the text of filproj: for each box, a line `k band energy weight` from weights [spin, k, box, band]."""
    spins, count, boxes, bands = weights.shape
    yield filproj.format_header(save, orbitals, spins * count, save.run.spin is SpinMode.SPIN_ORBIT)
    index = join_fields(
        format_integers(np.arange(spins * count)[:, None] + 1, 6), format_integers(np.arange(bands) + 1, 6)
    )
    energies = format_fixed(save.run.bands.energies.reshape(-1, bands), 9, 4)
    for box in range(boxes):
        yield b"%6d%6d\n" % (box + 1, boxes)
        yield join_fields(
            index, energies, format_exponential(weights[:, :, box].reshape(-1, bands), 13, 6), "\n"
        ).tobytes()


def format_box_dos(dos: Dos, resolved: bool) -> Iterator[bytes]:
    """Yield the text of .ldos_boxes: the total DOS, the sum over the boxes, and the DOS in each box.

    `resolved` says that the DOS is given for each k-point.
    """
    spins, count, boxes, points = dos.projected.shape
    if spins == 2:
        title = " E (eV)  tot_up(E)  tot_dw(E)  totldos_up totldos_dw "
        title += "".join(f"#{box:3d} up(E) #{box:3d} dw(E) " for box in range(1, boxes + 1))
    else:
        title = " E (eV)  tot(E)     totldos    " + "".join(f"#{box:3d} (E)   " for box in range(1, boxes + 1))
    in_all_boxes = dos.projected.sum(axis=2, keepdims=True)
    columns = np.concatenate([dos.total[:, :, None], in_all_boxes, dos.projected], axis=2)
    with_spins_adjacent = columns.transpose(1, 2, 0, 3).reshape(count, -1, points)
    return dos_table(title, energy_column(dos), with_spins_adjacent, resolved)


def format_box_xsf(box: Box, structure: Structure) -> Iterator[bytes]:
    """Yield an XSF file for XCrySDen, with a function that is 1 inside the box and 0 outside."""
    cell = structure.cell * BOHR
    mask = np.pad(box.mask, (0, 1), mode="wrap")  # XSF repeats the first plane of each axis at its end
    lines = [" CRYSTAL", " PRIMVEC", *(as_string(format_fixed(vector, 15, 9)) for vector in cell)]
    lines += [" PRIMCOORD", f"{len(structure.kinds):12d}{1:12d}"]
    for atom, position in enumerate(format_fixed(structure.positions * BOHR, 15, 9)):
        lines.append(f"{structure.label(atom):<3.3}   {as_string(position)}")
    lines += ["BEGIN_BLOCK_DATAGRID_3D", "3D_PWSCF", "BEGIN_DATAGRID_3D_UNKNOWN"]
    lines += ["".join(f"{n:12d}" for n in mask.shape), "  0.000000" * 3]
    lines += [as_string(format_fixed(vector, 12, 6)) for vector in cell]
    yield "\n".join([*lines, ""]).encode()
    zero_and_one = format_exponential(np.array([0.0, 1.0]), 14, 6)
    yield wrap_fields(zero_and_one[mask.T.ravel().astype(np.uint8)], 6)  # with x as the fastest index
    yield b"END_DATAGRID_3D\nEND_BLOCK_DATAGRID_3D\n"
