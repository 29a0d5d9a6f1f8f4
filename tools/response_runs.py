"""The runs of response_figures.py: pw.x for us, and bands.x, ph.x and Wannier90 for the other column.

Each function fills a folder of its own and returns it. A finished folder is used again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from itertools import product
from pathlib import Path

import numpy as np
from espresso import COLD, System, listed, run, run_pw

from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.support.units import BOHR

PSEUDOS = [Path(__file__).resolve().parent.parent / "reference_data" / "pseudo"]
SPIN_ORBIT = "noncolin=.true., lspinorb=.true."
LOOSE = "conv_thr=1d-8"
OPTICS_GRID, FULL_GRID = 20, 8  # points along each axis
SHIFT = 0.005  # of boron along a1, in crystal coordinates
LOOP = 0.002  # the side of a small loop around K, in crystal coordinates

SILICON = System(
    "si", "ibrav=2, celldm(1)=10.26, ecutwfc=24", {"Si": "Si.pz-vbc.UPF"}, "Si 0 0 0; Si 0.25 0.25 0.25", "7 7 7 0 0 0"
)
NITRIDE = System(
    "hbn",
    "ibrav=4, celldm(1)=4.74, celldm(3)=3, ecutwfc=36, ecutrho=200",
    {"B": "B.pbe-n-kjpaw_psl.0.1.UPF", "N": "N.pbe-n-kjpaw_psl.0.1.UPF"},
    f"B {1 / 3:.10f} {2 / 3:.10f} 0; N {2 / 3:.10f} {1 / 3:.10f} 0",
    "12 12 1 0 0 0",
)
IRON = f"ibrav=3, celldm(1)=5.42, ecutwfc=26, ecutrho=160, {COLD}, starting_magnetization(1)=0.5"
PLATINUM = f"ibrav=2, celldm(1)=7.42, ecutwfc=28, ecutrho=220, {COLD}, {SPIN_ORBIT}"


def kept(make: Callable[[Path], None]) -> Callable[[Path], Path]:
    """Return a function that makes these runs in their own folder, unless that is finished, and returns the folder."""

    @wraps(make)
    def folder_of(root: Path) -> Path:
        """Return the finished folder under `root`."""
        folder = root / make.__name__
        if not (folder / "done").exists():
            make(folder)
            (folder / "done").touch()
        return folder

    return folder_of


def on_grid(system: System, folder: Path, kpoints: str, extra: str) -> None:
    """Run the scf calculation, and then an nscf one on these k-points with the `extra` variables."""
    run_pw(system.text(), folder, "scf", PSEUDOS)
    run_pw(replace(system, electrons=LOOSE).text("nscf", kpoints, extra), folder, "nscf", PSEUDOS)


def momenta(system: System, folder: Path) -> np.ndarray:
    """Return bands.x's |⟨c|p|v⟩|² in 1/bohr² at the k-points of the last run, as [k, 3, c, v]."""
    names = f"prefix='{system.name}', outdir='out'"
    if not (folder / "p.dat").exists():
        run("bands.x", f"&BANDS {names}, lp=.true., filp='p.dat', lsym=.false. /\n", folder, "bands")
    bands = read_run(folder / f"out/{system.name}.save").bands
    rows = np.array((folder / "p.dat").read_text().partition("/")[2].split(), float).reshape(len(bands.kpoints), -1)
    filled = int(rows[0, 3])  # after k; then each axis has its number and its values
    return rows[:, 4:].reshape(len(rows), 3, -1)[:, :, 1:].reshape(len(rows), 3, -1, filled)


def pw2wannier90(system: System, folder: Path, seed: str, extra: str = "") -> None:
    """Run pw2wannier90.x on the last run, with further variables in `extra`."""
    text = f"&INPUTPP prefix='{system.name}', outdir='out', seedname='{seed}' {extra} /\n"
    run("pw2wannier90.x", text, folder, f"{seed}.pw2wan")


def rows_of(matrix: np.ndarray) -> str:
    """Return a matrix as lines of text."""
    return "".join(" ".join(f"{x:.10f}" for x in row) + "\n" for row in matrix)


def at_points(system: System, folder: Path, points: np.ndarray, bands: int) -> None:
    """Run the scf calculation, and then compute so many bands at the crystal points."""
    run_pw(system.text(), folder, "scf", PSEUDOS)
    run_pw(system.text("bands", listed(points), f"nbnd={bands}"), folder, "points", PSEUDOS)


def around_loop(system: System, folder: Path, corners: np.ndarray, bands: int) -> None:
    """Compute pw2wannier90.x's overlaps from each of the k-points to the next, and from the last to the first."""
    at_points(system, folder, corners, bands)
    cell, count = read_run(folder / f"out/{system.name}.save").structure.cell * BOHR, len(corners)
    blocks = {
        "real_lattice": rows_of(cell),
        "recip_lattice": rows_of(2 * np.pi * np.linalg.inv(cell).T),
        "kpoints": f"{count}\n{rows_of(corners)}",
        "spinor_projections" if "noncolin" in system.settings else "projections": "0\n",
        "nnkpts": "1\n" + "".join(f"{n + 1} {(n + 1) % count + 1} 0 0 0\n" for n in range(count)),
        "exclude_bands": "0\n",
    }
    text = "".join(f"begin {name}\n{content}end {name}\n\n" for name, content in blocks.items())
    (folder / "loop.nnkp").write_text(f"A loop\n\ncalc_only_A  :  F\n\n{text}")
    pw2wannier90(system, folder, "loop", ", write_amn=.false.")


