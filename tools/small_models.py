#!/usr/bin/env python3
"""Measure small models against pw.x at k-points off the grid, beside Wannier90 on the same wavefunctions.

Each MATERIAL is a name from small_materials.py (default: all). --pseudo names a folder of the SSSP library.
"""

import shutil
from pathlib import Path

from espresso import listed, run, run_pw
from small_materials import MATERIALS, TANTALUM, Material


def prepare(material: Material, work: Path, pseudos: list[Path]) -> Path:
    """A self-consistent run, 30 points off the grid, and the grid."""
    system, bands = material.system, f"nbnd={material.bands}"
    folder, sampled = work / system.name, [n != "1" for n in material.grid.split()]
    if not (folder / "done").exists():
        if "Ta" in system.species:
            run("ld1.x", TANTALUM, folder / "pseudo", "ld1")
        points = [[(0.5 + n * 1.2207440846 ** -(i + 1)) % 1 * sampled[i] for i in range(3)] for n in range(1, 31)]
        run_pw(system.text(), folder, "scf", pseudos)
        run_pw(system.text("bands", listed(points), bands), folder, "check", [])
        shutil.copy(folder / f"out/{system.name}.save/data-file-schema.xml", folder / "check.xml")
        run_pw(system.text("nscf", f"{material.grid} 0 0 0", bands), folder, "grid", [])
        (folder / "done").touch()
    return folder
