"""Runs of Wannier90 and EPW from their own gauge and from ours, and readers of their files.

The live tests and handover_figures.py share these. The readers follow the programs' manuals, and use none of our code.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from espresso import COLD, QE_PAOFLOW, System, listed, run, run_pw
from measuring import cpu_time_of_children

PSEUDOS = [Path(__file__).resolve().parent.parent / "reference_data" / "pseudo"]
HARTREE = 27.211386245988  # eV
BOHR = 0.529177210903  # Å
GENERAL_POINTS = np.random.default_rng(7).random((20, 3))

SILICON = System(
    "si", "ibrav=2, celldm(1)=10.2, ecutwfc=10", {"Si": "Si.pz-vbc.UPF"}, "Si 0 0 0; Si 0.25 0.25 0.25", "4 4 4 0 0 0"
)
ALUMINIUM = System(
    "al", f"ibrav=2, celldm(1)=7.5, ecutwfc=12, {COLD}", {"Al": "Al.pz-vbc.UPF"}, "Al 0 0 0", "6 6 6 0 0 0"
)


@contextmanager
def timed(seconds: dict[str, float], name: str) -> Iterator[None]:
    """Add the CPU time of the programs that run within the block to seconds[name]."""
    before = cpu_time_of_children()
    yield
    seconds[name] = seconds.get(name, 0.0) + cpu_time_of_children() - before


def whole_grid(count: int) -> np.ndarray:
    """Return all points [k, 3] of an unshifted grid, in EPW's order."""
    return np.indices((count,) * 3).reshape(3, -1).T / count


def run_job(folder: Path, prefix: str, variables: str) -> str:
    """Run qe-paoflow on the run in folder/out, and return what it printed."""
    text = f"&PROJWFC prefix='{prefix}', outdir='out' /\n&PAOFLOW {variables} /\n"
    return run(QE_PAOFLOW, text, folder, "job")


def pw_energies(folder: Path, prefix: str) -> np.ndarray:
    """Return the energies [k, band] in eV of the last pw.x run in folder/out."""
    root = ElementTree.parse(folder / f"out/{prefix}.save/data-file-schema.xml")
    return HARTREE * np.array([levels.text.split() for levels in root.iter("eigenvalues")], float)


def band_distance(ours: np.ndarray, exact: np.ndarray, top: float) -> float:
    """Return η₂ in eV: the rms distance of bands [k, band], with weights that fall to zero at the energy `top`."""
    count = min(ours.shape[1], exact.shape[1])
    both = np.array([ours[:, :count], exact[:, :count]])
    weights = np.sqrt(np.prod((1 - np.tanh((both - top) / 0.2)) / 2, axis=0))
    return float(np.sqrt(np.sum(weights * (both[0] - both[1]) ** 2) / weights.sum()))


# ---------------------------------------------------------------------------------------------------------- Wannier90


def read_mmn(path: Path) -> dict[tuple[int, ...], np.ndarray]:
    """Return the overlaps [m, n] of a .mmn file by their line (k, k', G1, G2, G3), in the file's order."""
    numbers = np.array(path.read_text().partition("\n")[2].split(), float)
    bands = int(numbers[0])
    blocks = numbers[3:].reshape(-1, 5 + 2 * bands**2)
    return {tuple(block[:5].astype(int).tolist()): block[5:].view(complex).reshape(bands, bands).T for block in blocks}


