#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Set responses beside the values of bands.x, pw2wannier90.x, ph.x and Wannier90.

It needs Debian's quantum-espresso and wannier90, the extra `response`, and TB2J. The runs stay in FOLDER, and take
about an hour on one core. Name some of the rows to make only those.
"""

import re
import sys
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import response_runs as runs
from espresso import QE_PAOFLOW, run
from measuring import cpu_time_of_children, row
from tb_reader import read_tb, tb_velocities

import qe_paoflow
from qe_paoflow.crystal.run import Grid
from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.support.units import BOHR, HARTREE

WIDTH, HALL_GRID = 0.2, (72, 72, 72)


def save_of(folder: Path) -> Path:
    """Return the save folder of the run in a folder."""
    return next(folder.glob("out/*.save"))


def run_job(folder: Path, variables: str) -> float:
    """Run qe-paoflow, and return its CPU seconds."""
    before = cpu_time_of_children()
    text = f"&PROJWFC prefix='{save_of(folder).stem}', outdir='out' /\n&PAOFLOW filham='ours', {variables} /\n"
    run(QE_PAOFLOW, text, folder, "ours")
    return cpu_time_of_children() - before


@cache
def model_of(folder: Path, window: float = 2) -> qe_paoflow.Model:
    """Return the model of the run in a folder, with its operators."""
    run_job(folder, f"write_tb=.true., window={window}")
    return qe_paoflow.load_model(folder / "ours_model.h5")


def velocity_error(tb_file: Path, system: runs.System, folder: Path, axes: slice = slice(3)) -> float:
    """Return Σ|error| / Σ value of |⟨c|ħv|v⟩|² against bands.x, for v in the top 8 eV and c in the lowest 5.7 eV."""
    exact, bands = runs.momenta(system, folder) * (HARTREE * BOHR) ** 2, read_run(save_of(folder)).bands
    energies, filled = bands.energies[0], exact.shape[3]
    # Between degenerate bands the elements depend on an arbitrary choice of states.
    apart = np.diff(energies, prepend=-np.inf, append=np.inf) > 0.02
    single, top, bottom = apart[:, 1:] & apart[:, :-1], energies[:, filled - 1].max(), energies[:, filled].min()
    bottom = min(bottom, read_run(save_of(tb_file.parent)).bands.energies[0, :, filled].min())
    wanted = single & (energies > top - 8) & (energies < min(bottom + 5.7, energies[:, -1].min()))
    ours, found = np.zeros(exact.shape), tb_velocities(tb_file, bands.kpoints)[1]
    found = np.abs(found[:, :, filled : bands.count, :filled]) ** 2
    ours[:, :, : found.shape[2]] = found
    counted = wanted[:, None, filled:, None] & wanted[:, None, None, :filled]
    return np.sum((np.abs(ours - exact) * counted)[:, axes]) / np.sum((exact * counted)[:, axes])


def absorption(root: Path) -> None:
    """Print silicon's Im ε beside that of bands.x's matrix elements, on the same points."""
    grid, folder = (runs.OPTICS_GRID,) * 3, runs.silicon_dense(root)
    ours = qe_paoflow.compute_response(model_of(runs.silicon(root), 6), "optics", grid=grid, width=WIDTH)
    found, squares = read_run(save_of(folder)), runs.momenta(runs.SILICON, folder).mean(axis=1)
    energies, filled = found.bands.energies[0], squares.shape[2]
    gaps = energies[:, filled:, None] - energies[:, None, :filled]
    # In Hartree units, Im ε = (4π²/Ω) Σ w |p|² δ(ΔE - ω) / (ΔE ω).
    strengths = found.bands.weights[:, None, None] * squares / gaps * 4 * np.pi**2 / found.structure.volume * HARTREE**3
    theirs = np.array([np.sum(strengths * np.exp(-(((gaps - w) / WIDTH) ** 2))) / w for w in ours.points])
    theirs, curve = theirs / (np.sqrt(np.pi) * WIDTH), ours.tensors["Im epsilon"][:, 0, 0]
    row("Si, peak of Im ε", f"{curve.max():.1f}", f"{theirs.max():.1f}")
    row("Si, Σ|error| / Σ value of Im ε", f"{np.abs(curve - theirs).sum() / theirs.sum():.2%}", "")


def curvature(root: Path) -> None:
    """Print the Berry curvature of hBN at K beside the phase of pw2wannier90.x's overlaps around a small loop."""
    model, overlaps = model_of(runs.nitride(root), 6), runs.loop_overlaps(runs.nitride_loop(root))
    area = np.linalg.det(model.structure.reciprocal[:2, :2] / BOHR) * runs.LOOP**2
    for name, band in (("valence", 4), ("conduction", 5)):
        ours = qe_paoflow.compute_response(model, "curvature", path=[[1 / 3, 1 / 3, 0]], bands=[band])
        theirs = -np.angle(overlaps[:, band - 1, band - 1].prod()) / area
        row(f"hBN, Berry curvature at K, {name} (Å²)", f"{ours.tensors['Omega'][0, 2]:.3f}", f"{theirs:.3f}")


