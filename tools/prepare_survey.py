#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Measure `qe-paoflow prepare --run` on materials of materials.py, each from a default scf run.

For each it prints the advised run, the error of `_hr.dat` against pw.x at k-points off the grid, and the warnings.
Beside the advised run's CPU time stands that of the cheapest run that meets the same target. That one is found with
hindsight: it has the fewest bands that cover the window, and the coarsest grid that is then enough.
"""

import argparse
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from espresso import ONE_THREAD, PACKAGED_PSEUDOS, run_pw
from hr_reader import band_errors, hr_bands
from materials import HELD_OUT, TUNING
from measuring import cpu_time_of_children

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

TEN = ("C", "AlAs", "LiF", "Mg2Si", "BN-layer", "Na", "Pb", "Be", "Pt", "Ni")
TARGET = 3.0  # meV
COARSEST = 0.5  # of the advised counts of k-points: the search for the cheapest run starts here
PW = ["env", *(f"{name}={value}" for name, value in ONE_THREAD.items()), "pw.x"]


@dataclass(frozen=True)
class Trial:
    """One nscf run, and the model that it gave."""

    nbnd: int
    grid: tuple[int, ...]
    seconds: float  # pw.x's CPU time
    error: float  # η₂ of _hr.dat off the grid, meV
    warnings: list[str]
    needed_bands: int  # the fewest whose highest lies wholly above the window

    def cells(self) -> list[str]:
        """Return the trial as cells of the table."""
        return ["×".join(map(str, self.grid)), str(self.nbnd), f"{self.seconds:.1f}", f"{self.error:.1f}"]


def make_scf_run(name: str, folder: Path, pseudos: Path) -> None:
    """Make an scf run with the default nbnd on a coarse shifted grid, and pw.x's own bands off any grid."""
    inputs = (HELD_OUT | TUNING)[name].inputs(pseudos)
    shift = "0 0 0" if "layer" in name else "1 1 1"
    scf = inputs["1.scf"].replace(" diago_full_acc=.true.,", "").replace(" 0 0 0\n", f" {shift}\n")
    shutil.rmtree(folder, ignore_errors=True)
    run_pw(scf, folder, "scf", [pseudos])
    shutil.copytree(folder / "out", folder / "out_check")
    run_pw(inputs["2.check"].replace("outdir='out'", "outdir='out_check'"), folder, "check", [pseudos])


def try_run(folder: Path, **overrides: object) -> Trial:
    """Run `prepare --run`, with the advised nbnd and grid unless `overrides` give others, and measure the model."""
    before = cpu_time_of_children()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qe_paoflow.Notice)
        done = qe_paoflow.prepare_run(folder / "scf.in", run=PW, **overrides)
    seconds = cpu_time_of_children() - before

    top = qe_paoflow.load_model(next(folder.glob("*_model.h5"))).window.top
    exact = read_run(next(folder.glob("out_check/*.save"))).bands
    spin_files = sorted(folder.glob("*_hr.dat"), reverse=True)  # _up before _dn
    levels = np.array([hr_bands(file, exact.kpoints) for file in spin_files])
    # A model that runs out of bands repeats its top one, so that a missing band counts.
    levels = levels[..., np.minimum(np.arange(exact.count), levels.shape[-1] - 1)]
    error = band_errors(levels, exact.energies, top)[0]

    bottoms = read_run(folder / done.save_folder).bands.energies.min(axis=(0, 1))
    shutil.rmtree(folder / done.save_folder.parent)
    return Trial(done.nbnd, done.grid, seconds, error, [str(w.message) for w in caught], int(np.sum(bottoms < top)) + 1)


def cheapest_run(folder: Path, advised: Trial) -> Trial:
    """Return the trial on the coarsest grid that meets the target with the fewest bands, or else the advised one."""
    most = max(advised.grid)
    for count in range(round(COARSEST * most), most + 1):
        grid = tuple(max(round(n * count / most), 1) for n in advised.grid)
        trial = try_run(folder, nbnd=advised.needed_bands, grid=grid)
        if trial.error <= TARGET:
            return trial
    return advised


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("materials", nargs="*", metavar="MATERIAL", default=TEN)
    parser.add_argument("--pseudo", type=Path, default=PACKAGED_PSEUDOS, help="a folder with a UPF for each element")
    parser.add_argument("--work", type=Path, default=Path("scratch/prepare"), help="where pw.x runs")
    parser.add_argument("--advised-only", action="store_true", help="do not search for the cheapest run")
    options = parser.parse_args()

    titles = ["Material", "Warnings", "Advised grid", "nbnd", "pw.x (s)", "η₂ (meV)"]
    if not options.advised_only:
        titles += ["Cheapest grid", "nbnd", "pw.x (s)", "η₂ (meV)", "Ratio of times"]
    print("| " + " | ".join(titles) + " |\n" + "|---" * len(titles) + "|")
    for name in options.materials:
        folder = options.work / name
        make_scf_run(name, folder, options.pseudo)
        advised = try_run(folder)
        cells = [name, " ".join(advised.warnings) or "none", *advised.cells()]
        if not options.advised_only:
            cheapest = cheapest_run(folder, advised)
            cells += [*cheapest.cells(), f"{advised.seconds / cheapest.seconds:.1f}"]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
