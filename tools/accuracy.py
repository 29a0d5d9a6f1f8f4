#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Survey the default model and its interpolator against pw.x, at k-points off the grid.

Each MATERIAL is a name from materials.py, `tuning` or `held-out` for one half of them (default: both), or a folder
with 1.scf.in, 2.check.in and 3.grid.in whose outdir is ./out and pseudo_dir ./pseudo. Finished pw.x runs are reused.
"""

import argparse
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from espresso import ONE_THREAD, PACKAGED_PSEUDOS, QE_PAOFLOW, run, run_pw
from hr_reader import band_errors, hr_bands
from materials import HELD_OUT, TUNING
from measuring import cpu_time_of_children

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

HALVES = {"held-out": HELD_OUT, "tuning": TUNING}
MATERIALS = HELD_OUT | TUNING
TARGETS = {"H(R) of _hr.dat": 3.0, "interpolated": 1.0}  # meV
TITLES = (
    "Material",
    "Kind",
    "M",
    "Added",
    "`_hr.dat` η₂",
    "largest",
    "estimate",
    "Interpolated η₂",
    "estimate",
    "Job (s)",
)


@dataclass(frozen=True)
class Result:
    """Errors are in meV, for each of TARGETS."""

    name: str
    size: int
    added: str  # what the search added to the pseudopotentials' own orbitals
    errors: tuple[float, float]
    estimates: tuple[float, float]
    largest: float
    seconds: float

    def row(self) -> list[str]:
        """Return the cells of this material's row in the table."""
        figures = self.errors[0], self.largest, self.estimates[0], self.errors[1], self.estimates[1]
        kind = kind_of(self.name)
        return [self.name, kind, str(self.size), self.added, *(f"{x:.2f}" for x in figures), f"{self.seconds:.1f}"]


def kind_of(name: str) -> str:
    """Return the kind of a material of the survey, such as "alkali", or nothing for a folder of the user's."""
    return MATERIALS[name].kind if name in MATERIALS else ""


def prepare(material: str, work: Path, pseudos: Path, strain: float = 0.0) -> Path:
    """Run pw.x for a material, unless that has been done, and return the folder of the run."""
    folder = work / (Path(material).name + (f"{strain:+}" if strain else ""))
    if not (folder / "done").exists():
        inputs = {file.stem: file.read_text() for file in Path(material).glob("*.in")}
        if not inputs and material not in MATERIALS:
            sys.exit(f"{material} is no folder of inputs, nor one of {' '.join([*HALVES, *MATERIALS])}")
        inputs = inputs or MATERIALS[material].inputs(pseudos, strain)
        for step in ("1.scf", "2.check", "3.grid"):
            run_pw(inputs[step], folder, step, [pseudos])
            if step == "2.check":
                shutil.copy(next(folder.glob("out/*.save/data-file-schema.xml")), folder / "check.xml")
        (folder / "done").touch()
    return folder


def errors_of(levels: np.ndarray, exact: np.ndarray, level: float) -> tuple[float, float]:
    """Return η₂ and the largest error below `level`, in meV. A model that runs out of bands repeats its top one."""
    return band_errors(levels[..., np.minimum(np.arange(exact.shape[-1]), levels.shape[-1] - 1)], exact, level)


