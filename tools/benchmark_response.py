#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Remake the tables of speed and convergence in docs/response.md.

It needs Debian's quantum-espresso and wannier90, and the extras `response` and `mpi`. The runs, the models and the
dense references stay in FOLDER. All tables together take about half an hour on one core.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import postw90
import response_runs as runs
from espresso import COLD, ONE_THREAD, QE_PAOFLOW, System
from measuring import cpu_time_of_children, row

import qe_paoflow
from qe_paoflow.response.compute import INTEGRALS
from qe_paoflow.response.options import ResponseOptions
from qe_paoflow.response.zone.integrator import Integrator

GALLIUM_ARSENIDE = System(
    "gaas",
    "ibrav=2, celldm(1)=10.6, ecutwfc=30, ecutrho=180",
    {"Ga": "Ga.pbe-dn-kjpaw_psl.0.2.upf", "As": "As.pbe-n-kjpaw_psl.0.2.upf"},
    "Ga 0 0 0; As 0.25 0.25 0.25",
    "6 6 6 0 0 0",
)
COPPER = System(
    "cu",
    f"ibrav=2, celldm(1)=6.82, ecutwfc=36, ecutrho=220, {COLD}",
    {"Cu": "Cu.pbe-kjpaw.UPF"},
    "Cu 0 0 0",
    "10 10 10 0 0 0",
)
IRON = System(
    "fe", f"{runs.IRON}, {runs.SPIN_ORBIT}", {"Fe": "Fe.rel-us.UPF"}, "Fe 0 0 0", "8 8 8 0 0 0", electrons=runs.LOOSE
)
PLATINUM = replace(IRON, name="pt", settings=runs.PLATINUM, species={"Pt": "Pt.rel-pz-n-rrkjus.UPF"}, atoms="Pt 0 0 0")
# Each material's scf run, the points along an axis and the bands of its nscf run, and the model's window in eV.
MATERIALS = {
    "si": (runs.SILICON, 11, 24, 6),
    "gaas": (GALLIUM_ARSENIDE, 10, 30, 6),
    "cu": (COPPER, 16, 20, 6),
    "fe": (IRON, 10, 28, 2),
    "pt": (PLATINUM, 14, 36, 2),
}
TIMED = [("si", "optics", 45), ("si", "transport", 60), ("fe", "ahc", 30), ("pt", "shc", 30)]
PROFILED = 60  # points along an axis
POSTW90_POINTS = 8  # along an axis. It uses no symmetry, so its time is scaled to the whole grid
N_TYPE = (-1e17, -1e18, -1e19)  # cm⁻³
# The material, the quantity, the dopings, and the points along an axis of the dense reference.
CONVERGED = [
    ("si", "optics", (), 140),
    ("gaas", "optics", (), 130),
    ("cu", "optics", (), 200),
    ("si", "transport", (), 199),
    ("gaas", "transport", N_TYPE, 500),
    ("cu", "transport", (), 375),
    ("fe", "ahc", (), 281),
    ("pt", "shc", (), 241),
]
BUILD = """
import sys, qe_paoflow
model = qe_paoflow.build_hamiltonian(qe_paoflow.project(sys.argv[1]), operators=True, window=float(sys.argv[2]))
qe_paoflow.save_model(model, sys.argv[3])
"""
# It prints the processor time of one call, with the imports that only this call needs.
CALL = """
import sys, time, qe_paoflow
model = qe_paoflow.load_model(sys.argv[1])
start = time.process_time()
qe_paoflow.compute_response(model, sys.argv[2], grid=(int(sys.argv[3]),) * 3)
print(time.process_time() - start)
"""


def run_python(code: str, arguments: list[object], options: argparse.Namespace, checkout: Path | None = None) -> str:
    """Run Python code on one thread, with qe-paoflow from another checkout if one is given, and return its output."""
    environment = os.environ | ONE_THREAD | ({"PYTHONPATH": str(checkout)} if checkout else {})
    command = [sys.executable, "-W", "ignore", "-c", code, *map(str, arguments)]
    return subprocess.run(
        command, env=environment, cwd=options.folder, check=True, capture_output=True, text=True
    ).stdout


