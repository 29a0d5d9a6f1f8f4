"""Our two HDF5 formats: projections, and a model. docs/formats.md describes them, and readers/stored.py reads them."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.basis.shells import Basis, Orbital
from qe_paoflow.data.crystal import Structure
from qe_paoflow.data.formats import MODEL, PROJECTIONS, Format
from qe_paoflow.data.run import Grid, Run, Smearing, Tetrahedra
from qe_paoflow.hamiltonian.fourier import LatticeSum
from qe_paoflow.hamiltonian.model import Interpolator, Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.version import __version__


@contextmanager
def created(path: Path, kind: Format) -> Iterator[Any]:
    import h5py

    # Through a Python file, so that a full disk is a plain OSError.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        put(file, format=kind.name, version=kind.version, creator=f"qe-paoflow {__version__}")
        yield file


def put(group: Any, **items: Any) -> None:
    """Arrays and lists become datasets, single values attributes, and None nothing."""
    for name, value in items.items():
        if isinstance(value, np.ndarray | list | tuple):
            array = np.asarray(value)
            group[name] = np.char.encode(array, "utf-8") if array.dtype.kind == "U" else array
        elif value is not None:
            group.attrs[name] = value


def put_structure(file: Any, s: Structure) -> None:
    group = file.create_group("structure")
    put(group, cell=s.cell, positions=s.positions, kinds=s.kinds, species=s.species, elements=s.elements)
    put(group, alat=s.alat, ibrav=s.ibrav)


def put_grid(group: Any, grid: Grid | None) -> None:
    if grid is not None:
        put(group, grid_shape=grid.shape, grid_offset=grid.offset)


def put_orbitals(parent: Any, orbitals: Sequence[Orbital]) -> None:
    """A quantum number that an orbital does not have is -1 for m, and 0 for the half-integers."""
    group = parent.create_group("orbitals")
    for name in ("atom", "species", "shell", "l", "name"):
        put(group, **{name: [getattr(orbital, name) for orbital in orbitals]})
    put(group, m=[-1 if orbital.m is None else orbital.m for orbital in orbitals])
    for name in ("spin", "j", "m_j"):
        put(group, **{name: [getattr(orbital, name) or 0.0 for orbital in orbitals]})


def put_run(file: Any, run: Run) -> None:
    put(file, spin=run.spin.value, magnetic=run.magnetic, calculation=run.calculation)
    put_structure(file, run.structure)
    s, b, group = run.symmetry, run.bands, file.create_group("bands")
    symmetry = file.create_group("symmetry")
    put(symmetry, rotations=s.rotations, translations=s.translations, antiunitary=s.antiunitary, images=s.images)
    put(group, kpoints=b.kpoints, weights=b.weights, energies=b.energies, occupations=b.occupations)
    put(group, electrons=b.electrons, fermi_energy=b.fermi_energy, reference=b.reference)
    put_grid(group, b.grid)
    if isinstance(b.integration, Smearing):
        put(group, ngauss=b.integration.ngauss, smearing_width=b.integration.width)
    elif isinstance(b.integration, Tetrahedra):
        put(group, optimised_tetrahedra=b.integration.optimised)


def put_shells(file: Any, basis: Basis) -> None:
    for kind, shells in enumerate(basis.shells):
        species = file.create_group(f"shells/{kind}")
        for index, shell in enumerate(shells):
            f, group = shell.radial, species.create_group(str(index))
            put(group, number=shell.number, j=shell.j, label=f.label, l=f.l, radial_j=f.j, occupation=f.occupation)
            put(group, r=f.r, steps=f.steps, values=f.values)


def write_projections(path: Path, projections: Projections) -> None:
    with created(path, PROJECTIONS) as file:
        put_run(file, projections.run)
        put_shells(file, projections.basis)
        put_orbitals(file, projections.orbitals)
        put(file, coefficients=projections.coefficients, overlaps=projections.overlaps)


def put_matrices(group: Any, source: Model | Interpolator) -> None:
    function, found = source.matrices, source.accuracy
    put(group, terms=function.terms, trusted=found.trusted, deviation=found.deviation, estimate=found.estimate)
    put(group, **({"vectors": function.vectors} if isinstance(function, LatticeSum) else {"kpoints": function.kpoints}))
    put_orbitals(group, source.orbitals)


def write_model(path: Path, model: Model) -> None:
    with created(path, MODEL) as file:
        settings = json.dumps(asdict(model.settings), default=lambda value: getattr(value, "item", value.__str__)())
        put(file, spin=model.spin.value, fermi_energy=model.fermi_energy, settings=settings, kept=model.kept)
        put_structure(file, model.structure)
        put_grid(file, model.grid)
        w = model.window
        put(file.create_group("window"), edge=w.edge, top=w.top, known=w.known, skipped=np.array(w.skipped, int))
        put_matrices(file.create_group("hamiltonian"), model)
        group, transform = file.create_group("interpolator"), model.interpolator.transform
        put_matrices(group, model.interpolator)
        put(group, knee=transform.knee, width=transform.width)
