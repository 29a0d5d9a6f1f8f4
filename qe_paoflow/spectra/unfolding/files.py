"""The file of unfolded bands, and the lines of the report that say how they were unfolded."""

from collections.abc import Iterable, Iterator

from qe_paoflow.files.fortran import format_fixed, join_fields
from qe_paoflow.files.staging import spin_tags
from qe_paoflow.model.folding.primitive import matrix_in_words
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.spectra.report import Report
from qe_paoflow.support.units import BOHR

VERSION = 1


def unfolded_files(bands: BandStructure) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Yield the ending of the name, and the content, of the file for each spin."""
    for spin, tag in enumerate(spin_tags(len(bands.energies))):
        yield f"{tag}.unfolded", _unfolded_table(bands, spin)


def _unfolded_table(bands: BandStructure, spin: int) -> Iterator[bytes]:
    """Yield comments, and then one row of k, the energy and the spectral weight for each state."""
    assert bands.matrix is not None and bands.spectral_weights is not None
    validity = bands.validity
    comments = [
        f"qe-paoflow unfolded bands, format {VERSION}",
        f"supercell vectors = M times primitive vectors, M by rows: {matrix_in_words(bands.matrix)}",
        *(f"a{n} (angstrom): {x:.8f} {y:.8f} {z:.8f}" for n, (x, y, z) in enumerate(bands.structure.cell * BOHR, 1)),
        f"Fermi level (eV): {validity.fermi_levels[spin]:.6f}",
        f"holds from, up to (eV): {validity.lowest:.6f} {validity.highest:.6f}",
        *(f"warning: {text}" for text in validity.warnings),
        *(f"note: {text}" for text in validity.notes),
        "k1 k2 k3 (crystal coordinates of the primitive cell)  energy (eV)  weight",
    ]
    yield "".join(f"# {text}\n" for text in comments).encode()
    for k, energies, weights in zip(bands.kpoints, bands.energies[spin], bands.spectral_weights[spin], strict=True):
        point = "".join(f"{x:13.8f}" for x in k.round(8) + 0.0)
        yield join_fields(point, " ", format_fixed(energies, 12, 6), " ", format_fixed(weights, 11, 8), "\n").tobytes()


def report_folding(report: Report, bands: BandStructure) -> None:
    """Add the matrix that some bands were unfolded with, and the primitive cell."""
    assert bands.matrix is not None
    cell = bands.structure.cell * BOHR
    atoms = len(bands.structure.kinds)
    size = "1 atom" if atoms == 1 else f"{atoms} atoms"
    report.add(
        f"Unfolded with the matrix {matrix_in_words(bands.matrix)} onto a cell of {size}, in Å:",
        unfolding={"matrix": bands.matrix, "atoms": atoms, "cell_angstrom": cell},
    )
    for x, y, z in cell.round(6) + 0.0:
        report.add(f"  {x:11.6f}{y:11.6f}{z:11.6f}")
