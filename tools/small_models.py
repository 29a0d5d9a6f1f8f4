#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Measure small models against pw.x at k-points off the grid, beside Wannier90 on the same wavefunctions.

Each MATERIAL is a name from small_materials.py (default: all). --pseudo names a folder of the SSSP library.
"""

import argparse
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
from espresso import QE_PAOFLOW, listed, run, run_pw
from small_materials import MATERIALS, TANTALUM, Material

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.support.units import BOHR


def prepare(material: Material, work: Path, pseudos: list[Path]) -> Path:
    """Run pw.x for the density, for 30 points off the grid and for the grid, unless that has been done."""
    system = material.system
    bands = f"nbnd={material.bands}"
    folder = work / system.name
    sampled = [n != "1" for n in material.grid.split()]
    if not (folder / "done").exists():
        if "Ta" in system.species:
            run("ld1.x", TANTALUM, folder / "pseudo", "ld1")
        points = [[(0.5 + n * 1.2207440846 ** -(i + 1)) % 1 * sampled[i] for i in range(3)] for n in range(1, 31)]
        run_pw(system.text(), folder, "scf", pseudos)
        run_pw(system.text("bands", listed(points), bands), folder, "check", [])
        shutil.copy(folder / f"out/{system.name}.save/data-file-schema.xml", folder / "check.xml")
        run_pw(system.text("nscf", f"{material.grid} 0 0 0", bands), folder, "grid", [])
        (folder / "done").touch()
    return folder


def band_error(levels: np.ndarray, exact: np.ndarray, scored: tuple[float, float]) -> float:
    """Return the rms distance in meV of the levels [k, level] in the range from the nearest of pw.x's [k, band]."""
    distances = np.abs(levels[..., None] - exact[:, None]).min(axis=2)
    return 1e3 * float(np.sqrt(np.mean(distances[(scored[0] < levels) & (levels < scored[1])] ** 2)))


def hopping_range(vectors: np.ndarray, terms: np.ndarray, centres: np.ndarray, cell: np.ndarray) -> float:
    """Return the reach of the hoppings t between different sites, sqrt(Σ |t|² d² / Σ |t|²), in Å."""
    squares = np.sum(((vectors @ cell)[:, None, None] + centres - centres[:, None]) ** 2, axis=3)
    weights = np.abs(terms) ** 2 * (squares > 0.5)
    return float(np.sqrt(np.sum(weights * squares) / weights.sum()))


def timed(program: str | list[str], text: str, folder: Path, name: str) -> float:
    """Run a program on the input `text`, and return its CPU seconds."""
    before = os.times()
    run(program, text, folder, name)
    return sum(os.times()[2:4]) - sum(before[2:4])


def wannier_input(material: Material, model, kept: range, points: str, fermi: float) -> str:
    """Return the .win file for the bands `kept`, on the k-points listed in `points`."""
    s = model.structure
    windows = {"win": material.outer, "froz": material.frozen} if len(kept) > len(model.orbitals) else {}
    excluded = [str(band + 1) for band in range(material.bands) if band not in kept]
    lines = [f"num_wann = {len(model.orbitals)}", f"num_bands = {len(kept)}", f"mp_grid = {material.grid}"]
    if excluded:
        lines.append(f"exclude_bands = {', '.join(excluded)}")
    lines.append(f"spinors = {model.spin.spinors}")
    lines += ["num_iter = 200", "dis_num_iter = 500", "conv_window = 3", "conv_tol = 1e-7", "write_hr = true"]
    lines += ["write_xyz = true", "guiding_centres = true"]
    for name, ends in windows.items():
        lines += [
            f"dis_{name}_{end} = {fermi + energy}" for end, energy in zip(("min", "max"), ends or (), strict=False)
        ]
    blocks = {
        "projections": material.projections.replace("; ", "\n"),
        "unit_cell_cart": "bohr\n" + "\n".join(" ".join(map(str, vector)) for vector in s.cell),
        "atoms_frac": "\n".join(f"{s.label(a)} {x:.9f} {y:.9f} {z:.9f}" for a, (x, y, z) in enumerate(s.fractional)),
        "kpoints": points,
    }
    return "\n".join([*lines, *(f"begin {name}\n{text}\nend {name}" for name, text in blocks.items()), ""])