def additions(model: qe_paoflow.Model) -> str:
    """Return what the search added to the pseudopotentials' orbitals, such as `split; Ca: p; 2 voids`."""
    settings = model.settings
    parts = ["split"] if settings.split_semicore else []
    for species, shells in settings.shells.items():
        ours = [name for name in shells.split() if name[0].isalpha()]
        if ours and species not in settings.voids:
            parts.append(f"{species}: {' '.join(ours)}")
    voids = sum(len(sites.split()) // 3 for sites in settings.voids.values())
    if voids:
        parts.append("1 void" if voids == 1 else f"{voids} voids")
    return "; ".join(parts)


def measure(folder: Path) -> Result:
    """Run the default job in a folder that `prepare` made, and compare its model with pw.x off the grid."""
    save = next(folder.glob("out/*.save"))
    start = cpu_time_of_children()
    run(QE_PAOFLOW, f"&PROJWFC prefix='{save.stem}', outdir='out' /\n&PAOFLOW filham='model' /\n", folder, "projwfc")
    seconds = cpu_time_of_children() - start

    model = qe_paoflow.load_model(folder / "model_model.h5")
    exact = read_run(folder / "check.xml").bands
    files = sorted(folder.glob("model*_hr.dat"), reverse=True)  # spin up before spin down
    plain_bands = np.array([hr_bands(file, exact.kpoints) for file in files])
    plain, largest = errors_of(plain_bands, exact.energies, model.window.top)
    interpolated, _ = errors_of(model.interpolator.eigenvalues(exact.kpoints), exact.energies, model.window.top)
    estimates = (1e3 * model.accuracy.estimate, 1e3 * model.interpolator.accuracy.estimate)
    errors = (plain, interpolated)
    return Result(folder.name, len(model.orbitals), additions(model), errors, estimates, largest, seconds)


def paoflow_error(folder: Path) -> str:
    """Return η₂ of PAOFLOW with its defaults, from the projections that `measure` left, or "stops" if it fails."""
    save = next(folder.glob("out/*.save"))
    exact = read_run(folder / "check.xml").bands
    np.save(folder / "k.npy", exact.kpoints)
    (folder / "paoflow.npy").unlink(missing_ok=True)
    command = [sys.executable, Path(__file__).with_name("paoflow_bands.py").resolve(), save.relative_to(folder)]
    subprocess.run([*command, "k.npy", "paoflow.npy"], cwd=folder, env=os.environ | ONE_THREAD, capture_output=True)
    if not (folder / "paoflow.npy").exists():
        return "stops"
    level = qe_paoflow.load_model(folder / "model_model.h5").window.top
    error, _ = errors_of(np.load(folder / "paoflow.npy"), exact.energies, level)
    return f"{error:.1f}"


def summary(results: list[Result]) -> str:
    """Return a line for the Hamiltonian and one for the interpolator, with their errors and estimates."""
    lines = []
    for index, (name, target) in enumerate(TARGETS.items()):
        errors = np.array([result.errors[index] for result in results])
        ratios = np.array([result.estimates[index] for result in results]) / errors
        lines.append(
            f"{name}: median {np.median(errors):.2f} meV, worst {errors.max():.2f}, {np.sum(errors <= target)} of "
            f"{len(errors)} within {target:g}; estimate / error from {ratios.min():.2f} to {ratios.max():.2f}, "
            f"{np.sum(np.abs(np.log2(ratios)) <= 1)} within a factor of 2"
        )
    return "\n".join(lines)


def draw(groups: dict[str, list[Result]], path: Path) -> None:
    """Draw the errors and their estimates into a picture, with one panel for each group of materials."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(len(groups), figsize=(10, 3.3 * len(groups)), sharey=True, layout="constrained")
    for ax, (title, results) in zip(np.atleast_1d(axes), groups.items(), strict=True):
        results = sorted(results, key=lambda result: result.errors[0])
        for index, ((name, target), colour) in enumerate(zip(TARGETS.items(), ("#0072B2", "#D55E00"), strict=True)):
            x = np.arange(len(results)) + 0.3 * index - 0.15
            ax.plot(x, [result.errors[index] for result in results], "os"[index], color=colour, ms=5, label=name)
            ax.plot(x, [result.estimates[index] for result in results], "_", color=colour, label="its estimate")
            ax.axhline(target, color=colour, ls="--", lw=0.8, label=f"target, {target:g} meV")
        ax.set_xticks(range(len(results)), [result.name for result in results], rotation=60)
        ax.set(yscale="log", ylabel="Band distance η₂ (meV)", title=title.capitalize(), xlim=(-0.7, len(results) - 0.3))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.grid(axis="x", lw=0.3)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    """Survey the materials on the command line, and print a Markdown table for each group."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("materials", nargs="*", metavar="MATERIAL", default=list(HALVES))
    parser.add_argument("--pseudo", type=Path, default=PACKAGED_PSEUDOS, help="a folder with a UPF for each element")
    parser.add_argument("--work", type=Path, default=Path("scratch/accuracy"), help="where pw.x's runs are kept")
    parser.add_argument("--picture", type=Path, help="draw the errors in this file")
    parser.add_argument("--strain", type=float, default=0.0, help="stretch the cells of materials.py by this share")
    parser.add_argument("--paoflow", action="store_true", help="add PAOFLOW's error (pip install paoflow)")
    options = parser.parse_args()
    if options.paoflow:
        import PAOFLOW  # noqa: F401, so that its absence is not reported as its failure

    titles = (*TITLES, "PAOFLOW η₂") if options.paoflow else TITLES
    wanted = {half: list(HALVES[half]) for half in options.materials if half in HALVES}
    others = [name for name in options.materials if name not in HALVES]
    if others:
        wanted["named"] = others

    groups = {}
    for title, names in wanted.items():
        print(f"\n### {title.capitalize()}\n\n| " + " | ".join(titles) + " |\n" + "|---" * len(titles) + "|")
        groups[title] = []
        for name in sorted(names, key=kind_of):
            folder = prepare(name, options.work, options.pseudo, options.strain)
            result = measure(folder)
            groups[title].append(result)
            row = [*result.row(), paoflow_error(folder)] if options.paoflow else result.row()
            print("| " + " | ".join(row) + " |", flush=True)
        print("\n" + summary(groups[title]))
    if options.picture:
        draw(groups, options.picture)


if __name__ == "__main__":
    main()
