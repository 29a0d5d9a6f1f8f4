"""Writing inputs for the installed Quantum ESPRESSO, and running it. Shared by the tools and the live tests."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

PACKAGED_PSEUDOS = Path("/usr/share/espresso/pseudo")
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
COLD = "occupations='smearing', smearing='mv', degauss=0.02"
QE_PAOFLOW = [sys.executable, "-m", "qe_paoflow"]


@dataclass(frozen=True)
class System:
    """A pw.x calculation."""

    name: str
    settings: str  # of &SYSTEM, without nat and ntyp
    species: dict[str, str]  # label -> pseudopotential file
    atoms: str  # "label x y z" in crystal coordinates, separated by ;
    kpoints: str  # "n1 n2 n3 s1 s2 s3", "gamma", or the lines of a crystal list
    cards: str = ""
    electrons: str = "conv_thr=1d-10"

    def text(self, calculation: str = "scf", kpoints: str = "", extra: str = "") -> str:
        atoms, kpoints = [atom.strip() for atom in self.atoms.split(";")], kpoints or self.kpoints
        card = "gamma" if kpoints == "gamma" else f"{'crystal' if chr(10) in kpoints else 'automatic'}\n{kpoints}"
        return "\n".join(
            [
                f"&CONTROL\n calculation='{calculation}', prefix='{self.name}', outdir='out', pseudo_dir='pseudo'\n/",
                f"&SYSTEM\n nat={len(atoms)}, ntyp={len(self.species)}\n {self.settings}\n {extra}\n/",
                f"&ELECTRONS\n mixing_beta=0.4, diago_full_acc=.true., {self.electrons}\n/",
                "ATOMIC_SPECIES",
                *(f"{label} 1.0 {file}" for label, file in self.species.items()),
                "ATOMIC_POSITIONS crystal",
                *atoms,
                f"K_POINTS {card}\n{self.cards}\n",
            ]
        )


@cache
def pw_version() -> tuple[int, int]:
    """The version of the pw.x on the PATH, such as (7, 5)."""
    with tempfile.TemporaryDirectory() as folder:  # with no input it prints its banner, and leaves a file CRASH
        banner = subprocess.run(["pw.x"], input="", capture_output=True, text=True, cwd=folder).stdout
    major, minor = re.search(r"PWSCF v\.(\d+)\.(\d+)", banner).groups()
    return int(major), int(minor)


def with_hubbard(system: System, shell: str, u: float) -> System:
    """The system with a Hubbard U in eV on a shell of its first species, such as Fe-3d. QE 7.1 changed the syntax."""
    if pw_version() >= (7, 1):
        return replace(system, cards=f"{system.cards}\nHUBBARD atomic\nU {shell} {u}")
    return replace(system, settings=f"{system.settings}, lda_plus_u=.true., Hubbard_U(1)={u}")


def listed(points: Sequence[Sequence[float]]) -> str:
    """Crystal k-points as the lines of a K_POINTS card."""
    return "\n".join([str(len(points)), *(f"{x:.10f} {y:.10f} {z:.10f} 1" for x, y, z in points)])


def run(program: str | Sequence[str], text: str, folder: Path, name: str) -> str:
    """Run a program on one core with the input `name`.in, and return what it printed to `name`.out."""
    command = [program] if isinstance(program, str) else list(program)
    if not shutil.which(command[0]):
        sys.exit(f"{command[0]} is not on the PATH. Install it with: apt-get install quantum-espresso")
    folder.mkdir(parents=True, exist_ok=True)
    source, log = folder / f"{name}.in", folder / f"{name}.out"
    source.write_text(text)
    with source.open() as stdin, log.open("w") as stdout:
        done = subprocess.run(
            command, stdin=stdin, stdout=stdout, stderr=stdout, cwd=folder, env=os.environ | ONE_THREAD
        )
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed; {log} ends with\n{log.read_text()[-1000:]}")
    return log.read_text()


def run_pw(text: str, folder: Path, name: str, pseudo_folders: Iterable[Path]) -> str:
    """Run pw.x on an input whose pseudo_dir is ./pseudo, after copying there the files that it names."""
    (folder / "pseudo").mkdir(parents=True, exist_ok=True)
    for source in (PACKAGED_PSEUDOS, *pseudo_folders):
        for word in set(text.split()):
            if "/" not in word and (source / word).is_file():
                shutil.copyfile(source / word, folder / "pseudo" / word)
    return run("pw.x", text, folder, name)
