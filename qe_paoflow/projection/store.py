"""The file of projections."""

from pathlib import Path
from typing import Any

from qe_paoflow.crystal.run import Bands, Run, Smearing, SpinMode, Tetrahedra
from qe_paoflow.files.formats import PROJECTIONS
from qe_paoflow.files.hdf5 import array, text
from qe_paoflow.orbitals.pseudo import Radial
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.stored_fields import (
    created,
    get_grid,
    get_structure,
    get_symmetry,
    number,
    opened_as,
    optional,
    put,
    put_grid,
    put_orbitals,
    put_structure,
)


def put_run(file: Any, run: Run) -> None:
    put(file, spin=run.spin.value, magnetic=run.magnetic, calculation=run.calculation, hybrid=run.hybrid)
    put_structure(file, run.structure)
    s, b, group = run.symmetry, run.bands, file.create_group("bands")
    symmetry = file.create_group("symmetry")
    put(symmetry, rotations=s.rotations, translations=s.translations, antiunitary=s.antiunitary, images=s.images)
    put(group, kpoints=b.kpoints, weights=b.weights, energies=b.energies, occupations=b.occupations)
    put(group, electrons=b.electrons, fermi_energy=b.fermi_energy, reference=b.reference, spin_levels=b.spin_levels)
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
        spin_levels=tuple(array(group, "spin_levels", spin.channels).tolist()) if "spin_levels" in group else None,
    )


def get_run(file: Any) -> Run:
    spin, structure = SpinMode(text(file.attrs["spin"])), get_structure(file)
    symmetry = get_symmetry(file["symmetry"], len(structure.kinds))
    bands = get_bands(file["bands"], spin)
    magnetic, hybrid = bool(file.attrs["magnetic"]), bool(file.attrs.get("hybrid", False))
    return Run(structure, symmetry, bands, spin, magnetic, text(file.attrs["calculation"]), hybrid)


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