def model_file(name: str, options: argparse.Namespace) -> Path:
    """Return the file of a material's model. The older release builds it, if there is one, so that both can read it."""
    path = options.folder / f"{name}_model.h5"
    if not path.exists():
        system, count, bands, window = MATERIALS[name]
        runs.on_grid(system, options.folder / name, f"{count} {count} {count} 0 0 0", f"nbnd={bands}")
        run_python(BUILD, [options.folder / name / f"out/{name}.save", window, path], options, options.released)
    return path


def seconds_of_children(action: Callable[[], object]) -> float:
    """Return the processor time of the programs that an action starts."""
    before = cpu_time_of_children()
    action()
    return cpu_time_of_children() - before


def wannierberri_seconds(model: qe_paoflow.Model, quantity: str, count: int, points: np.ndarray) -> float:
    """Return the processor time of WannierBerri itself on one grid, with symmetry and without its import."""
    system = model.to_wannierberri()
    import wannierberri
    from wannierberri.calculators import dynamic, static

    levels = {"Efermi": model.fermi_energy + points, "save_mode": ""}
    calculators = {
        "optics": lambda: dynamic.OpticalConductivity(
            Efermi=[model.fermi_energy + 0.2], omega=points, smr_fixed_width=0.2, smr_type="Gaussian", save_mode=""
        ),
        "transport": lambda: static.Ohmic_FermiSurf(**levels),
        "ahc": lambda: static.AHC(**levels),
        "shc": lambda: static.SHC(kwargs_formula={"spin_current_type": "simple"}, **levels),
    }
    start = time.process_time()
    grid = wannierberri.Grid(system, NKdiv=count // 5, NKFFT=5)
    wannierberri.run(system, grid, {"x": calculators[quantity]()}, parallel=False, parameters_K={"fftlib": "numpy"})
    return time.process_time() - start


def handed_over(name: str, options: argparse.Namespace) -> tuple[qe_paoflow.Model, Path]:
    """Return the model that postw90.x makes from a material's gauge, and the folder of its files."""
    model_file(name, options)
    folder = options.folder / f"{name}_postw90"
    projections = qe_paoflow.project(options.folder / name / f"out/{name}.save")
    return postw90.hand_over(projections, folder, window=MATERIALS[name][3]), folder


def postw90_seconds(model: qe_paoflow.Model, folder: Path, quantity: str, count: int, points: np.ndarray) -> float:
    """Return the processor time that postw90.x would take on the grid, from its times on two small ones."""

    def seconds(small: int) -> float:
        """Return the time on small³ points."""
        keywords: dict[str, object] = {"berry": "true", "berry_task": "ahc", "berry_kmesh": small}
        if quantity == "optics":
            keywords |= {"berry_task": "kubo", "kubo_freq_max": points[-1], "kubo_freq_step": points[1] - points[0]}
            keywords |= {"kubo_adpt_smr": "false", "kubo_smr_fixed_en_width": 0.2, "kubo_eigval_max": 1000}
        if quantity == "shc":
            keywords |= {"berry_task": "shc"}
        if quantity == "transport":
            keywords = postw90.boltzwann_keywords(model, small, points, 300)
        return seconds_of_children(lambda: postw90.run_with(["postw90.x", "x"], folder, keywords))

    start = seconds(1)
    return start + (seconds(POSTW90_POINTS) - start) * count**3 / POSTW90_POINTS**3


def speed(options: argparse.Namespace) -> None:
    """Print the processor time of each program on the same grid. Ours and the older release's include their check."""
    row("", "Grid", "qe-paoflow", "Older release", "WannierBerri", "postw90.x")
    for name, quantity, count in TIMED:
        arguments = [model_file(name, options), quantity, count]
        model = qe_paoflow.load_model(arguments[0])
        points = qe_paoflow.compute_response(model, quantity, grid=(2, 2, 2)).points
        times = [
            float(run_python(CALL, arguments, options)),
            options.released and float(run_python(CALL, arguments, options, options.released).split()[-1]),
            wannierberri_seconds(model, quantity, count, points),
            postw90_seconds(*handed_over(name, options), quantity, count, points),
        ]
        row(f"{name}, {quantity}", f"{count}³", *(f"{seconds:.1f}" if seconds else "" for seconds in times))


class TimedArray(np.ndarray):
    """An array that clocks every matrix product in which it, or anything computed from it, takes part."""

    seconds = 0.0

    def __array_ufunc__(self, ufunc, method, *inputs, out=None, **keywords):
        """Apply a ufunc to the plain arrays, and return its result as a TimedArray."""
        inputs = [x.view(np.ndarray) if isinstance(x, TimedArray) else x for x in inputs]
        if out is not None:
            keywords["out"] = tuple(x.view(np.ndarray) for x in out)
        start = time.perf_counter()
        result = getattr(ufunc, method)(*inputs, **keywords)
        if ufunc is np.matmul:
            TimedArray.seconds += time.perf_counter() - start
        return result.view(TimedArray) if isinstance(result, np.ndarray) and result.dtype == complex else result


def profile(options: argparse.Namespace) -> None:
    """Print the share of a long integral's time that is spent in eigh, and in matrix products.

    Complex matrices are followed from the Fourier sums on, so a few small products of real ones count as the rest.
    """
    row("", "Grid", "eigh", "Matrix products")
    plain_eigh, plain_matmul = np.linalg.eigh, np.matmul
    for name, quantity, _ in TIMED:
        model = qe_paoflow.load_model(model_file(name, options))
        in_eigh = [0.0]

        def eigh(matrices: np.ndarray, in_eigh: list[float] = in_eigh) -> tuple[np.ndarray, np.ndarray]:
            """Diagonalise, and hand the eigenvectors on as a TimedArray."""
            start = time.perf_counter()
            values, vectors = plain_eigh(np.asarray(matrices))
            in_eigh[0] += time.perf_counter() - start
            return values, vectors.view(TimedArray) if vectors.dtype == complex else vectors

        def matmul(*arrays: np.ndarray, out: np.ndarray) -> None:
            """Clock a product of the Fourier sums."""
            start = time.perf_counter()
            plain_matmul(*arrays, out=out)
            TimedArray.seconds += time.perf_counter() - start

        TimedArray.seconds = 0.0
        with patch("numpy.linalg.eigh", eigh), patch("qe_paoflow.response.zone.fourier.np", NumpyWith(matmul)):
            start = time.perf_counter()
            qe_paoflow.compute_response(model, quantity, grid=(PROFILED,) * 3)
            total = time.perf_counter() - start
        row(f"{name}, {quantity}", f"{PROFILED}³", f"{in_eigh[0] / total:.0%}", f"{TimedArray.seconds / total:.0%}")


class NumpyWith:
    """NumPy, with another function in the place of matmul."""

    def __init__(self, matmul: Callable[..., None]) -> None:
        self.matmul = matmul

    def __getattr__(self, name: str) -> object:
        """Return NumPy's own."""
        return getattr(np, name)


def parallel(options: argparse.Namespace) -> None:
    """Print the wall time and the processor time of the whole command for iron on 60³ points, alone and shared."""
    row("", "Wall time", "Processor time")
    command = [*QE_PAOFLOW, "response", str(model_file("fe", options)), "ahc", "--grid", "60", "60", "60"]
    mpirun = ["mpirun", "--oversubscribe", *(["--allow-run-as-root"] if os.geteuid() == 0 else []), "-np", "2"]
    ways = {
        "One core": (command, ONE_THREAD),
        "Two threads": (command, dict.fromkeys(ONE_THREAD, "2")),
        "Two processes": ([*command, "--processes", "2"], ONE_THREAD),
        "Two MPI ranks": ([*mpirun, *command], ONE_THREAD),
    }
    for label, (words, threads) in ways.items():
        start = time.perf_counter()
        launch = partial(
            subprocess.run, words, env=os.environ | threads, cwd=options.folder, check=True, capture_output=True
        )
        seconds = seconds_of_children(launch)
        row(label, f"{time.perf_counter() - start:.1f}", f"{seconds:.1f}")


def dense_curves(model: qe_paoflow.Model, found: qe_paoflow.Response, count: int, path: Path) -> dict[str, np.ndarray]:
    """Return the tensors of a default response on count³ points, which may be more than `grid` allows."""
    if not path.exists():
        dopings = () if found.potentials is None else tuple(found.points)
        choices = ResponseOptions(None, None, None, 0.02, (0.2,), (), 10.0, dopings, None, 0.02, 50.0, 1)
        integral = INTEGRALS[found.quantity](model, choices)
        window = (
            integral.window(integral.rows.shown, {"mu": found.potentials}) if dopings else integral.window(None, None)
        )
        curves = integral.curves(Integrator(integral.group, model.spin.degeneracy), (count,) * 3, window)
        np.savez(path, **{name: curve[integral.rows.shown] for name, curve in curves.items()})
    return dict(np.load(path))


def convergence(options: argparse.Namespace) -> None:
    """Print how far each default result is from that of a far denser grid, as Σ|difference| / Σ|value|."""
    row("", "Seconds", "Last grid", "Stated change", "Dense grid", "Error", "At the Fermi level")
    for name, quantity, dopings, count in CONVERGED:
        model = qe_paoflow.load_model(model_file(name, options))
        start = time.process_time()
        found = qe_paoflow.compute_response(model, quantity, doping=dopings or None)
        seconds = time.process_time() - start
        dense = dense_curves(model, found, count, options.folder / f"{name}_{quantity}_{count}.npz")
        errors = {}
        at_fermi_level = {}
        for tensor in found.changes:
            differences = np.abs(found.tensors[tensor] - dense[tensor]).reshape(len(found.points), -1).sum(axis=1)
            sizes = np.abs(dense[tensor]).reshape(len(found.points), -1).sum(axis=1)
            errors[tensor] = (differences / sizes).max() if dopings else differences.sum() / sizes.sum()
            if quantity != "optics" and not dopings and tensor != "carrier density":
                at_fermi_level[tensor] = (differences / sizes)[np.abs(found.points).argmin()]
        worst = [
            f"{max(one.values()):.1%} ({max(one, key=one.get)})" if one else "" for one in (errors, at_fermi_level)
        ]
        row(f"{name}, {quantity}", f"{seconds:.0f}", f"{found.grid[0]}³", f"{found.change:.1%}", f"{count}³", *worst)


def thermoelectrics(options: argparse.Namespace) -> None:
    """Print silicon's coefficients at 600 K beside BoltzWann's, on the same 24³ points."""
    model, folder = handed_over("si", options)
    ours = qe_paoflow.compute_response(
        model, "transport", grid=(24,) * 3, temperature=600, emin=-0.4, emax=1.0, step=0.1
    )
    theirs = postw90.boltzwann(model, folder, 24, ours.points, 600)
    row("", "Largest relative difference")
    for name, values in theirs.items():
        row(name, f"{np.abs(ours.tensors[name][:, 0, 0] / values - 1).max():.2%}")


TABLES = {table.__name__: table for table in (speed, profile, parallel, convergence, thermoelectrics)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=lambda text: Path(text).resolve(), metavar="FOLDER")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"some of {', '.join(TABLES)} (default: all)")
    parser.add_argument(
        "--released", type=lambda text: Path(text).resolve(), help="a checkout of version 0.1, to time too"
    )
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    for table in given.tables or TABLES:
        TABLES[table](given)
