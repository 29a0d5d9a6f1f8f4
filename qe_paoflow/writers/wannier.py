"""A model in the files of Wannier90, which most tight-binding codes read."""

from collections.abc import Iterable, Iterator

import numpy as np

from qe_paoflow.data.arrays import Complex, Integer
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.units import BOHR
from qe_paoflow.version import __version__
from qe_paoflow.writers.fortran import fixed, integers, joined, wrapped

CHUNK = 2**15  # lines formatted at once
CREDIT = f"written by qe-paoflow {__version__}"


def hr_dat(vectors: Integer, terms: Complex) -> Iterator[bytes]:
    """From terms [R, orbital, orbital]. The replicas are folded in, so every degeneracy is 1."""
    size = terms.shape[1]
    visible = (np.abs(terms).max(axis=(1, 2)) > 5e-7) | ~vectors.any(axis=1)
    cells = np.flatnonzero(visible)
    yield f" {CREDIT}: H(R) in eV on pw.x's scale\n{size:12d}\n{len(cells):12d}\n".encode()
    yield wrapped(integers(np.ones(len(cells), int), 5), 15)
    index = joined(" ", integers(np.arange(size) + 1, 4))
    pairs = joined(index, index[:, None]).reshape(size * size, -1)  # the row is the fastest index
    step = max(CHUNK // size**2, 1)
    for start in range(0, len(cells), step):
        part = cells[start : start + step]
        lead = joined(" ", integers(vectors[part], 4)).reshape(len(part), 1, -1)
        values = terms[part].swapaxes(1, 2).reshape(len(part), -1)
        yield joined(lead, pairs, " ", fixed(values.real, 11, 6), " ", fixed(values.imag, 11, 6), "\n").tobytes()


def row(label: str, vector: object) -> str:
    return f"{label:<4}" + "".join(f"{x:18.10f}" for x in np.asarray(vector)) + "\n"


def atom_rows(model: Model) -> str:
    structure = model.structure
    return "".join(
        row(structure.elements[kind], x * BOHR) for kind, x in zip(structure.kinds, structure.positions, strict=True)
    )


def centres_xyz(model: Model) -> str:
    positions = model.structure.positions * BOHR
    centres = "".join(row("X", positions[orbital.atom]) for orbital in model.orbitals)
    return f"{len(model.orbitals) + len(positions):6d}\n Orbital centres, {CREDIT}\n{centres}{atom_rows(model)}"


def win(model: Model) -> str:
    cell = "".join(row("", vector) for vector in model.structure.cell * BOHR)
    grid = " ".join(map(str, model.grid.shape if model.grid else ()))
    return (
        f"! {CREDIT}\nnum_wann = {len(model.orbitals)}\nspinors = {str(model.spin.spinors).lower()}\n"
        f"fermi_energy = {model.fermi_energy:.6f}\nmp_grid = {grid}\nuse_ws_distance = false\n\n"
        f"begin unit_cell_cart\nang\n{cell}end unit_cell_cart\n\n"
        f"begin atoms_cart\nang\n{atom_rows(model)}end atoms_cart\n"
    )


def orbital_list(model: Model) -> str:
    lines = ["# qe-paoflow orbital list, format 1\n# index  atom  species  shell  orbital\n"]
    for index, orbital in enumerate(model.orbitals, 1):
        lines.append(f"{index:7d} {orbital.atom + 1:5d}  {orbital.species:<7}  {orbital.shell:<5}  {orbital.name}\n")
    return "".join(lines)


def spin_tags(spins: int) -> tuple[str, ...]:
    return ("_up", "_dn") if spins == 2 else ("",)


def wannier_files(model: Model) -> Iterator[tuple[str, Iterable[bytes]]]:
    """The ending of each file's name, and its content."""
    series = model.hoppings
    for tag, terms in zip(spin_tags(len(series.terms)), series.terms, strict=True):
        yield f"{tag}_hr.dat", hr_dat(series.vectors, terms)
        yield f"{tag}_centres.xyz", [centres_xyz(model).encode()]
        yield f"{tag}.win", [win(model).encode()]
    yield "_orbitals.txt", [orbital_list(model).encode()]
