#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Check the uncertainties of gaps and band edges against pw.x, on ordinary scf runs.

Each run is a quick scf run as people make them: a coarse grid, often shifted, with few empty bands, and at times with
a displaced atom. The truth is a band run of pw.x with the same density, at the special points, along the valleys that
the material is known to have, and wherever the model puts its edges. Finished pw.x runs are reused.

The constants of model/edge_uncertainty.py were chosen on the set `tuning`. The set `held-out` is only reported.
"""

import argparse
import re
import shutil
import warnings
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from espresso import System, listed, run_pw
from materials import prototype, pseudopotential

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

SMEARING = "occupations='smearing', smearing='gaussian', degauss=0.01"
DISPLACEMENT = np.array([0.012, -0.005, 0.008])  # of the last atom, in crystal coordinates


@dataclass(frozen=True)
class Crystal:
    """A material, and the scf runs that are made of it."""

    name: str  # the formula
    prototype: str
    lengths: tuple[float, ...]  # Å
    cutoff: float  # Ry
    # Each run is "N EMPTY" with optional words: a grid of N points an axis, and so many empty bands. EMPTY may be
    # "fixed" or "smeared" for pw.x's default nbnd with those occupations. The words are "shifted" and "displaced".
    runs: str
    metal: bool = False
    valley: bool = False  # the conduction minimum lies between Γ and X
    magnet: str = ""  # variables of &SYSTEM


# fmt: off
SETS = {
    "tuning": [
        Crystal("Si", "diamond", (5.47,), 20,
                "4 4 shifted; 4 8; 6 smeared shifted; 3 8 displaced; 6 12; 4 fixed shifted", valley=True),
        Crystal("MgO", "rocksalt", (4.25,), 35,
                "4 6 shifted; 6 smeared shifted; 4 2; 3 8 shifted displaced; 4 fixed shifted"),
        Crystal("LiH", "rocksalt", (4.02,), 30, "4 6 shifted; 5 smeared; 6 8; 8 8 shifted"),
        Crystal("GaAs", "zincblende", (5.65,), 28, "4 8 shifted; 6 smeared shifted; 4 6"),
        Crystal("BP", "zincblende", (4.55,), 28, "4 8 shifted; 5 smeared; 6 8 shifted", valley=True),
        Crystal("NaCl", "rocksalt", (5.69,), 30, "4 6 shifted; 2 smeared shifted"),
        Crystal("PbTe", "rocksalt", (6.56,), 25, "4 8 shifted; 5 smeared"),
        Crystal("SiC-layer", "honeycomb layer", (3.09, 11), 30, "4 6; 6 smeared shifted; 8 8"),
        Crystal("N", "fcc", (4.4,), 35, "4 3 shifted; 3 5", magnet="nspin=2, starting_magnetization(1)=1"),
        Crystal("C-layer", "honeycomb layer", (2.46, 10), 30, "8 smeared; 4 smeared shifted", metal=True),
        Crystal("Al", "fcc", (4.04,), 20, "4 smeared shifted; 6 smeared", metal=True),
        Crystal("Mg", "hcp", (3.19, 5.18), 18, "3 smeared shifted", metal=True),
        Crystal("C", "diamond", (3.57,), 35,
                "4 6 shifted; 6 smeared; 8 8 shifted; 3 8 displaced; 4 fixed shifted", valley=True),
        Crystal("LiF", "rocksalt", (4.07,), 40, "4 6 shifted; 3 smeared; 6 4 shifted"),
        Crystal("AlAs", "zincblende", (5.73,), 22, "4 8 shifted; 5 smeared; 6 6; 3 8 shifted displaced"),
        Crystal("SiC", "zincblende", (4.38,), 30, "4 smeared shifted; 6 10 shifted; 4 6"),
        Crystal("Kr", "fcc", (5.70,), 35, "4 smeared shifted; 3 6"),
        Crystal("Li2O", "antifluorite", (4.63,), 35, "4 8 shifted; 3 smeared"),
        Crystal("Mg2Si", "antifluorite", (6.36,), 18, "4 8 shifted; 5 smeared; 6 8"),
        Crystal("CaO", "rocksalt", (4.83,), 35, "4 8 shifted; 4 fixed shifted"),
        Crystal("AlP", "zincblende", (5.51,), 22, "4 6 shifted; 6 smeared shifted; 4 8 displaced"),
        Crystal("BN-layer", "honeycomb layer", (2.51, 10), 35, "4 6; 6 smeared shifted; 8 8; 6 6 displaced"),
        Crystal("P", "fcc", (6.2,), 20, "4 3 shifted; 3 5", magnet="nspin=2, starting_magnetization(1)=1"),
        Crystal("Si-layer", "honeycomb layer", (3.87, 11), 18, "8 smeared; 4 smeared", metal=True),
        Crystal("Na", "bcc", (4.20,), 30, "4 smeared shifted", metal=True),
        Crystal("Ca", "fcc", (5.53,), 25, "4 smeared shifted; 4 smeared", metal=True),
        Crystal("Ni", "fcc", (3.52,), 35, "4 smeared shifted", metal=True,
                magnet="nspin=2, starting_magnetization(1)=0.2"),
    ],
    "held-out": [
        Crystal("BN", "zincblende", (3.62,), 35, "4 6 shifted; 5 smeared; 6 8 shifted; 4 6 shifted displaced"),
        Crystal("BeS", "zincblende", (4.87,), 25, "4 8 shifted; 6 smeared; 3 8; 4 fixed shifted"),
        Crystal("MgS", "rocksalt", (5.23,), 22, "4 smeared shifted; 5 8; 6 6 shifted; 4 8 displaced"),
        Crystal("LiCl", "rocksalt", (5.15,), 28, "4 6 shifted; 3 smeared; 4 4"),
        Crystal("BeO", "zincblende", (3.83,), 35, "4 6 shifted; 6 smeared shifted; 5 8"),
        Crystal("AlN", "zincblende", (4.40,), 32, "4 8 shifted; 5 smeared; 4 fixed shifted"),
        Crystal("Be2C", "antifluorite", (4.33,), 30, "4 8 shifted; 4 smeared"),
        Crystal("BAs", "zincblende", (4.82,), 25, "4 8 shifted; 6 smeared; 8 6 shifted", valley=True),
        Crystal("NaF", "rocksalt", (4.70,), 35, "4 smeared shifted; 2 8 shifted"),
        Crystal("AlN-layer", "honeycomb layer", (3.13, 10), 30, "4 6; 6 smeared shifted; 5 6 displaced"),
        Crystal("BP-layer", "honeycomb layer", (3.21, 10), 25, "6 6; 8 smeared"),
        Crystal("As", "fcc", (6.6,), 18, "4 3 shifted; 3 5", magnet="nspin=2, starting_magnetization(1)=1"),
        Crystal("Li", "bcc", (3.44,), 30, "4 smeared shifted", metal=True),
        Crystal("Cu", "fcc", (3.63,), 35, "4 smeared shifted", metal=True),
        Crystal("Be", "hcp", (2.26, 3.57), 28, "3 smeared; 4 smeared shifted", metal=True),
    ],
}
# fmt: on


@dataclass(frozen=True)
class Outcome:
    """What the model says of one run, and what pw.x says. Energies are in eV."""

    name: str
    edges: qe_paoflow.BandEdges
    valence: float | None  # pw.x's; None for a metal
    conduction: float | None

    def errors(self) -> dict[str, tuple[float, float]]:
        """Return the error and the stated uncertainty of each quantity that the model gives."""
        edges = self.edges
        found = {}
        if edges.gap_uncertainty is not None:
            true_gap = 0.0 if self.valence is None else max(self.conduction - self.valence, 0.0)
            found["gap"] = (edges.gap - true_gap, edges.gap_uncertainty)
        if self.valence is not None and edges.valence:
            found["valence"] = (edges.valence.energy - self.valence, edges.valence.uncertainty)
        if self.valence is not None and edges.conduction:
            found["conduction"] = (edges.conduction.energy - self.conduction, edges.conduction.uncertainty)
        return found


def scf_system(crystal: Crystal, words: list[str], pseudos: Path) -> tuple[System, int]:
    """Return the scf run that the words describe, and the number of its electrons."""
    elements = re.findall("[A-Z][a-z]?", crystal.name.split("-")[0])
    files = {element: pseudopotential(element, pseudos) for element in elements}
    cell, sites = prototype(crystal.prototype, *crystal.lengths)
    positions = np.array([site[1:] for site in sites], float)
    if "displaced" in words:
        positions[-1] += DISPLACEMENT
    symbols = [elements[site[0]] for site in sites]
    electrons = round(sum(_valence_charge(files[symbol]) for symbol in symbols))

    settings = f"ibrav=0, ecutwfc={crystal.cutoff}, ecutrho={5 * crystal.cutoff}, input_dft='pbe'"
    if words[1].isdigit():
        settings += f", nbnd={(electrons + 1) // 2 + int(words[1])}"
    if words[1] == "smeared" or crystal.magnet:
        settings += f", {SMEARING}, {crystal.magnet}"
    size = int(words[0])
    shift = int("shifted" in words)
    grid = f"{size} {size} {size} {shift} {shift} {shift}"
    if "layer" in crystal.prototype:
        grid = f"{size} {size} 1 {shift} {shift} 0"
    atoms = "; ".join(
        f"{symbol} {x:.12f} {y:.12f} {z:.12f}" for symbol, (x, y, z) in zip(symbols, positions, strict=True)
    )
    card = "CELL_PARAMETERS angstrom\n" + "\n".join(f"{x:.12f} {y:.12f} {z:.12f}" for x, y, z in cell)
    species = {element: file.name for element, file in files.items()}
    return System("run", settings, species, atoms, grid, card, "conv_thr=1d-6"), electrons


def _valence_charge(file: Path) -> float:
    """Return the number of valence electrons of a UPF file."""
    text = file.read_text(errors="replace")
    found = re.search(r'z_valence\s*=\s*"\s*([^"]+)"', text) or re.search(r"(\S+)\s+Z valence", text)
    return float(found[1])


def likely_points(crystal: Crystal, displaced: bool) -> list[np.ndarray]:
    """Return the crystal k-points at which the edges of such a material are known to lie."""
    if "layer" in crystal.prototype:
        return [np.array(k) for k in ([0, 0, 0], [1 / 3, 1 / 3, 0], [0.5, 0, 0])]
    x_points = [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]][: 3 if displaced else 1]
    points = [np.array(k) for k in ([0, 0, 0], [0.5, 0.5, 0.5], *x_points)]
    if crystal.valley:
        points += [share * np.array(x) for share, x in product(np.arange(0.70, 0.89, 0.02), x_points)]
    return points


def measure(crystal: Crystal, run: str, work: Path, pseudos: Path, rebuild: bool) -> Outcome:
    """Make one run, its model and its truth, as far as they are not there yet."""
    words = run.split()
    folder = work / "_".join([crystal.name, *words])
    system, electrons = scf_system(crystal, words, pseudos)
    if not (folder / "scf.done").exists():
        run_pw(system.text().replace("diago_full_acc=.true., ", ""), folder, "scf", [pseudos])
        (folder / "scf.done").touch()
    if rebuild or not (folder / "model.h5").exists():
        projections = qe_paoflow.project(folder / "out/run.save")
        qe_paoflow.save_model(qe_paoflow.build_hamiltonian(projections), folder / "model.h5")
    edges = qe_paoflow.band_edges(qe_paoflow.load_model(folder / "model.h5"))
    if crystal.metal:
        return Outcome(folder.name, edges, None, None)

    if not (folder / "truth.xml").exists():
        points = likely_points(crystal, "displaced" in words)
        points += [np.array(edge.k) for edge in (edges.valence, edges.conduction) if edge]
        shutil.copytree(
            folder / "out", folder / "truth/out", ignore=shutil.ignore_patterns("*wfc*"), dirs_exist_ok=True
        )
        text = replace(system, electrons="diago_thr_init=1d-7").text(
            "bands", listed(points), f"nbnd={electrons // 2 + 4}"
        )
        run_pw(text, folder / "truth", "bands", [pseudos])
        shutil.copy(folder / "truth/out/run.save/data-file-schema.xml", folder / "truth.xml")
        shutil.rmtree(folder / "truth")
    # With collinear spin both channels are sorted together, and a band holds one electron.
    energies = np.sort(np.concatenate(read_run(folder / "truth.xml").bands.energies, axis=1))
    filled = electrons if crystal.magnet else electrons // 2
    return Outcome(folder.name, edges, energies[:, filled - 1].max(), energies[:, filled].min())


def summarise(outcomes: list[Outcome]) -> None:
    """Print how often the truth lies within twice the uncertainty, and how large that is beside the error."""
    for quantity in ("gap", "valence", "conduction"):
        pairs = np.array([outcome.errors()[quantity] for outcome in outcomes if quantity in outcome.errors()])
        errors, uncertainties = 1e3 * np.abs(pairs.T)
        covered = np.sum(errors <= 2 * uncertainties)
        print(
            f"{quantity}: {covered} of {len(errors)} within twice the uncertainty; median error "
            f"{np.median(errors):.1f} meV, median uncertainty {np.median(uncertainties):.1f} meV"
        )


def main() -> None:
    """Measure the runs of the chosen sets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", choices=list(SETS))
    parser.add_argument("--pseudos", type=Path, required=True, help="a folder with one UPF file for each element")
    parser.add_argument("--work", type=Path, default=Path("build/gaps"), help="where the runs are kept")
    parser.add_argument("--rebuild", action="store_true", help="build the models again")
    options = parser.parse_args()
    warnings.simplefilter("ignore", qe_paoflow.Notice)
    for name in options.sets:
        outcomes = []
        for crystal in SETS[name]:
            for run in crystal.runs.split(";"):
                outcome = measure(crystal, run, options.work, options.pseudos, options.rebuild)
                figures = [
                    f"{what} {1e3 * error:+.1f} ± {1e3 * bar:.1f}" for what, (error, bar) in outcome.errors().items()
                ]
                print(f"{outcome.name:34}", ", ".join(figures) or "no gap", flush=True)
                outcomes.append(outcome)
        print(f"\n{name}, {len(outcomes)} runs; errors above are in meV")
        summarise(outcomes)


if __name__ == "__main__":
    main()
