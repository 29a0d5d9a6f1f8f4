"""The HDF5 file of projections. docs/formats.md describes it."""

from pathlib import Path
from typing import Any

from qe_paoflow.crystal.run import Bands, Run, Smearing, SpinMode, Tetrahedra
from qe_paoflow.files.formats import PROJECTIONS
from qe_paoflow.files.hdf5 import read_array, read_text_attribute
from qe_paoflow.orbitals.pseudo import Radial
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.stored_fields import (
    create_file,
    get_grid,
    get_number,
    get_optional,
    get_structure,
    get_symmetry,
    open_file,
    put,
    put_grid,
    put_orbitals,
    put_structure,
)


def write_projections(path: Path, projections: Projections) -> None:
    """Write projections in the newest version of their format."""
    with create_file(path, PROJECTIONS) as file:
        _put_run(file, projections.run)
        _put_shells(file, projections.basis)
        put_orbitals(file, projections.orbitals)
        put(file, coefficients=projections.coefficients, overlaps=projections.overlaps)


def read_projections(path: Path) -> Projections:
    """Return the projections in a file of any version. They have no save folder behind them."""
    with open_file(path, PROJECTIONS) as file:
        run = _get_run(file)
        shells = []
        for kind in range(len(run.structure.species)):
            group = file[f"shells/{kind}"]
            shells.append(tuple(_get_shell(group[str(index)], run.spin) for index in range(len(group))))
        basis = Basis(tuple(shells), run.structure.kinds)
        spins, count, bands = run.bands.energies.shape
        coefficients = read_array(file, "coefficients", spins, count, basis.size, bands)
        overlaps = read_array(file, "overlaps", spins, count, basis.size, basis.size) if "overlaps" in file else None
        return Projections(run, basis, coefficients, overlaps, source=None)


def _put_run(file: Any, run: Run) -> None:
    """Write the kind of run as attributes, and the groups `structure`, `symmetry` and `bands`."""
    put(file, spin=run.spin.value, magnetic=run.magnetic, calculation=run.calculation, hybrid=run.hybrid)
    put_structure(file, run.structure)
    put(file.create_group("symmetry"), **vars(run.symmetry))
    bands = run.bands
    group = file.create_group("bands")
    put(group, kpoints=bands.kpoints, weights=bands.weights, energies=bands.energies, occupations=bands.occupations)
    put(group, electrons=bands.electrons, fermi_energy=bands.fermi_energy)
    put(group, reference=bands.reference, spin_levels=bands.spin_levels)
    put_grid(group, bands.grid)
    if isinstance(bands.integration, Smearing):
        put(group, ngauss=bands.integration.ngauss, smearing_width=bands.integration.width)
    elif isinstance(bands.integration, Tetrahedra):
        put(group, optimised_tetrahedra=bands.integration.optimised)


def _put_shells(file: Any, basis: Basis) -> None:
    """Write each shell with its radial function, in the group `shells/SPECIES/SHELL`."""
    for kind, shells in enumerate(basis.shells):
        species = file.create_group(f"shells/{kind}")
        for index, shell in enumerate(shells):
            radial = shell.radial
            group = species.create_group(str(index))
            put(group, number=shell.number, j=shell.j)
            put(group, label=radial.label, l=radial.l, radial_j=radial.j, occupation=radial.occupation)
            put(group, r=radial.r, steps=radial.steps, values=radial.values)


def _get_run(file: Any) -> Run:
    """Return the run that `_put_run` wrote. Version 1 does not say whether the functional was a hybrid."""
    spin = SpinMode(read_text_attribute(file.attrs["spin"]))
    structure = get_structure(file)
    return Run(
        structure=structure,
        symmetry=get_symmetry(file["symmetry"], len(structure.kinds)),
        bands=_get_bands(file["bands"], spin),
        spin=spin,
        magnetic=bool(file.attrs["magnetic"]),
        calculation=read_text_attribute(file.attrs["calculation"]),
        hybrid=bool(file.attrs.get("hybrid", False)),
    )


def _get_bands(group: Any, spin: SpinMode) -> Bands:
    """Return the bands in the group `bands`."""
    energies = read_array(group, "energies", spin.channels, None, None)
    integration: Smearing | Tetrahedra | None = None
    if "ngauss" in group.attrs:
        integration = Smearing(int(group.attrs["ngauss"]), get_number(group, "smearing_width"))
    elif "optimised_tetrahedra" in group.attrs:
        integration = Tetrahedra(bool(group.attrs["optimised_tetrahedra"]))
    return Bands(
        kpoints=read_array(group, "kpoints", energies.shape[1], 3),
        weights=read_array(group, "weights", energies.shape[1]),
        energies=energies,
        occupations=read_array(group, "occupations", *energies.shape),
        electrons=get_number(group, "electrons"),
        fermi_energy=get_optional(group, "fermi_energy"),
        reference=get_number(group, "reference"),
        grid=get_grid(group),
        integration=integration,
        spin_levels=tuple(read_array(group, "spin_levels", spin.channels).tolist()) if "spin_levels" in group else None,
    )


def _get_shell(group: Any, spin: SpinMode) -> Shell:
    """Return the shell in one of the groups that `_put_shells` wrote."""
    l = int(group.attrs["l"])
    if not 0 <= l <= 3:
        raise ValueError(f"a shell has l = {l}")
    r = read_array(group, "r", None)
    radial = Radial(
        label=read_text_attribute(group.attrs["label"]),
        l=l,
        j=get_optional(group, "radial_j"),
        r=r,
        steps=read_array(group, "steps", len(r)),
        values=read_array(group, "values", len(r)),
        occupation=get_number(group, "occupation"),
    )
    return Shell(radial, int(group.attrs["number"]), spin.components, get_optional(group, "j"))