def read_u(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the k-points [k, 3] and the matrices [k, row, column] of a _u.mat or _u_dis.mat file."""
    numbers = np.array(path.read_text().partition("\n")[2].split(), float)
    count, columns, rows = numbers[:3].astype(int)
    blocks = numbers[3:].reshape(count, -1)
    return blocks[:, :3], blocks[:, 3:].copy().view(complex).reshape(count, columns, rows).swapaxes(1, 2)


def read_hamiltonian(stem: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the k-points and V† E V [k, orbital, orbital], from the files _u.mat, _u_dis.mat and .eig."""
    kpoints, mixing = read_u(Path(f"{stem}_u.mat"))
    gauge = read_u(Path(f"{stem}_u_dis.mat"))[1] @ mixing
    energies = np.loadtxt(f"{stem}.eig", ndmin=2)[:, 2].reshape(len(kpoints), -1)
    return kpoints, gauge.conj().swapaxes(1, 2) @ (energies[:, :, None] * gauge)


def read_xsf(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the origin [3] and the steps [3, 3] in Å, and the values [n1, n2, n3] of an XSF file."""
    words = re.search(r"BEGIN_DATAGRID_3D\S*(.*?)END_DATAGRID", path.read_text(), re.DOTALL)[1].split()
    numbers = np.array(words, float)
    shape = numbers[:3].astype(int)
    return numbers[3:6], numbers[6:15].reshape(3, 3) / (shape[:, None] - 1), numbers[15:].reshape(shape[::-1]).T


def xsf_overlap(first: Path, second: Path) -> float:
    """Return the normalised overlap of two XSF files, with the second interpolated onto the points of the first."""
    from scipy.ndimage import map_coordinates

    origin, steps, values = read_xsf(first)
    other_origin, other_steps, other_values = read_xsf(second)
    points = origin + np.indices(values.shape).reshape(3, -1).T @ steps
    others = map_coordinates(other_values, ((points - other_origin) @ np.linalg.inv(other_steps)).T)
    return float(abs(values.ravel() @ others) / np.linalg.norm(values) / np.linalg.norm(others))


def wannier90(folder: Path, seed: str, *options: str) -> str:
    """Run wannier90.x, and return its .wout file. It can stop with the exit status 0, so that is checked too."""
    run(["wannier90.x", *options, seed], "", folder, f"{seed}.w90")
    report = (folder / f"{seed}.wout").read_text()
    if "All done" not in report and "nnkp written" not in report:
        raise RuntimeError(f"wannier90.x failed on {folder / seed}:\n{report[-1000:]}")
    return report


def pw2wannier90(folder: Path, prefix: str, seed: str, variables: str = "") -> None:
    """Run wannier90.x -pp and pw2wannier90.x for seed.win."""
    wannier90(folder, seed, "-pp")
    text = f"&INPUTPP prefix='{prefix}', outdir='out', seedname='{seed}' {variables} /\n"
    run("pw2wannier90.x", text, folder, f"{seed}.pw2wan")


def write_silicon_win(folder: Path, seed: str, count: int, keywords: str) -> None:
    """Write the input that a user of Wannier90 would, for SILICON on a whole grid of count³ points."""
    cell = 5.1 * np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]])
    blocks = {
        "unit_cell_cart": "bohr\n" + "\n".join(" ".join(map(str, row)) for row in cell),
        "atoms_frac": SILICON.atoms.replace("; ", "\n"),
        "kpoints": "\n".join(" ".join(f"{x:.10f}" for x in point) for point in whole_grid(count)),
    }
    text = "".join(f"begin {name}\n{rows}\nend {name}\n" for name, rows in blocks.items())
    (folder / f"{seed}.win").write_text(f"mp_grid = {count} {count} {count}\n{keywords}\n{text}")


def final_spreads(report: str) -> tuple[float, float]:
    """Return Ω_I and the total spread in Å², from a .wout file."""
    return tuple(float(re.findall(rf"Omega {part} += *(\S+)", report)[-1]) for part in ("I", "Total"))


def postw90_bands(folder: Path, seed: str, points: np.ndarray) -> np.ndarray:
    """Return postw90.x's energies [k, band] at crystal points [k, 3]."""
    rows = "".join(f"{number} {x:.10f} {y:.10f} {z:.10f}\n" for number, (x, y, z) in enumerate(points, 1))
    (folder / f"{seed}_geninterp.kpt").write_text(f"points\ncrystal\n{len(points)}\n{rows}")
    win = folder / f"{seed}.win"
    if "geninterp" not in win.read_text():
        win.write_text(win.read_text() + "geninterp = true\n")
    run(["postw90.x", seed], "", folder, f"{seed}.post")
    return np.loadtxt(folder / f"{seed}_geninterp.dat")[:, 4].reshape(len(points), -1)


# ---------------------------------------------------------------------------------------------------------------- EPW


@dataclass(frozen=True)
class EpwCase:
    """A small electron-phonon calculation."""

    system: System
    k_count: int  # points along each axis
    q_count: int
    bands: int
    orbitals: int
    wannierisation: str  # the variables with which epw.x finds its own gauge
    top: float  # eV on pw.x's scale: bands and couplings are compared below it
    qpoints: tuple[tuple[float, ...], ...]  # crystal. They are on ph.x's grid, so that only k is interpolated


EPW_SILICON = EpwCase(SILICON, 6, 1, 14, 8, "proj(1)='Si:sp3', dis_froz_max=9.3", 8.8, ((0, 0, 0),))
EPW_ALUMINIUM = EpwCase(ALUMINIUM, 6, 2, 8, 4, "proj(1)='Al:sp3', dis_froz_max=11", 10.2, ((0.5, 0, 0), (0.5, 0.5, 0)))


@dataclass(frozen=True)
class EpwComparison:
    """epw.x from our gauge beside epw.x from its own."""

    our_error: float  # η₂ of the bands against pw.x, eV
    own_error: float
    printed_error: float  # what the job said of ours
    couplings: float  # Σ ||g| - |g_own|| / Σ |g_own|


def run_phonons(case: EpwCase, folder: Path) -> None:
    """Run pw.x and ph.x, and collect in folder/save what epw.x reads of the phonons."""
    name = case.system.name
    run_pw(case.system.text(), folder, "scf", PSEUDOS)
    grid = ", ".join(f"nq{axis}={case.q_count}" for axis in (1, 2, 3))
    variables = f"prefix='{name}', outdir='out', fildyn='dyn', fildvscf='dvscf', epsil=.false., tr2_ph=1d-12"
    run("ph.x", f"phonons\n&INPUTPH {variables}, ldisp=.true., {grid} /\n", folder, "ph")
    shutil.copytree(folder / f"out/_ph0/{name}.phsave", folder / f"save/{name}.phsave", dirs_exist_ok=True)
    for number in range(1, len(list(folder.glob("dyn[1-9]*"))) + 1):
        place = folder / "out/_ph0" / (f"{name}.q_{number}" if number > 1 else "")
        shutil.copy(folder / f"dyn{number}", folder / f"save/{name}.dyn_q{number}")
        shutil.copy(place / f"{name}.dvscf1", folder / f"save/{name}.dvscf_q{number}")


def run_epw(case: EpwCase, folder: Path, variables: str) -> tuple[np.ndarray, np.ndarray]:
    """Run epw.x, and return what `read_epw` does."""
    for name, points in (("kf", GENERAL_POINTS), ("qf", case.qpoints)):
        (folder / f"{name}.dat").write_text(listed(points).replace("\n", " crystal\n", 1) + "\n")
    grids = ", ".join(f"nk{axis}={case.k_count}, nq{axis}={case.q_count}" for axis in (1, 2, 3))
    text = (
        f"couplings\n&INPUTEPW prefix='{case.system.name}', outdir='out', dvscf_dir='save', elph=.true.\n"
        f" epwwrite=.true., use_ws=.true., prtgkk=.true., filkf='kf.dat', filqf='qf.dat', fsthick=100\n"
        f" efermi_read=.true., fermi_energy={case.top}, nbndsub={case.orbitals}, {grids}\n {variables}\n/\n"
    )
    return read_epw(run("epw.x", text, folder, "epw"))


def read_epw(output: str) -> tuple[np.ndarray, np.ndarray]:
    """Return epw.x's bands [k, band] in eV, and its rows (E_k, E_k+q, |g|) [row, 3], from what prtgkk printed.

    Its |g| is averaged over degenerate states and modes, so it does not depend on their arbitrary mixing.
    """
    tables = output.split("Electron-phonon vertex |g|")[1:]
    number = r"\s+(-?\d+\.\d+\S*)"
    rows = [np.array(re.findall(rf"^\s+(\d+)\s+(\d+)\s+(\d+){number * 4}", t, re.MULTILINE), float) for t in tables]
    first = rows[0]
    bands = first[(first[:, 1] == 1) & (first[:, 2] == 1), 3].reshape(-1, int(first[:, 0].max()))
    return bands, np.vstack(rows)[:, [3, 4, 6]]


def coupling_distance(ours: np.ndarray, theirs: np.ndarray, top: float) -> float:
    """Return Σ ||g| - |g_theirs|| / Σ |g_theirs| over the pairs of states below `top`, for rows of `read_epw`."""
    below = theirs[:, :2].max(axis=1) < top
    return float(np.abs(ours[below, 2] - theirs[below, 2]).sum() / theirs[below, 2].sum())


def compare_epw(case: EpwCase, folder: Path) -> EpwComparison:
    """Make the whole calculation with each gauge. Each epw.x runs in a folder of its own."""
    system = case.system
    run_phonons(case, folder)
    run_pw(system.text("bands", listed(GENERAL_POINTS), f"nbnd={case.bands}"), folder, "points", PSEUDOS)
    exact = pw_energies(folder, system.name)
    run_pw(system.text("nscf", listed(whole_grid(case.k_count)), f"nbnd={case.bands}"), folder, "nscf", PSEUDOS)
    for name in ("ours", "own"):
        for part in (f"out/{system.name}.save", "save", "pseudo"):
            shutil.copytree(folder / part, folder / name / part, dirs_exist_ok=True)

    report = run_job(folder / "ours", system.name, "write_epw=.true.")
    printed = float(re.search(r"Error of V\^\+ E V: +about (\S+) meV", report)[1]) / 1e3
    our_bands, our_couplings = run_epw(case, folder / "ours", "wannierize=.false.")
    own_bands, own_couplings = run_epw(case, folder / "own", f"wannierize=.true., num_iter=200, {case.wannierisation}")
    return EpwComparison(
        our_error=band_distance(our_bands, exact, case.top),
        own_error=band_distance(own_bands, exact, case.top),
        printed_error=printed,
        couplings=coupling_distance(our_couplings, own_couplings, case.top),
    )
