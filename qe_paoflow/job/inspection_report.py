"""The report of `qe-paoflow check`."""

import os
from dataclasses import dataclass

from qe_paoflow.crystal.run import Grid
from qe_paoflow.espresso.save import SaveFolder, Validation
from qe_paoflow.orbitals.catalogue import default_names, file_catalogue
from qe_paoflow.orbitals.shells import Basis

SHOWN_MISMATCHES = 2


@dataclass(frozen=True, eq=False)
class Inspection:
    save: SaveFolder
    validation: Validation
    basis: Basis
    grid: Grid | None
    files: dict[str, int]  # bytes of each file in the folder
    memory: float  # bytes
    advice: list[str]


def schema_lines(inspection: Inspection) -> list[str]:
    validation = inspection.validation
    against = validation.used + (
        "" if validation.used == validation.wanted else f", since qeschema lacks {validation.wanted or 'a name'}"
    )
    if not validation.mismatches:
        return [f"valid under {against}"]
    lines = [f"{len(validation.mismatches)} kinds of mismatch with {against}. This does not affect a run"]
    return lines + [f"  {text[:110]}" for text in validation.mismatches[:SHOWN_MISMATCHES]]


def species_lines(inspection: Inspection) -> list[str]:
    save, lines = inspection.save, []
    for kind, (pseudo, shells) in enumerate(zip(save.pseudopotentials, inspection.basis.shells, strict=True)):
        sort = "PAW" if pseudo.paw else "norm-conserving" if pseudo.augmentation is None else "ultrasoft"
        catalogue = file_catalogue(pseudo, save.run.spin)  # by the names that `shells` takes
        own = default_names(catalogue)
        names = " ".join(own or dict.fromkeys(shell.radial.label for shell in shells)) or "none"
        spare = " ".join(name for name in catalogue if name not in own)
        count, label = len(inspection.basis.atoms[kind]), save.run.structure.species[kind]
        remark = " (generated)" if shells and not own else f" (unoccupied: {spare})" if own and spare else ""
        lines.append(f"{count} {label}: {os.path.basename(pseudo.name)}, {sort}, orbitals {names}{remark}")
    return lines


def inspection_report(inspection: Inspection) -> str:
    save, run, bands = inspection.save, inspection.save.run, inspection.save.run.bands
    waves = [size for name, size in inspection.files.items() if name.startswith("wfc")]
    density = any(name.startswith("charge-density") for name in inspection.files)
    sampling = f"on a {inspection.grid} grid" if inspection.grid else "that fill no grid"
    sampling = "(gamma only)" if save.plane_waves.gamma_only else sampling
    if riders := int((~bands.weighted).sum()):
        sampling = f"in all: {len(bands.kpoints) - riders} {sampling}, and {riders} without weight"
    reach = bands.reach - bands.reference
    fixed = bands.integration is None and run.calculation != "bands"
    level = f"the {'highest occupied state' if fixed else 'Fermi level'} at {bands.reference:.3f} eV"
    if bands.spin_levels:
        level += " (spin up {:.3f} eV, down {:.3f} eV)".format(*bands.spin_levels)
    rows = {
        "Folder": [str(save.path)],
        "Run": [f"pw.x {save.version}, {run.calculation}, {run.spin.value}, {len(run.symmetry)} symmetry operations"],
        "Schema": schema_lines(inspection),
        "Files": [
            f"{len(waves)} wavefunction files ({sum(waves) / 1e6:.1f} MB) for {bands.energies[..., 0].size} needed",
            "charge density present" if density else "no charge density, which only tdosinboxes needs",
        ],
        "Species": species_lines(inspection),
        "Orbitals": [str(inspection.basis.size)],
        "k-points": [f"{len(bands.kpoints)} {sampling}"],
        "Bands": [f"{bands.count}, complete up to {reach:+.1f} eV from {level}"],
        "Memory": [f"about {inspection.memory / 1e6:.0f} MB for the projection"],
        "Advice": inspection.advice or ["none"],
    }
    return "".join(f"{name + ':':<10}" + f"\n{'':10}".join(lines) + "\n" for name, lines in rows.items())


def verdict(save: SaveFolder) -> str:
    """Once the wavefunction files have passed."""
    if save.moved_atoms:
        return f"Every wavefunction file is there and whole, but {save.moved_atoms}.\n"
    return "Every wavefunction file is there, whole, and of this run: the folder is ready.\n"
