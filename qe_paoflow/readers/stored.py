"""Our two HDF5 formats, as writers/stored.py writes them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.basis.shells import Basis, Orbital, Shell
from qe_paoflow.data.arrays import Integer
from qe_paoflow.data.crystal import Structure, Symmetry
from qe_paoflow.data.formats import MODEL, PROJECTIONS, Format
from qe_paoflow.data.pseudo import Radial
from qe_paoflow.data.run import Bands, Grid, Run, Smearing, SpinMode, Tetrahedra
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError
from qe_paoflow.hamiltonian.fourier import LatticeSum, Samples
from qe_paoflow.hamiltonian.model import Accuracy, Interpolator, Model
from qe_paoflow.hamiltonian.smooth import Softplus
from qe_paoflow.hamiltonian.window import Window
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.readers.hdf5 import array, opened, text

CURES = {
    PROJECTIONS: "Give the file that filhdf5 in &PAOFLOW names",
    MODEL: "Give the file <filham>_model.h5 of a run with &PAOFLOW",
}
LONGEST_HOP = 10**4  # cells


@contextmanager
def opened_as(path: Path, kind: Format) -> Iterator[Any]:
    with opened(path, CURES[kind]) as file:
        if (found := text(file.attrs.get("format", "another program's"))) != kind.name:
            raise InputError(path, f"it is a {found} file, not a {kind.name} file", CURES[kind])
        if not 1 <= (version := int(file.attrs["version"])) <= kind.version:
            cause = f"it has format version {version}, and this release reads up to {kind.version}"
            raise InputError(path, cause, "Upgrade qe-paoflow")
        yield file


def number(group: Any, name: str) -> float:
    if not isfinite(value := float(group.attrs[name])):
        raise ValueError(f"{name} is NaN")
    return value


def optional(group: Any, name: str) -> float | None:
    return number(group, name) if name in group.attrs else None


def texts(group: Any, name: str, count: int | None) -> tuple[str, ...]:
    return tuple(map(text, array(group, name, count)))


def whole(group: Any, name: str, low: int, high: int, *shape: int | None) -> Integer:
    """Integers from `low` up to, but without, `high`."""
    values = array(group, name, *shape)
    if values.dtype.kind != "i" or values.min(initial=low) < low or values.max(initial=low) >= high:
        raise ValueError(f"{name} is out of range")
    return values


def get_structure(file: Any) -> Structure:
    group = file["structure"]
    species, positions, cell = (
        texts(group, "species", None),
        array(group, "positions", None, 3),
        array(group, "cell", 3, 3),
    )
    kinds, elements = whole(group, "kinds", 0, len(species), len(positions)), texts(group, "elements", len(species))
    if not abs(np.linalg.det(cell)) > 1e-2:
        raise ValueError("the cell is flat")
    return Structure(cell, positions, kinds, species, elements, number(group, "alat"), int(group.attrs["ibrav"]))


def get_grid(group: Any) -> Grid | None:
    if "grid_shape" not in group:
        return None
    shape, offset = whole(group, "grid_shape", 1, LONGEST_HOP, 3), array(group, "grid_offset", 3)
    return Grid(tuple(shape.tolist()), tuple(offset.tolist()))


def get_bands(group: Any, spin: SpinMode) -> Bands:
    energies = array(group, "energies", spin.channels, None, None)
    integration: Smearing | Tetrahedra | None = None
    if "ngauss" in group.attrs:
        integration = Smearing(int(group.attrs["ngauss"]), number(group, "smearing_width"))
    elif "optimised_tetrahedra" in group.attrs:
        integration = Tetrahedra(bool(group.attrs["optimised_tetrahedra"]))
    return Bands(
        kpoints=array(group, "kpoints", energies.shape[1], 3),
        weights=array(group, "weights", energies.shape[1]),
        energies=energies,
        occupations=array(group, "occupations", *energies.shape),
        electrons=number(group, "electrons"),
        fermi_energy=optional(group, "fermi_energy"),
        reference=number(group, "reference"),
        grid=get_grid(group),
        integration=integration,
    )


def get_run(file: Any) -> Run:
    spin, structure, group = SpinMode(text(file.attrs["spin"])), get_structure(file), file["symmetry"]
    rotations, atoms = whole(group, "rotations", -1000, 1000, None, 3, 3), len(structure.kinds)
    count = len(rotations)
    translations, antiunitary = array(group, "translations", count, 3), array(group, "antiunitary", count)
    symmetry = Symmetry(rotations, translations, antiunitary, whole(group, "images", 0, atoms, count, atoms))
    bands = get_bands(file["bands"], spin)
    return Run(structure, symmetry, bands, spin, bool(file.attrs["magnetic"]), text(file.attrs["calculation"]))


def get_shell(group: Any, spin: SpinMode) -> Shell:
    r, l = array(group, "r", None), int(group.attrs["l"])
    if not 0 <= l <= 3:
        raise ValueError(f"a shell has l = {l}")
    steps, values = array(group, "steps", len(r)), array(group, "values", len(r))
    f = Radial(
        text(group.attrs["label"]), l, optional(group, "radial_j"), r, steps, values, number(group, "occupation")
    )
    return Shell(f, int(group.attrs["number"]), spin.components, optional(group, "j"))


def read_projections(path: Path) -> Projections:
    with opened_as(path, PROJECTIONS) as file:
        run = get_run(file)
        groups = [file[f"shells/{kind}"] for kind in range(len(run.structure.species))]
        shells = tuple(tuple(get_shell(group[str(i)], run.spin) for i in range(len(group))) for group in groups)
        basis, (spins, count, bands) = Basis(shells, run.structure.kinds), run.bands.energies.shape
        overlaps = array(file, "overlaps", spins, count, basis.size, basis.size) if "overlaps" in file else None
        return Projections(run, basis, array(file, "coefficients", spins, count, basis.size, bands), overlaps, None)


def get_matrices(group: Any, spin: SpinMode, atoms: int) -> tuple[tuple[Orbital, ...], LatticeSum | Samples, Accuracy]:
    labels = group["orbitals"]
    size = len(sites := whole(labels, "atom", 0, atoms, None))
    columns: list[Any] = [sites.tolist(), texts(labels, "species", size), texts(labels, "shell", size)]
    columns += [whole(labels, "l", 0, 4, size).tolist(), whole(labels, "m", 0, 7, size).tolist()]
    columns += [[value or None for value in array(labels, name, size).tolist()] for name in ("spin", "j", "m_j")]
    terms = array(group, "terms", spin.channels, None, size, size)
    function: LatticeSum | Samples
    if "vectors" in group:
        function = LatticeSum(whole(group, "vectors", -LONGEST_HOP, LONGEST_HOP, terms.shape[1], 3), terms)
    else:
        function = Samples(array(group, "kpoints", terms.shape[1], 3), terms)
    found = Accuracy(number(group, "trusted"), number(group, "deviation"), optional(group, "estimate"))
    return tuple(map(Orbital, *columns)), function, found


def read_model(path: Path) -> Model:
    with opened_as(path, MODEL) as file:
        spin, structure, group = SpinMode(text(file.attrs["spin"])), get_structure(file), file["interpolator"]
        orbitals, function, found = get_matrices(group, spin, len(structure.kinds))
        interpolator = Interpolator(orbitals, function, Softplus(number(group, "knee"), number(group, "width")), found)
        orbitals, function, found = get_matrices(file["hamiltonian"], spin, len(structure.kinds))
        group, (least, most) = file["window"], array(file, "kept", 2).tolist()
        skipped = tuple(whole(group, "skipped", 0, 10**9, None).tolist())
        return Model(
            structure=structure,
            spin=spin,
            fermi_energy=number(file, "fermi_energy"),
            grid=get_grid(file),
            window=Window(number(group, "edge"), number(group, "top"), number(group, "known"), skipped),
            orbitals=orbitals,
            matrices=function,
            settings=ModelSettings(**json.loads(text(file.attrs["settings"]))),
            kept=(least, most),
            accuracy=found,
            interpolator=interpolator,
        )
