"""Unfolded bands, and the k-points that a band run needs for them."""

from collections.abc import Iterable, Iterator

import numpy as np

from qe_paoflow.files.fortran import fixed, joined
from qe_paoflow.files.staging import spin_tags
from qe_paoflow.model.folding.primitive import in_words
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.units import BOHR

VERSION = 1


def unfolded_table(bands: BandStructure, spin: int) -> Iterator[bytes]:
    assert bands.matrix is not None and bands.spectral_weights is not None
    validity = bands.validity
    comments = [
        f"qe-paoflow unfolded bands, format {VERSION}",
        f"supercell vectors = M times primitive vectors, M by rows: {in_words(bands.matrix)}",
        *(f"a{n} (angstrom): {x:.8f} {y:.8f} {z:.8f}" for n, (x, y, z) in enumerate(bands.structure.cell * BOHR, 1)),
        f"Fermi level (eV): {validity.fermi_levels[spin]:.6f}",
        f"holds from, up to (eV): {validity.lowest:.6f} {validity.highest:.6f}",
        *(f"warning: {text}" for text in validity.warnings),
        "k1 k2 k3 (crystal coordinates of the primitive cell)  energy (eV)  weight",
    ]
    yield "".join(f"# {text}\n" for text in comments).encode()
    for k, energies, weights in zip(bands.kpoints, bands.energies[spin], bands.spectral_weights[spin], strict=True):
        point = "".join(f"{x:13.8f}" for x in k.round(8) + 0.0)
        yield joined(point, " ", fixed(energies, 12, 6), " ", fixed(weights, 11, 8), "\n").tobytes()


def unfolded_files(bands: BandStructure) -> Iterator[tuple[str, Iterable[bytes]]]:
    for spin, tag in enumerate(spin_tags(len(bands.energies))):
        yield f"{tag}.unfolded", unfolded_table(bands, spin)


def kpoints_card(points: Real) -> str:
    lines = [f"{x:14.10f}{y:14.10f}{z:14.10f}  1" for x, y, z in np.asarray(points)]
    return "\n".join(["K_POINTS crystal", str(len(points)), *lines, ""])