def filled_centre(model: qe_paoflow.Model, filled: int, count: int = 36) -> float:
    """Return the first crystal coordinate of Σ⟨r⟩ over a monolayer's filled bands: their Berry phase, modulo 1."""
    k = Grid((count, count, 1)).points
    states = model.eigenstates(k)[1][0, :, :, :filled]
    dipole = np.einsum("kmn,kaml,kln->a", states.conj(), model.position.at(k)[0], states).real / len(k)
    lines = states.reshape(count, count, -1, filled)
    loops = np.linalg.det(lines.conj().swapaxes(2, 3) @ np.roll(lines, -1, axis=0)).prod(axis=0)
    return ((dipole @ model.structure.reciprocal.T)[0] - np.unwrap(np.angle(loops)).mean()) / (2 * np.pi)


def born_charge(root: Path) -> None:
    """Print the Born charge of boron in hBN, from the change of the Berry phase, beside ph.x's."""
    before, after = (filled_centre(model_of(make(root), 6), 4) for make in (runs.nitride, runs.nitride_moved))
    ours = 3 - 2 * ((after - before + 0.5) % 1 - 0.5) / runs.SHIFT
    theirs = re.search(r"Effective charges.*?Ex +\( *(\S+)", (runs.nitride_phonon(root) / "ph.out").read_text(), re.S)
    row("hBN, Born charge of boron", f"{ours:.3f}", f"{float(theirs[1]):.3f}")


def hall_at_fermi_level(model: qe_paoflow.Model, quantity: str, index: tuple[int, ...]) -> str:
    """Return one component at 300 K on the fine and on the coarse grid, as text."""
    found = qe_paoflow.compute_response(model, quantity, grid=HALL_GRID, emin=-0.02, emax=0.02, temperature=300)
    fine, coarse = (tensors[quantity.upper()][1][index] for tensors in (found.tensors, found.coarse))
    return f"{fine:.0f} ({coarse:.0f} on the coarse grid)"


def spin_hall(root: Path) -> None:
    """Print platinum's spin Hall conductivity."""
    row("Pt, spin Hall conductivity", hall_at_fermi_level(model_of(runs.platinum(root)), "shc", (0, 1, 2)), "")


def anomalous_hall(root: Path) -> None:
    """Print iron's Hall conductivity from our H(R) and r(R) and from Wannier90's, both through our integration."""
    folder = runs.iron_spinors(root)
    ours = model_of(folder)
    _, vectors, hoppings, position = read_tb(folder / "w90_tb.dat")
    series = (LatticeSum(vectors.astype(int), terms[None]) for terms in (hoppings, position / BOHR))
    theirs = replace(ours, matrices=next(series), position=next(series), spin_matrices=None)
    row("Fe, anomalous Hall conductivity", *(hall_at_fermi_level(m, "ahc", (0, 1)) for m in (ours, theirs)))


def first_exchange(folder: Path, up: str, down: str, level: float) -> float:
    """Return the first exchange constant in meV, by TB2J."""
    options = f"--prefix_up {up} --prefix_down {down} --efermi {level} --elements Fe"
    command = ["wann2J.py", *options.split(), *f"--kmesh 15 15 15 --rcut 3 --output_path {up}.TB2J".split()]
    run(command, "", folder, f"{up}.tb2j")
    return float(re.search(r"J_iso: +(\S+)", (folder / f"{up}.TB2J/exchange.out").read_text())[1])


def exchange(root: Path) -> None:
    """Print iron's first exchange constant from our H(R) and from Wannier90's."""
    folder = runs.iron(root)
    level, stems = model_of(folder).fermi_energy, (("ours_up", "ours_dn"), ("w90_up", "w90_down"))
    row("Fe, first exchange constant (meV)", *(f"{first_exchange(folder, *pair, level):.2f}" for pair in stems))


ROWS = (absorption, curvature, born_charge, spin_hall, anomalous_hall, exchange)

if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - {make.__name__ for make in ROWS}:
        sys.exit(f"Usage: response_figures.py FOLDER [{' '.join(make.__name__ for make in ROWS)}]\n\n{__doc__}")
    warnings.simplefilter("ignore", qe_paoflow.Notice)
    for make in ROWS:
        if make.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            make(Path(sys.argv[1]).resolve())
