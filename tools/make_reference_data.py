#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Remake reference_data/ with ld1.x, pw.x and projwfc.x of Debian's quantum-espresso package (6.7).

Name some cases to remake only those, with the pseudopotentials that are there.
"""

import shutil
import sys
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pseudos
from espresso import COLD, System, listed, run, run_pw

DATA = Path(__file__).resolve().parent.parent / "reference_data"
FULL = "filproj='proj', lwrite_overlaps=.true., DeltaE=0.25, degauss=0.03"
SPIN_ORBIT = "noncolin=.true., lspinorb=.true."
BOXES = "tdosinboxes=.true., n_proj_boxes=2, irmax(1,1)=6, irmin(3,2)=14, irmax(3,2)=3, DeltaE=0.25, degauss=0.03"
CORNERS = [(0.5, 0.5, 0.5), (0, 0, 0), (0.5, 0, 0.5), (0.5, 0.25, 0.75)]  # L, Γ, X, W


def path(steps: int) -> str:
    pairs = pairwise(CORNERS)
    points = [[p + (q - p) * n / steps for p, q in zip(a, b, strict=True)] for a, b in pairs for n in range(steps)]
    return listed([*points, CORNERS[-1]])


def silicon(name: str, pseudo: str, settings: str, kpoints: str = "2 2 2 0 0 0") -> System:
    species = {"Si": f"Si.{pseudo}.UPF"}
    return System(name, f"ibrav=2, celldm(1)=10.2, {settings}", species, "Si 0 0 0; Si 0.25 0.25 0.25", kpoints)


def carbide(name: str, silicon: str, carbon: str, settings: str) -> System:
    species = {"Si": f"Si.{silicon}.UPF", "C": f"C.{carbon}.UPF"}
    return System(name, f"ibrav=2, celldm(1)=8.2, {settings}", species, "Si 0 0 0; C 0.25 0.25 0.25", "2 2 2 0 0 0")


def iron(name: str, pseudo: str, settings: str, kpoints: str) -> System:
    settings = f"ibrav=3, celldm(1)=5.4, ecutwfc=24, ecutrho=160, starting_magnetization(1)=0.5, {settings}"
    return System(name, settings, {"Fe": f"Fe.{pseudo}.UPF"}, "Fe 0 0 0", kpoints)


def aluminium(name: str, method: str) -> System:
    settings = f"ibrav=2, celldm(1)=7.5, ecutwfc=10, nbnd=6, occupations='{method}'"
    return System(name, settings, {"Al": "Al.nc.UPF"}, "Al 0 0 0", "6 6 6 0 0 0")


SHIFTED = silicon("si_us_shifted", "us", "ecutwfc=10, ecutrho=60, nbnd=8", "2 2 2 1 1 1")
LISTED = listed([(a / 2, b / 2, c / 2) for a in (0, 1) for b in (0, 1) for c in (0, 1)])
CASES = [
    (silicon("si", "nc", "ecutwfc=16, nbnd=12", "8 8 8 0 0 0"), {"full": FULL}),
    (
        silicon("si_small", "nc", "ecutwfc=10, nbnd=8", "3 3 3 0 0 0"),
        {
            "defaults": "Emin=0, Emax=7",
            "cold": "ngauss=-1, degauss=0.03, DeltaE=0.25",
            "fermi": "ngauss=-99, degauss=0.02, DeltaE=0.25",
            "methfessel": "ngauss=1, degauss=0.04, DeltaE=0.25, Emin=-3, Emax=9, filpdos='mp'",
            "raw": "lsym=.false., filproj='proj'",
            "boxes": f"{BOXES}, filproj='boxes'",
        },
    ),
    (silicon("si_nosym", "nc", "ecutwfc=10, nbnd=8, nosym=.true., noinv=.true.", "3 3 3 0 0 0"), {}),
    (silicon("si_listed", "nc", "ecutwfc=10, nbnd=4, nosym=.true.", LISTED), {}),
    (silicon("si_path", "nc", "ecutwfc=10, nbnd=8"), {"resolved": "kresolveddos=.true., DeltaE=0.5, degauss=0.03"}),
    (SHIFTED, {"full": FULL}),
    (silicon("si_upf_v1", "v1", "ecutwfc=10, nbnd=8"), {"full": FULL}),
    (silicon("si_no_orbitals", "bare", "ecutwfc=10, nbnd=8"), {}),
    (silicon("si_averaged_j", "rel-nc", "ecutwfc=10, nbnd=8"), {"full": FULL}),
    (silicon("si_soc_paw", "rel-paw", f"ecutwfc=10, ecutrho=60, nbnd=16, {SPIN_ORBIT}"), {"full": FULL}),
    (carbide("sic_soc_mixed", "rel-nc", "nc", f"ecutwfc=16, nbnd=16, {SPIN_ORBIT}"), {"full": FULL}),
    (carbide("sic_paw_mixed", "us", "paw", "ecutwfc=20, ecutrho=120, nbnd=8"), {"full": FULL}),
    (carbide("sic_half_bare", "bare", "nc", "ecutwfc=16, nbnd=8"), {"full": FULL}),
    (
        System(
            "diamond_paw",
            "ibrav=2, celldm(1)=6.7, ecutwfc=20, ecutrho=120, nbnd=8",
            {"C": "C.paw.UPF"},
            "C 0 0 0; C 0.25 0.25 0.25",
            "2 2 2 0 0 0",
        ),
        {"pawproj": "pawproj=.true., DeltaE=0.25, degauss=0.03"},
    ),
    (
        System(
            "water_gamma",
            "ibrav=1, celldm(1)=9, ecutwfc=20, ecutrho=120, nbnd=6",
            {"O": "O.paw.UPF", "H": "H.nc.UPF"},
            "O 0 0 0; H 0.16 0 0.125; H -0.16 0 0.125",
            "gamma",
        ),
        {"full": FULL},
    ),
    (
        System(
            "o2_gamma_lsda",
            "ibrav=1, celldm(1)=9, ecutwfc=20, ecutrho=120, nbnd=8, nspin=2, tot_magnetization=2",
            {"O1": "O.us.UPF"},
            "O1 0 0 0.13; O1 0 0 -0.13",
            "gamma",
        ),
        {"full": FULL},
    ),
    (
        iron("fe_lsda", "us", f"{COLD}, nspin=2, nbnd=12", "4 4 4 0 0 0"),
        {"full": FULL, "file_smearing": "DeltaE=0.25"},
    ),
    (
        iron("fe_fixed_moment", "us", f"{COLD}, nspin=2, nbnd=9, tot_magnetization=2", "2 2 2 1 1 1"),
        {"full": FULL},
    ),
    (iron("fe_noncollinear", "us", f"{COLD}, noncolin=.true., angle1(1)=90, nbnd=18", "2 2 2 0 0 0"), {"full": FULL}),
    (
        iron("fe_soc", "rel-us", f"{COLD}, {SPIN_ORBIT}, nbnd=18", "3 3 3 0 0 0"),
        {"full": FULL, "lforcet": "lforcet=.true., lsym=.false., ef_0=12.0, filproj='eband'"},
    ),
    (aluminium("al_tetra", "tetrahedra_lin"), {"tetra": "DeltaE=0.25"}),
    (aluminium("al_tetra_opt", "tetrahedra_opt"), {"tetra": "DeltaE=0.25"}),
    (
        System(
            "ce_f_shell",
            f"ibrav=2, celldm(1)=9.2, ecutwfc=24, {COLD}, nbnd=12",
            {"Ce": "Ce.nc.UPF"},
            "Ce 0 0 0",
            "2 2 2 0 0 0",
            electrons="conv_thr=1d-8",
        ),
        {"full": FULL},
    ),
]


def make_case(system: System, runs: dict[str, str], work: Path) -> None:
    target, save = DATA / system.name, work / "out" / f"{system.name}.save"
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir()
    run_pw(system.text(), work, "pw", [DATA / "pseudo"])
    if system.name == "si_path":
        run_pw(system.text("bands", path(4)), work, "pw", [])
    unwanted = ["*.UPF", "paw.txt"] + ["charge-density.*"] * ("boxes" not in runs)
    shutil.copytree(save, target / save.relative_to(work), ignore=shutil.ignore_patterns(*unwanted))
    shutil.copy(work / "pw.in", target)
    for name, variables in runs.items():
        before, expected = set(work.iterdir()), target / "expected" / name
        expected.mkdir(parents=True)
        run("projwfc.x", f"&PROJWFC\n prefix='{system.name}', outdir='out'\n {variables}\n/\n", work, name)
        shutil.move(work / f"{name}.in", target)
        shutil.move(work / f"{name}.out", expected / "stdout")
        for file in [*(set(work.iterdir()) - before), *save.glob("atomic_proj.xml")]:
            if file.suffix == ".xml" and name not in ("full", "raw", "lforcet"):
                file.unlink()
            else:
                shutil.move(file, expected)
    if system.name == "si":  # the truth between the grid points
        run_pw(replace(system, electrons="conv_thr=1d-9").text("bands", path(14)), work, "bands", [])
        shutil.copy(save / "data-file-schema.xml", target / "bands.xml")
        shutil.copy(work / "bands.in", target)


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        if not names:
            pseudos.generate(DATA / "pseudo", Path(scratch, "ld1"))
        for system, runs in CASES:
            if not names or system.name in names:
                print(system.name, flush=True)
                make_case(system, runs, Path(scratch, system.name))


if __name__ == "__main__":
    main(sys.argv[1:])
