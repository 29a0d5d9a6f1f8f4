#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Remake the pictures of docs/pictures.md and docs/unfolding.md by running their commands, and silicon.png.

It needs pw.x and ld1.x with their packaged pseudopotentials, and about five minutes on one core. The runs stay in
the work folder and are used again.
"""

import argparse
import re
import shlex
import shutil
import subprocess
from math import sqrt
from pathlib import Path

import pseudos
from espresso import COLD, QE_PAOFLOW, System, run, run_pw

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "reference_data"
IMAGES = ROOT / "docs/images"
PAGES = ("pictures.md", "unfolding.md")
LINE = "K_POINTS tpiba_b\n3\n-0.6666667 0 0 150 ! -K\n0 0 0 150 ! G\n0.6666667 0 0 1 ! K\n"
HEAVY_FILES = {element: f"{element}.rel-us.UPF" for element in ("Sb", "Bi")}


def silicon_slab() -> System:
    """Return four bilayers of Si(111), with hydrogen under them and the top bare."""
    bond = 10.2 * sqrt(3) / 4  # bohr
    height = 38.0  # of the cell
    atoms = [("H", 0, 0.0)]  # the element, the stacking site (0, 1 or 2 for A, B or C), and the height
    for bilayer in range(4):
        z = 2.85 + bilayer * 4 * bond / 3
        atoms += [("Si", bilayer % 3, z), ("Si", (bilayer + 1) % 3, z + bond / 3)]
    lines = [f"{label} {n / 3:.10f} {2 * n / 3 % 1:.10f} {0.1 + z / height:.10f}" for label, n, z in atoms]
    a = 10.2 / sqrt(2)
    settings = f"ibrav=4, celldm(1)={a:.8f}, celldm(3)={height / a:.8f}, ecutwfc=12, nbnd=36, {COLD}"
    species = {"Si": "Si.nc.UPF", "H": "H.nc.UPF"}
    return System("slab", settings, species, "; ".join(lines), "9 9 1 0 0 0", electrons="conv_thr=1d-6")


def silicon_supercell(name: str, first: str | None) -> System:
    """Return 2x2x2 primitive cells of silicon, with the first atom replaced or missing."""
    sites = [[(n + s) / 2 for n in (i, j, k)] for i in (0, 1) for j in (0, 1) for k in (0, 1) for s in (0, 0.25)]
    labels = [first, *["Si"] * 15]
    lines = [f"{label} {x} {y} {z}" for label, (x, y, z) in zip(labels, sites, strict=True) if label]
    species = {label: f"{label}.nc.UPF" for label in ("Si", first) if label}
    settings = f"ibrav=2, celldm(1)=20.4, ecutwfc=10, nbnd=64, {COLD}"
    return System(name, settings, species, "; ".join(lines), "4 4 4 0 0 0", electrons="conv_thr=1d-7")


SYSTEMS = [
    silicon_supercell("vacancy", None),
    System(
        "tio",
        f"ibrav=2, celldm(1)=7.9, ecutwfc=25, ecutrho=200, nbnd=22, {COLD}",
        {"Ti": "Ti.pz-sp-van_ak.UPF", "O": "O.pz-rrkjus.UPF"},
        "Ti 0 0 0; O 0.5 0.5 0.5",
        "8 8 8 0 0 0",
        electrons="conv_thr=1d-7",
    ),
    System(
        "bisb",
        "ibrav=4, celldm(1)=8.0, celldm(3)=2.8, ecutwfc=12, ecutrho=60, nbnd=28, noncolin=.true., lspinorb=.true.",
        HEAVY_FILES,
        "Bi 0.3333333333 0.6666666667 0.57; Sb 0.6666666667 0.3333333333 0.43",
        "9 9 1 0 0 0",
        electrons="conv_thr=1d-7",
    ),
    silicon_slab(),
]


def prepare(system: System, work: Path) -> None:
    """Run pw.x and build the model, unless that is done."""
    if not (work / "out" / f"{system.name}.save/data-file-schema.xml").exists():
        if system.species == HEAVY_FILES:
            pseudos.make([file.removesuffix(".UPF") for file in HEAVY_FILES.values()], work / "ld1", work / "ld1")
        run_pw(system.text(), work, system.name, [DATA / "pseudo", work / "ld1"])
    if not (work / f"{system.name}_model.h5").exists():
        job = f"&PROJWFC prefix='{system.name}', outdir='out' /\n&PAOFLOW window=3 /\n"
        run(QE_PAOFLOW, job, work, f"{system.name}.proj")


def commands(name: str) -> list[list[str]]:
    """Return the arguments of each command in the manual that draws a picture of the system `name`."""
    text = "".join((ROOT / "docs" / page).read_text() for page in PAGES).replace("\\\n", "")
    lines = [shlex.split(line) for line in re.findall(r"^qe-paoflow (.*\.png)$", text, re.MULTILINE)]
    return [arguments for arguments in lines if Path(arguments[1]).stem == name]


def draw(arguments: list[str], work: Path) -> None:
    """Run a command whose last argument is its picture, and copy that into the manual."""
    subprocess.run([*QE_PAOFLOW, *arguments], cwd=work, check=True)
    shutil.copy(work / arguments[-1], IMAGES)


def main() -> None:
    """Remake the pictures of the systems that the command line names, or of all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder for the runs")
    parser.add_argument("names", nargs="*", help="only these of si, tio, bisb, slab and vacancy")
    options = parser.parse_args()
    work = options.work
    shutil.copytree(DATA / "si/out", work / "out", dirs_exist_ok=True)
    shutil.copy(DATA / "pseudo/Si.nc.UPF", work / "out/si.save")
    (work / "line.in").write_text(LINE)
    if not options.names or "si" in options.names:
        draw(["plot", "out/si.save", "--dpi", "150", "-o", "silicon.png"], work)
    for system in SYSTEMS:
        if not options.names or system.name in options.names:
            prepare(system, work)
            for arguments in commands(system.name):
                draw(arguments, work)


if __name__ == "__main__":
    main()