def run_wannier90(material: Material, folder: Path, model, projections) -> float:
    """Run open_grid.x, pw2wannier90.x and wannier90.x, unless that has been done, and return their CPU seconds."""
    name = material.system.name
    timing = folder / "wannier90.time"
    if not timing.exists():
        energies = projections.energies[0] - projections.fermi_energy
        inside = np.flatnonzero(((material.outer[0] < energies) & (energies < material.outer[1])).any(axis=0))
        seconds = timed("open_grid.x", f"&inputpp prefix='{name}', outdir='out' /\n", folder, "open_grid")
        points = "\n".join(
            " ".join(f"{x:.10f}" for x in k) for k in read_run(folder / f"out/{name}_open.save").bands.kpoints
        )
        text = wannier_input(material, model, range(inside[0], inside[-1] + 1), points, projections.fermi_energy)
        (folder / "w90.win").write_text(text)
        seconds += timed(["wannier90.x", "-pp", "w90"], "", folder, "setup")
        seconds += timed(
            "pw2wannier90.x", f"&inputpp prefix='{name}_open', outdir='out', seedname='w90' /\n", folder, "overlaps"
        )
        seconds += timed(["wannier90.x", "w90"], "", folder, "localise")
        if not (folder / "w90_hr.dat").exists():
            raise RuntimeError(f"Wannier90 failed: see {folder / 'w90.wout'}")
        timing.write_text(str(seconds))
        shutil.rmtree(folder / f"out/{name}_open.save")
    return float(timing.read_text())


def wannier_hoppings(folder: Path, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Wannier90's vectors [R, 3], its H [R, M, M] with _wsvec.dat folded in, and its centres in Å."""
    words = (folder / "w90_hr.dat").read_text().split("\n", 1)[1].split()
    count = int(words[1])
    table = np.array(words[2 + count :], float).reshape(-1, 7)
    values = (table[:, 5] + 1j * table[:, 6]) / np.repeat(np.array(words[2 : 2 + count], float), size**2)
    elements = dict(zip(map(tuple, table[:, :5].astype(int).tolist()), values, strict=True))
    lines = iter((folder / "w90_wsvec.dat").read_text().splitlines()[1:])
    terms = {}
    for line in lines:
        key = tuple(map(int, line.split()))
        images = int(next(lines))
        for _ in range(images):
            vector = tuple(np.add(key[:3], np.array(next(lines).split(), int)))
            terms.setdefault(vector, np.zeros((size, size), complex))[key[3] - 1, key[4] - 1] += elements[key] / images
    centres = np.loadtxt(folder / "w90_centres.xyz", skiprows=2, usecols=(1, 2, 3), max_rows=size, ndmin=2)
    return np.array(list(terms)), np.array(list(terms.values())), centres


def measure(material: Material, folder: Path) -> str:
    """Build a material's small model, ours and Wannier90's, and return its row of the table."""
    name = material.system.name
    exact = read_run(folder / "check.xml").bands
    job = f"&PROJWFC prefix='{name}', outdir='out' /\n&PAOFLOW orbitals='{material.orbitals}' /\n"
    seconds = [timed(QE_PAOFLOW, job, folder, "small")]
    model = qe_paoflow.load_model(folder / f"{name}_model.h5")
    projections = qe_paoflow.project(folder / f"out/{name}.save")
    zero = projections.fermi_energy
    cell = model.structure.cell * BOHR
    models = [(model.hoppings.vectors, model.hoppings.terms[0], model.sites * BOHR)]
    if material.projections:
        seconds.append(run_wannier90(material, folder, model, projections))
        models.append(wannier_hoppings(folder, len(model.orbitals)))
    columns = []
    for vectors, terms, centres in models:
        levels = np.linalg.eigvalsh(np.tensordot(np.exp(2j * np.pi * exact.kpoints @ vectors.T), terms, 1))
        apart = np.linalg.norm((vectors @ cell)[:, None, None] + centres - centres[:, None], axis=3) > 0.7
        error = band_error(levels - zero, exact.energies[0] - zero, material.scored)
        largest = np.abs(terms)[apart].max()
        columns.append([f"{error:.1f}", f"{largest:.3f}", f"{hopping_range(vectors, terms, centres, cell):.2f}"])
    times = [f"{t:.1f}" for t in seconds]
    pairs = [" / ".join(pair) for pair in (*zip(*columns, strict=True), times)]
    scored = "{:.1f} to {:.1f}".format(*material.scored)
    return f"| {name} | `{material.orbitals}` | {model.grid} | {scored} | {' | '.join(pairs)} |"


def main() -> None:
    """Print the table for the materials on the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("materials", nargs="*", metavar="MATERIAL", default=list(MATERIALS))
    parser.add_argument("--pseudo", type=Path, action="append", default=[], help="a further pseudopotential folder")
    parser.add_argument("--work", type=Path, default=Path("scratch/small_models"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", qe_paoflow.Notice)
    print("| Material | `orbitals` | Grid | Scored (eV) | Error (meV) | Largest hopping (eV) | Reach (Å) | CPU (s) |")
    print("|---" * 8 + "|")
    for name in options.materials:
        print(measure(MATERIALS[name], prepare(MATERIALS[name], options.work.resolve(), options.pseudo)), flush=True)


if __name__ == "__main__":
    main()
