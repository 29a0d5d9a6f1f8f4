#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Remake the table of docs/selection.md: small models with voids, hybrids and added shells, beside pw.x's bands.

It uses the pw.x runs of tools/accuracy.py, and makes those that are missing.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from accuracy import prepare

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

TETRAHEDRAL_HOLES = {"X": "0.25 0.25 0.25  0.75 0.75 0.75"}
MODELS = [  # the material, `orbitals` and `voids`
    ("Cu", "Cu: d s", {}),
    ("Cu", "Cu: d; X: s", TETRAHEDRAL_HOLES),
    ("Ag", "Ag: d; X: s", TETRAHEDRAL_HOLES),
    ("Au", "Au: d; X: s", TETRAHEDRAL_HOLES),
    ("Ca2N", "N: p; X: s", {"X": "0.5 0.5 0.5"}),
    ("Ag", "Ag: s p d", {}),
    ("Nb", "Nb: s p d", {}),
    ("Pb", "Pb: sp3", {}),
]
NEAR = 1.0  # eV from the Fermi level: the states that are compared


def measure_errors(folder: Path, orbitals: str, voids: dict[str, str]) -> tuple[qe_paoflow.Model, np.ndarray]:
    """Return a model, and the distances in meV from pw.x's states off the grid to its nearest levels."""
    projections = qe_paoflow.project(next(folder.glob("out/*.save")))
    model = qe_paoflow.build_hamiltonian(projections, orbitals=orbitals, voids=voids)
    exact = read_run(folder / "check.xml").bands
    distances = np.abs(exact.energies[..., None] - model.eigenvalues(exact.kpoints)[:, :, None]).min(axis=3)
    return model, 1e3 * distances[np.abs(exact.energies - projections.fermi_energy) < NEAR]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pseudos", type=Path, help="a folder with a pseudopotential for each element")
    parser.add_argument("--work", type=Path, default=Path("scratch/accuracy"), help="where pw.x's runs are kept")
    options = parser.parse_args()
    warnings.simplefilter("ignore", qe_paoflow.Notice)
    print("| Material | `orbitals` | Size | Grid | States | rms error (meV) | Largest (meV) |")
    print("|---|---|---|---|---|---|---|")
    for material, orbitals, voids in MODELS:
        model, errors = measure_errors(prepare(material, options.work, options.pseudos), orbitals, voids)
        figures = f"{len(errors)} | {np.sqrt(np.mean(errors**2)):.0f} | {errors.max():.0f}"
        print(f"| {material} | `{orbitals}` | {len(model.orbitals)} | {model.grid} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
