#!/usr/bin/env python3
"""Measure the default model and interpolate_bands against pw.x, at k-points off the grid, beside PAOFLOW.

Each MATERIAL is a name from materials.py (default: all), or a folder with 1.scf.in, 2.check.in and 3.grid.in whose
outdir is ./out and pseudo_dir ./pseudo. PAOFLOW's columns need `pip install paoflow`.
"""

import argparse
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from espresso import ONE_THREAD, QE_PAOFLOW, run, run_pw
from hr_reader import band_errors, hr_bands
from materials import MATERIALS

import qe_paoflow
from qe_paoflow.readers.save_folder import read_run

TITLES = "Material", "M", "`_hr.dat` η₂", "largest", "estimate", "`interpolate_bands` η₂", "largest", "estimate"
TITLES += "PAOFLOW η₂", "largest", "job (s)", "pw.x grid run (s)"


def prepare(material: str, work: Path, pseudos: list[Path]) -> Path:
    folder = work / Path(material).name
    if not (folder / "done").exists():
        inputs = MATERIALS.get(material) or {file.stem: file.read_text() for file in Path(material).glob("*.in")}
        for step in ("1.scf", "2.check", "3.grid"):
            run_pw(inputs[step], folder, step, pseudos)
            if step == "2.check":
                shutil.copy(next(folder.glob("out/*.save/data-file-schema.xml")), folder / "check.xml")
        (folder / "done").touch()
    return folder


def paoflow_columns(folder: Path, save: Path, exact, level: float) -> list[str]:
    if not importlib.util.find_spec("PAOFLOW"):
        return ["", ""]
    np.save(folder / "k.npy", exact.kpoints)
    (folder / "paoflow.npy").unlink(missing_ok=True)
    command = [sys.executable, Path(__file__).with_name("paoflow_bands.py").resolve(), save.relative_to(folder)]
    subprocess.run([*command, "k.npy", "paoflow.npy"], cwd=folder, env=os.environ | ONE_THREAD, capture_output=True)
    if not (folder / "paoflow.npy").exists():
        return ["stops", ""]
    return [f"{error:.1f}" for error in band_errors(np.load(folder / "paoflow.npy"), exact.energies, level)]


def measure(folder: Path) -> tuple[list[str], float, float]:
    save, exact = next(folder.glob("out/*.save")), read_run(folder / "check.xml").bands
    start = time.perf_counter()
    run(QE_PAOFLOW, f"&PROJWFC prefix='{save.stem}', outdir='out' /\n&PAOFLOW filham='model' /\n", folder, "projwfc")
    seconds, model = time.perf_counter() - start, qe_paoflow.load_model(folder / "model_model.h5")
    level, files = model.window.top, sorted(folder.glob("model*_hr.dat"), reverse=True)
    plain = band_errors(np.array([hr_bands(file, exact.kpoints) for file in files]), exact.energies, level)
    smooth = band_errors(qe_paoflow.interpolate_bands(qe_paoflow.project(save), exact.kpoints), exact.energies, level)
    figures = [*plain, 1e3 * model.accuracy.estimate, *smooth, 1e3 * model.interpolator.accuracy.estimate]
    minutes, rest = re.search(
        r"PWSCF +:.*CPU +(?:(\d+)m)? *([\d.]+)s WALL", (folder / "3.grid.out").read_text()
    ).groups(0)
    row = [folder.name, str(len(model.orbitals)), *(f"{figure:.2f}" for figure in figures)]
    row += [*paoflow_columns(folder, save, exact, level), f"{seconds:.1f}", f"{60 * int(minutes) + float(rest):.0f}"]
    return row, plain[0], smooth[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("materials", nargs="*", metavar="MATERIAL")
    parser.add_argument("--own", action="store_true", help="add all of materials.py to those named")
    parser.add_argument("--pseudo", type=Path, action="append", default=[], help="a further pseudopotential folder")
    parser.add_argument("--work", type=Path, default=Path("scratch/accuracy"))
    options = parser.parse_args()
    print("Errors are in meV.\n\n| " + " | ".join(TITLES) + " |\n" + "|---" * len(TITLES) + "|")
    distances = []
    for material in [*options.materials, *(MATERIALS if options.own or not options.materials else ())]:
        row, *both = measure(prepare(material, options.work, options.pseudo))
        distances.append(both)
        print("| " + " | ".join(row) + " |", flush=True)
    for name, column in zip(("_hr.dat", "interpolate_bands"), np.transpose(distances), strict=True):
        print(f"\n{name}: median η₂ {np.median(column):.2f} meV, largest {column.max():.2f} meV")


if __name__ == "__main__":
    main()
