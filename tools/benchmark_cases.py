"""The systems of the benchmark, with the pseudopotentials of Debian's quantum-espresso-data."""

from pathlib import Path

import numpy as np
from espresso import COLD, System, run_pw
from supercell import write_supercell

FCC = np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) / 2
DIAMOND = np.vstack([FCC, FCC + 0.25])
ORIGIN = np.zeros((1, 3))
# The time of a projection does not depend on how well the bands have converged.
ONE_STEP = "electron_maxstep=1, scf_must_converge=.false., diago_thr_init=0.1, diago_full_acc=.false."
SOFT_SILICON, ULTRASOFT_SILICON = "Si.pz-vbc.UPF", "Si.pbe-nl-rrkjus_psl.1.0.0.UPF"
SILICON_CUBE = 10.26  # bohr


def listed_atoms(label: str, positions: np.ndarray) -> str:
    return "; ".join(f"{label} {x:.10f} {y:.10f} {z:.10f}" for x, y, z in positions)


def crystal(name: str, file: str, motif: np.ndarray, n: int, settings: str, kpoints: str, shake: float = 0) -> System:
    """n x n x n copies of a motif. Each coordinate is moved at random by up to `shake` of one copy's edge."""
    positions = (np.indices((n, n, n)).reshape(3, -1).T[:, None] + motif).reshape(-1, 3)
    positions += np.random.default_rng(0).uniform(-shake, shake, positions.shape)
    element = file.partition(".")[0]
    return System(name, settings, {element: file}, listed_atoms(element, positions / n), kpoints, electrons=ONE_STEP)


def benzene() -> System:
    """In a cube of 15 Å."""
    angles = np.arange(6) * np.pi / 3
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(6)]) / 15
    atoms = f"{listed_atoms('C', 1.397 * ring)}; {listed_atoms('H', 2.487 * ring)}"
    species = {"C": "C.pbe-n-kjpaw_psl.0.1.UPF", "H": "H.pbe-kjpaw.UPF"}
    return System(
        "benzene", "ibrav=1, A=15, ecutwfc=29.4, ecutrho=176.4, nbnd=30", species, atoms, "gamma", "", ONE_STEP
    )


COPPER = f"ibrav=1, celldm(1)=13.64, ecutwfc=36, ecutrho=180, nbnd=288, {COLD}"
PLATINUM = f"ibrav=2, celldm(1)=14.84, ecutwfc=30, ecutrho=180, nbnd=120, noncolin=.true., lspinorb=.true., {COLD}"
SILICON_64 = f"ibrav=1, celldm(1)={2 * SILICON_CUBE}, ecutwfc=30, ecutrho=150, nbnd=256"
SILICON_216 = f"ibrav=1, celldm(1)={3 * SILICON_CUBE:.2f}, ecutwfc=16, nbnd=520"
IRON = "ibrav=3, celldm(1)=5.42, ecutwfc=45, ecutrho=270, nbnd=24, nspin=2, starting_magnetization(1)=0.4"
STANDARD = [
    benzene(),
    crystal("si64_gamma", ULTRASOFT_SILICON, DIAMOND, 2, SILICON_64, "gamma"),
    crystal("cu32_k", "Cu.pbe-kjpaw.UPF", FCC, 2, COPPER, "2 2 2 0 0 0"),
    crystal("pt8_soc", "Pt.rel-pz-n-rrkjus.UPF", ORIGIN, 2, PLATINUM, "4 4 4 0 0 0"),
    crystal("si216_gamma", SOFT_SILICON, DIAMOND, 3, SILICON_216, "gamma"),
]
FURTHER = [
    crystal("si64_shaken", ULTRASOFT_SILICON, DIAMOND, 2, SILICON_64, "gamma", shake=0.01),
    crystal("cu32_shaken", "Cu.pbe-kjpaw.UPF", FCC, 2, COPPER, "1\n0.25 0.25 0.25 1", shake=0.01),
    crystal(
        "fe_dense_k",
        "Fe.pbe-spn-rrkjus_psl.0.2.1.UPF",
        ORIGIN,
        1,
        f"{IRON}, occupations='tetrahedra_opt'",
        "12 12 12 0 0 0",
    ),
]
CASES = {system.name: system for system in STANDARD + FURTHER}
SILICON = f"ibrav=1, celldm(1)={SILICON_CUBE}, ecutwfc=16", {"Si": SOFT_SILICON}, listed_atoms("Si", DIAMOND)
# Short hoppings, and a cutoff at which pw.x's bands are smooth in k
HYDROGEN = "ibrav=1, celldm(1)=6, ecutwfc=60", {"H": "H.pz-vbc.UPF"}, "H 0 0 0; H 0.135 0.135 0.135"
# A cube, the bands of its run, and the states that the supercell keeps for each cube
SOLIDS = {
    "si": (System("cube", *SILICON, "4 4 4 1 1 1"), 26, 19.2),
    "h": (System("cube", *HYDROGEN, "4 4 4 1 1 1"), 2, 1),
}


def write_job(folder: Path, prefix: str) -> None:
    """projwfc.in marks a finished case."""
    job = f"&PROJWFC prefix='{prefix}', outdir='out', filproj='proj', DeltaE=0.02 /\n"
    (folder / "projwfc.in").write_text(job)


def prepare(case: str, work: Path, pseudos: list[Path]) -> Path:
    """The folder of a finished pw.x run with its projwfc.in, for one of CASES or for a folder with both inputs."""
    folder = work / (case if case in CASES else Path(case).resolve().name)
    if (folder / "projwfc.in").exists():
        return folder
    if case in CASES:
        run_pw(CASES[case].text(), folder, "pw", pseudos)
        write_job(folder, case)
    else:
        run_pw(Path(case, "pw.in").read_text(), folder, "pw", pseudos)
        (folder / "projwfc.in").write_text(Path(case, "projwfc.in").read_text())
    return folder


def prepare_supercell(solid: str, n: int, work: Path) -> Path:
    """n³ cubes of one of SOLIDS at gamma, with converged bands: made from one cube on a grid of n x n x n."""
    cube, bands, kept = SOLIDS[solid]
    folder = work / f"{solid}{len(cube.atoms.split(';')) * n**3}_folded"
    if not (folder / "projwfc.in").exists():
        run_pw(cube.text(), folder, "scf", [])
        run_pw(cube.text("nscf", f"{n} {n} {n} 0 0 0", f"nbnd={bands}, nosym=.true."), folder, "nscf", [])
        write_supercell(folder / "out/cube.save", folder / f"out/{solid}.save", round(kept * n**3))
        write_job(folder, solid)
    return folder