def loop_overlaps(folder: Path) -> np.ndarray:
    """Return the overlaps [corner, band, band] of `around_loop`."""
    numbers = np.array((folder / "loop.mmn").read_text().partition("\n")[2].split(), float)
    bands, count = map(int, numbers[:2])
    return numbers[3:].reshape(count, -1)[:, 5:].copy().view(complex).reshape(count, bands, bands).swapaxes(1, 2)


def wannier90(system: System, folder: Path, projections: str, count: int, frozen: float, spin: str = "") -> None:
    """Disentangle `count` atomic projections on the last run, with the states up to `frozen` eV above E_F kept."""
    found, seed = read_run(folder / f"out/{system.name}.save"), f"w90_{spin}".rstrip("_")
    structure, bands = found.structure, found.bands
    atoms = "".join(f"{atom.strip()}\n" for atom in system.atoms.split(";"))
    (folder / f"{seed}.win").write_text(
        f"num_wann = {count}\nnum_bands = {bands.count}\nspinors = {found.spin.spinors}\nnum_iter = 0\n"
        f"dis_num_iter = 200\ndis_froz_max = {bands.reference + frozen}\nwrite_tb = true\nwrite_hr = true\n"
        f"write_xyz = true\nmp_grid = {FULL_GRID} {FULL_GRID} {FULL_GRID}\n"
        f"begin projections\n{projections}\nend projections\n"
        f"begin unit_cell_cart\nbohr\n{rows_of(structure.cell)}end unit_cell_cart\n"
        f"begin atoms_frac\n{atoms}end atoms_frac\nbegin kpoints\n{rows_of(bands.kpoints)}end kpoints\n"
    )
    run(["wannier90.x", "-pp", seed], "", folder, f"{seed}.pp")
    pw2wannier90(system, folder, seed, f", spin_component='{spin}'" if spin else "")
    run(["wannier90.x", seed], "", folder, f"{seed}.run")


def on_full_grid(system: System, folder: Path, bands: int) -> None:
    """Run the scf calculation, and then an nscf one on every point of the grid, as Wannier90 needs."""
    points = np.array(list(product(range(FULL_GRID), repeat=3))) / FULL_GRID
    on_grid(system, folder, listed(points), f"nbnd={bands}, nosym=.true., noinv=.true.")


@kept
def silicon(folder: Path) -> None:
    """Run silicon for a model."""
    on_grid(SILICON, folder, "11 11 11 0 0 0", "nbnd=24")


@kept
def silicon_dense(folder: Path) -> None:
    """Run silicon on the grid of the comparison with bands.x."""
    on_grid(SILICON, folder, f"{OPTICS_GRID} {OPTICS_GRID} {OPTICS_GRID} 0 0 0", "nbnd=10")


@kept
def nitride(folder: Path) -> None:
    """Run a layer of boron nitride for a model."""
    on_grid(NITRIDE, folder, NITRIDE.kpoints, "nbnd=24")


@kept
def nitride_moved(folder: Path) -> None:
    """Run it again with the boron moved along a1."""
    atoms = NITRIDE.atoms.replace(f"B {1 / 3:.10f}", f"B {1 / 3 + SHIFT:.10f}")
    on_grid(replace(NITRIDE, atoms=atoms), folder, NITRIDE.kpoints, "nbnd=24")


@kept
def nitride_phonon(folder: Path) -> None:
    """Run ph.x for its Born charges."""
    run_pw(NITRIDE.text(), folder, "scf", PSEUDOS)
    text = "Z*\n&INPUTPH prefix='hbn', outdir='out', epsil=.true., trans=.false., tr2_ph=1d-12 /\n0 0 0\n"
    run("ph.x", text, folder, "ph")


@kept
def nitride_loop(folder: Path) -> None:
    """Compute the overlaps around a small loop that runs counter-clockwise about K."""
    corners = np.array([1 / 3, 1 / 3, 0]) + LOOP / 2 * np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
    around_loop(NITRIDE, folder, corners, 8)


@kept
def iron(folder: Path) -> None:
    """Run iron with collinear spin, and Wannier90 for each channel."""
    system = System("fe", f"{IRON}, nspin=2", {"Fe": "Fe.us.UPF"}, "Fe 0 0 0", "10 10 10 0 0 0", electrons=LOOSE)
    on_full_grid(system, folder, 14)
    for spin in ("up", "down"):
        wannier90(system, folder, "Fe: s; p; d", 9, 6, spin)


@kept
def iron_spinors(folder: Path) -> None:
    """Run iron with spin-orbit coupling, and Wannier90."""
    system = System("fe", f"{IRON}, {SPIN_ORBIT}", {"Fe": "Fe.rel-us.UPF"}, "Fe 0 0 0", "8 8 8 0 0 0", electrons=LOOSE)
    on_full_grid(system, folder, 28)
    wannier90(system, folder, "Fe: s; p; d", 18, 6)


@kept
def platinum(folder: Path) -> None:
    """Run platinum for a model."""
    system = System("pt", PLATINUM, {"Pt": "Pt.rel-pz-n-rrkjus.UPF"}, "Pt 0 0 0", "8 8 8 0 0 0", electrons=LOOSE)
    on_grid(system, folder, "14 14 14 0 0 0", "nbnd=36")
