"""What `qe-paoflow check` found, as text and as the numbers of --json."""

import os
from dataclasses import dataclass
from typing import Any

from qe_paoflow.assessment.result import Assessment
from qe_paoflow.crystal.run import Grid
from qe_paoflow.espresso.save import SaveFolder, Validation
from qe_paoflow.orbitals.catalogue import default_names, file_catalogue
from qe_paoflow.orbitals.shells import Basis

SHOWN_MISMATCHES = 2
LABEL_WIDTH = 10
TEXT_WIDTH = 100


@dataclass(frozen=True, eq=False)
class Inspection:
    """What `qe-paoflow check` found in a save folder."""

    save: SaveFolder
    validation: Validation
    basis: Basis
    grid: Grid | None  # None for a band path
    files: dict[str, int]  # the bytes of each file in the folder
    memory: float  # bytes that the main job will need
    notes: list[str]
    assessment: Assessment  # whether nbnd, the grid and ecutwfc are good enough for a tight-binding model

    @property
    def wavefunction_sizes(self) -> list[int]:
        """The bytes of each wavefunction file."""
        return [size for name, size in self.files.items() if name.startswith("wfc")]

    @property
    def has_density(self) -> bool:
        """Whether the folder holds the charge density."""
        return any(name.startswith("charge-density") for name in self.files)


def inspection_report(inspection: Inspection) -> str:
    """Return the text that `qe-paoflow check` prints: a table with the rows Folder, Run, Files, Bands and so on."""
    save = inspection.save
    run = save.run
    sizes = inspection.wavefunction_sizes
    files_needed = run.spin.channels * len(run.bands.kpoints)
    cure = inspection.assessment.cure
    rows = {
        "Folder": [str(save.path)],
        "Run": [f"pw.x {save.version}, {run.calculation}, {run.spin.value}, {len(run.symmetry)} symmetry operations"],
        "Schema": _schema_lines(inspection.validation),
        "Files": [
            f"{len(sizes)} wavefunction files ({sum(sizes) / 1e6:.1f} MB) for {files_needed} needed",
            "charge density present" if inspection.has_density else "no charge density, which a projection can spare",
        ],
        "Species": [_species_line(species) for species in _species(inspection)],
        "Orbitals": [str(inspection.basis.size)],
        "k-points": [_kpoints_line(inspection)],
        "Bands": [_bands_line(save)],
        "Memory": [f"about {inspection.memory / 1e6:.0f} MB for the projection"],
        "Notes": inspection.notes,
        "Advice": f"{cure}.".split("; ") if cure else ["none"],
    }
    new_line = "\n" + " " * LABEL_WIDTH
    return "".join(f"{name + ':':<{LABEL_WIDTH}}{new_line.join(lines)}\n" for name, lines in rows.items() if lines)


def describe_verdict(save: SaveFolder) -> str:
    """Return the report's last line, for a folder whose wavefunction files have passed."""
    if save.moved_atoms:  # a clause that says that the atoms moved after the wavefunctions were computed
        return f"Every wavefunction file is there and whole, but {save.moved_atoms}.\n"
    return "Every wavefunction file is there, whole, and of this run: the folder is ready.\n"


def inspection_record(inspection: Inspection) -> dict[str, Any]:
    """Return the numbers of the report, for --json."""
    save = inspection.save
    run = save.run
    grid = inspection.grid
    return {
        "advice": inspection.assessment.advice,
        "save_folder": save.path,
        "pw_version": save.version,
        "calculation": run.calculation,
        "spin": run.spin.value,
        "symmetry_operations": len(run.symmetry),
        "wavefunction_files": len(inspection.wavefunction_sizes),
        "wavefunctions_MB": sum(inspection.wavefunction_sizes) / 1e6,
        "has_charge_density": inspection.has_density,
        "species": _species(inspection),
        "orbitals": inspection.basis.size,
        "kpoints": len(run.bands.kpoints),
        "grid": grid.shape if grid else None,
        "grid_offset": grid.offset if grid else None,
        "nbnd": run.bands.count,
        "fermi_level_eV": run.bands.reference,
        "bands_complete_up_to_eV": run.bands.reach,
        "memory_MB": inspection.memory / 1e6,
        "notes": inspection.notes,
    }


