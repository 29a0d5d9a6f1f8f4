"""The report of `qe-paoflow check`."""

import os

from qe_paoflow.basis.harmonics import LETTERS
from qe_paoflow.workflow.survey import Survey

SHOWN_MISMATCHES = 2


def schema_lines(survey: Survey) -> list[str]:
    found = survey.validation
    against = found.used + ("" if found.used == found.wanted else f", since qeschema lacks {found.wanted or 'a name'}")
    if not found.mismatches:
        return [f"valid under {against}"]
    lines = [f"{len(found.mismatches)} kinds of mismatch with {against}. This does not affect a run"]
    return lines + [f"  {text[:110]}" for text in found.mismatches[:SHOWN_MISMATCHES]]


def species_lines(survey: Survey) -> list[str]:
    save, lines = survey.save, []
    for kind, (pseudo, shells) in enumerate(zip(save.pseudopotentials, survey.basis.shells, strict=True)):
        sort = "PAW" if pseudo.paw else "norm-conserving" if pseudo.augmentation is None else "ultrasoft"
        names = " ".join(dict.fromkeys(shell.radial.label or LETTERS[shell.l] for shell in shells)) or "none"
        spare = " ".join(dict.fromkeys(f.label for f in pseudo.orbitals if f.occupation < 0))
        count, label = len(survey.basis.atoms[kind]), save.run.structure.species[kind]
        remark = " (generated)" if shells and not pseudo.orbitals else f" (unoccupied: {spare})" if spare else ""
        lines.append(f"{count} {label}: {os.path.basename(pseudo.name)}, {sort}, orbitals {names}{remark}")
    return lines


def survey_report(survey: Survey) -> str:
    save, run, bands = survey.save, survey.save.run, survey.save.run.bands
    waves = [size for name, size in survey.files.items() if name.startswith("wfc")]
    density = any(name.startswith("charge-density") for name in survey.files)
    sampling = f"on a {survey.grid} grid" if survey.grid else "that fill no grid"
    sampling = "(gamma only)" if save.plane_waves.gamma_only else sampling
    reach = bands.reach - bands.reference
    rows = {
        "Folder": [str(save.path)],
        "Run": [f"pw.x {save.version}, {run.calculation}, {run.spin.value}, {len(run.symmetry)} symmetry operations"],
        "Schema": schema_lines(survey),
        "Files": [
            f"{len(waves)} wavefunction files ({sum(waves) / 1e6:.1f} MB) for {bands.energies[..., 0].size} needed",
            "charge density present" if density else "no charge density, which only tdosinboxes needs",
        ],
        "Species": species_lines(survey),
        "Orbitals": [str(survey.basis.size)],
        "k-points": [f"{len(bands.kpoints)} {sampling}"],
        "Bands": [f"{bands.count}, complete up to {reach:+.1f} eV from the Fermi level at {bands.reference:.3f} eV"],
        "Memory": [f"about {survey.memory / 1e6:.0f} MB for the projection"],
        "Advice": survey.advice or ["none"],
    }
    return "".join(f"{name + ':':<10}" + f"\n{'':10}".join(lines) + "\n" for name, lines in rows.items())
