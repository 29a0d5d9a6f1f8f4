"""The runs of pw.x behind the figures of docs/topology.md and docs/surfaces.md.

    tools/python tools/topology_runs.py FOLDER [NAME ...]

makes FOLDER/NAME_model.h5 for each name, or for all. Bi2Se3 takes about six minutes of one core, and the others under
one. The pseudopotentials and cutoffs are those of the tests: enough for the order of the bands, and not for research.
"""

from __future__ import annotations

import sys
from pathlib import Path

import pseudos
from espresso import System, run_pw

import qe_paoflow

SPIN_ORBIT = "noncolin=.true., lspinorb=.true."
SMEARED = "occupations='smearing', degauss=0.01"
LOOSE = "conv_thr=1d-7"
BISMUTH = {"Bi": "Bi.rel-nc.UPF"}

# name: the scf run, and the grid and the bands of the nscf run
RUNS = {
    # The primitive rhombohedral cell of a = 4.138 Å and c = 28.64 Å
    "bi2se3": (
        System(
            "bi2se3",
            f"ibrav=5, A=9.841, cosAB=0.91160, ecutwfc=16, {SPIN_ORBIT}",
            BISMUTH | {"Se": "Se.rel-nc.UPF"},
            "Se 0 0 0; Se 0.206 0.206 0.206; Se -0.206 -0.206 -0.206; Bi 0.399 0.399 0.399; Bi -0.399 -0.399 -0.399",
            "4 4 4 1 1 1",
            electrons=LOOSE,
        ),
        "6 6 6 0 0 0",
        64,
    ),
    "bilayer": (
        System(
            "bilayer",
            f"ibrav=4, A=4.33, C=9.0, ecutwfc=10, {SPIN_ORBIT}, {SMEARED}",
            BISMUTH,
            "Bi 0.3333333333 0.6666666667 0.0967; Bi 0.6666666667 0.3333333333 -0.0967",
            "3 3 1 0 0 0",
            electrons=LOOSE,
        ),
        "9 9 1 0 0 0",
        24,
    ),
    "bismuth": (
        System(
            "bismuth",
            f"ibrav=5, A=4.746, cosAB=0.54127, ecutwfc=14, {SPIN_ORBIT}, {SMEARED}",
            BISMUTH,
            "Bi 0.234 0.234 0.234; Bi -0.234 -0.234 -0.234",
            "4 4 4 1 1 1",
            electrons=LOOSE,
        ),
        "8 8 8 0 0 0",
        28,
    ),
    "graphene": (
        System(
            "graphene",
            f"ibrav=4, A=2.46, C=8.0, ecutwfc=30, {SMEARED}",
            {"C": "C.nc.UPF"},
            "C 0.3333333333 0.6666666667 0; C 0.6666666667 0.3333333333 0",
            "6 6 1 0 0 0",
            electrons=LOOSE,
        ),
        "10 10 1 0 0 0",  # without K
        18,
    ),
}


def make_model(name: str, folder: Path) -> Path:
    """Run pw.x and build the model with default settings, unless its file is there already. Return that file."""
    path = folder / f"{name}_model.h5"
    if not path.exists():
        system, grid, bands = RUNS[name]
        generated = folder / "ld1"
        pseudos.make([file.removesuffix(".UPF") for file in system.species.values()], generated, generated)
        run_pw(system.text(), folder / name, "scf", [generated])
        run_pw(system.text("nscf", grid, f"nbnd={bands}"), folder / name, "nscf", [generated])
        projections = qe_paoflow.project(folder / name / "out" / f"{name}.save")
        qe_paoflow.save_model(qe_paoflow.build_hamiltonian(projections), path)
    return path


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(RUNS):
        sys.exit(f"{__doc__}\nThe names are {', '.join(RUNS)}.")
    for chosen in sys.argv[2:] or RUNS:
        print(make_model(chosen, Path(sys.argv[1])))