def _schema_lines(validation: Validation) -> list[str]:
    """Return the lines that say whether pw.x's XML file is valid under the XML schema that it names.

    There are none if we have only the schema of another version, since differences from that would tell nothing.
    """
    if validation.used != validation.wanted:
        return []
    if not validation.mismatches:
        return [f"valid under {validation.used}"]
    lines = [f"pw.x departs from {validation.used} in {len(validation.mismatches)} ways, which does not affect a job"]
    return lines + [f"  {text[:TEXT_WIDTH]}" for text in validation.mismatches[:SHOWN_MISMATCHES]]


def _species(inspection: Inspection) -> list[dict[str, Any]]:
    """Return a dict for each species, with its number of atoms, its pseudopotential and its shells of orbitals.

    The shells are named as `shells` in &PAOFLOW takes them.
    """
    save = inspection.save
    table = []
    for kind, pseudo in enumerate(save.pseudopotentials):
        catalogue = file_catalogue(pseudo, save.run.spin)
        occupied = default_names(catalogue)
        # If the pseudopotential file has no orbitals that projwfc.x would take, the basis uses generated ones.
        generated = [] if occupied else dict.fromkeys(shell.radial.label for shell in inspection.basis.shells[kind])
        augmented = "PAW" if pseudo.paw else "ultrasoft"
        table.append(
            {
                "label": save.run.structure.species[kind],
                "atoms": len(inspection.basis.atoms[kind]),
                "pseudopotential": os.path.basename(pseudo.name),
                "kind": "norm-conserving" if pseudo.augmentation is None else augmented,
                "shells": list(occupied or generated),
                "generated": bool(generated),
                "unoccupied_shells": [name for name in catalogue if name not in occupied],
            }
        )
    return table


def _species_line(species: dict[str, Any]) -> str:
    """Return the report's line on one species, such as "2 Si: Si.upf, norm-conserving, orbitals 3S 3P"."""
    line = f"{species['atoms']} {species['label']}: {species['pseudopotential']}, {species['kind']}, "
    line += f"orbitals {' '.join(species['shells']) or 'none'}"
    if species["generated"]:
        return f"{line} (generated)"
    if species["unoccupied_shells"]:
        return f"{line} (unoccupied: {' '.join(species['unoccupied_shells'])})"
    return line


def _kpoints_line(inspection: Inspection) -> str:
    """Return how many k-points there are, and which grid they fill."""
    bands = inspection.save.run.bands
    total = len(bands.kpoints)
    weighted = int(bands.weighted.sum())  # the number of k-points whose weight is not zero
    if inspection.save.plane_waves.gamma_only:
        return f"{total} (gamma only)"
    sampling = f"on a {inspection.grid} grid" if inspection.grid else "that fill no grid"
    if weighted < total:
        return f"{total} in all: {weighted} {sampling}, and {total - weighted} without weight"
    return f"{total} {sampling}"


def _bands_line(save: SaveFolder) -> str:
    """Return how many bands there are, and the energy below which pw.x computed every state (`bands.reach`)."""
    bands = save.run.bands
    has_fixed_occupations = bands.integration is None and save.run.calculation != "bands"
    reference_name = "highest occupied state" if has_fixed_occupations else "Fermi level"
    if bands.reach <= bands.reference:
        line = f"{bands.count}, none of them empty; the {reference_name} is at {bands.reference:.3f} eV"
    else:
        reach = bands.reach - bands.reference
        line = f"{bands.count}, complete up to {reach:+.1f} eV from the {reference_name} at {bands.reference:.3f} eV"
    if bands.spin_levels:  # a fixed magnetisation gives each spin its own Fermi level
        up, down = bands.spin_levels
        line += f" (spin up {up:.3f} eV, down {down:.3f} eV)"
    return line
