#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Set the effective masses of ordinary scf runs, and their uncertainties, beside finite differences of pw.x.

Usage: check_masses.py FOLDER [tuning | held-out]

It needs Debian's quantum-espresso and its data, and takes a few minutes. The runs stay in FOLDER and are used again.
"""

import re
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from espresso import System, listed, run_pw

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.support.units import BOHR, HARTREE

PSEUDOS = [Path(__file__).resolve().parent.parent / "reference_data" / "pseudo"]
STEP = 0.001 * BOHR  # 1/bohr: so short that the set of plane waves rarely changes
DIAMOND = "Si 0 0 0; Si 0.25 0.25 0.25"


def fcc(name: str, species: dict[str, str], second: float, settings: str, kpoints: str) -> System:
    """Return an fcc crystal with one atom at the origin, and one at `second` of the cube's diagonal."""
    labels = list(species)
    atoms = f"{labels[0]} 0 0 0; {labels[-1]} {second} {second} {second}"
    return System(name, f"ibrav=2, {settings}", species, atoms, kpoints, electrons="conv_thr=1d-9")


SI = {"Si": "Si.pz-vbc.UPF"}
MGO = {"Mg": "Mg.pz-n-vbc.UPF", "O": "O.pz-rrkjus.UPF"}
ALAS = {"Al": "Al.pz-vbc.UPF", "As": "As.pz-bhs.UPF"}
CARBON = {"C": "C.pz-rrkjus.UPF"}
HBN = System(
    "hbn",
    "ibrav=4, celldm(1)=4.74, celldm(3)=3, ecutwfc=32, ecutrho=180, nbnd=10",
    {"B": "B.pbe-n-kjpaw_psl.0.1.UPF", "N": "N.pbe-n-kjpaw_psl.0.1.UPF"},
    f"B {1 / 3:.10f} {2 / 3:.10f} 0; N {2 / 3:.10f} {1 / 3:.10f} 0",
    "9 9 1 0 0 0",
)
RUNS = {
    "tuning": [
        fcc("si_default", SI, 0.25, "celldm(1)=10.2, ecutwfc=20", "8 8 8 0 0 0"),
        fcc("si_8", SI, 0.25, "celldm(1)=10.2, ecutwfc=20, nbnd=12", "8 8 8 0 0 0"),
        fcc("si_shifted", SI, 0.25, "celldm(1)=10.2, ecutwfc=16, nbnd=12", "4 4 4 1 1 1"),
        fcc("mgo_6", MGO, 0.5, "celldm(1)=7.9, ecutwfc=30, ecutrho=200, nbnd=12", "6 6 6 0 0 0"),
        fcc("c_8", CARBON, 0.25, "celldm(1)=6.7, ecutwfc=28, ecutrho=200, nbnd=14", "8 8 8 0 0 0"),
    ],
    "held-out": [
        fcc("alas_default", ALAS, 0.25, "celldm(1)=10.6, ecutwfc=18", "6 6 6 1 1 1"),
        fcc("alas_9", ALAS, 0.25, "celldm(1)=10.6, ecutwfc=22, nbnd=16", "9 9 9 0 0 0"),
        fcc("sic_7", SI | CARBON, 0.25, "celldm(1)=8.2, ecutwfc=28, ecutrho=200, nbnd=14", "7 7 7 0 0 0"),
        HBN,
    ],
}


def masses_beside_pw(system: System, folder: Path) -> tuple[list[qe_paoflow.EffectiveMass], list[np.ndarray]]:
    """Return the masses of the default model of an scf run, and pw.x's along the same directions at the same points."""
    save = folder / "out" / f"{system.name}.save"
    if not (folder / "model.h5").exists():
        run_pw(system.text(), folder, "scf", PSEUDOS)
        qe_paoflow.save_model(qe_paoflow.build_hamiltonian(qe_paoflow.project(save)), folder / "model.h5")
    model = qe_paoflow.load_model(folder / "model.h5")
    masses = qe_paoflow.effective_masses(model)

    # For each direction: the edge, and one step to each side.
    points = []
    for mass in masses:
        moves = STEP * mass.directions @ model.structure.cell.T / (2 * np.pi)
        points.append(np.array(mass.extremum.k) + moves[:, None] * np.array([0, 1, -1])[:, None])
    distinct, places = np.unique(np.concatenate(points).reshape(-1, 3).round(10), axis=0, return_inverse=True)
    tight = replace(system, electrons="diago_thr_init=1d-12")
    text = tight.text("bands", listed(distinct), "" if "nbnd" in system.settings else "nbnd=8")
    if not (folder / "bands.in").exists() or (folder / "bands.in").read_text() != text:
        run_pw(text, folder, "bands", PSEUDOS)
    triples = places.reshape(-1, 3)
    energies = np.sort(read_run(save).bands.energies[0])[triples]
    # Where a plane wave crosses the cutoff, pw.x's band has a step, and no curvature.
    waves = np.array(re.findall(r"<npw>(\d+)", (save / "data-file-schema.xml").read_text()), int)
    energies[np.ptp(waves[triples], axis=1) > 0] = np.nan

    true_masses = []
    for mass in masses:
        own = energies[: len(mass.masses), :, mass.extremum.band]
        energies = energies[len(mass.masses) :]
        curvatures = (own[:, 1] + own[:, 2] - 2 * own[:, 0]) / STEP**2 / HARTREE
        true_masses.append((-1 if mass.edge == "valence" else 1) / curvatures)
    return masses, true_masses


def main(root: Path, halves: list[str]) -> None:
    """Print a row for each run, and the share of all masses that twice the uncertainty covers."""
    print("| Run | Masses | Median error | Median uncertainty | Largest error over its uncertainty |")
    for half in halves:
        all_ratios = []
        for system in RUNS[half]:
            masses, true_masses = masses_beside_pw(system, root / system.name)
            truth = np.concatenate(true_masses)
            known = np.isfinite(truth)
            truth = truth[known]
            errors = np.abs(np.concatenate([mass.masses for mass in masses])[known] - truth)
            uncertainties = np.concatenate([mass.uncertainties for mass in masses])[known]
            all_ratios += list(errors / uncertainties)
            medians = " | ".join(f"{np.median(x / np.abs(truth)):.1%}" for x in (errors, uncertainties))
            print(f"| {system.name} | {len(truth)} | {medians} | {np.max(errors / uncertainties):.1f} |", flush=True)
        print(f"{half}: {np.mean(np.array(all_ratios) < 2):.0%} of {len(all_ratios)} within twice the uncertainty")


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(RUNS):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", qe_paoflow.Notice)
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or list(RUNS))
