"""The survey's elements and simple compounds, made from structure prototypes with any folder of pseudopotentials.

The constants of the method may be tuned on TUNING. HELD_OUT has the same kinds, and is only ever reported.
"""

from __future__ import annotations

import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from espresso import COLD, System, listed

SPACING = 0.2  # 1/Å between the k-points of the grid
SCF_SPACING = 0.45  # 1/Å, for the self-consistent run
CHECK_POINTS = 30  # k-points off the grid
FCC = np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2
BCC = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]]) / 2
A, B = (1 / 3, 2 / 3), (2 / 3, 1 / 3)


def prototype(name: str, a: float, c: float = 0.0, u: float = 0.0) -> tuple[np.ndarray, list[tuple]]:
    """Return the cell in Å, and (index of the element, x, y, z) in crystal coordinates for each atom."""
    hexagonal = np.array([[a, 0, 0], [-a / 2, a * 3**0.5 / 2, 0], [0, 0, c]])
    rhombohedral = np.array([[2, 1, 1], [-1, 1, 1], [-1, -2, 1]]) / 3 @ hexagonal
    origin, middle, quarter = (0, 0, 0), (0.5, 0.5, 0.5), (0.25, 0.25, 0.25)
    return {
        "sc": (a * np.eye(3), [(0, *origin)]),
        "fcc": (a * FCC, [(0, *origin)]),
        "bcc": (a * BCC, [(0, *origin)]),
        "hcp": (hexagonal, [(0, *A, 0.25), (0, *B, 0.75)]),
        "diamond": (a * FCC, [(0, *origin), (0, *quarter)]),
        "arsenic": (rhombohedral, [(0, u, u, u), (0, -u, -u, -u)]),
        "zincblende": (a * FCC, [(0, *origin), (1, *quarter)]),
        "rocksalt": (a * FCC, [(0, *origin), (1, *middle)]),
        "CsCl": (a * np.eye(3), [(0, *origin), (1, *middle)]),
        "fluorite": (a * FCC, [(0, *origin), (1, *quarter), (1, 0.75, 0.75, 0.75)]),
        "antifluorite": (a * FCC, [(1, *origin), (0, *quarter), (0, 0.75, 0.75, 0.75)]),
        "AlB2": (hexagonal, [(0, *origin), (1, *A, 0.5), (1, *B, 0.5)]),
        "anti-CdCl2": (rhombohedral, [(1, *origin), (0, u, u, u), (0, -u, -u, -u)]),
        "honeycomb layer": (hexagonal, [(0, *A, 0), (-1, *B, 0)]),
        "triangular layer": (hexagonal, [(0, *origin)]),
    }[name]


def pseudopotential(element: str, folder: Path) -> Path:
    """Return the first UPF file in the folder whose name starts with the element's symbol."""
    for file in sorted(folder.iterdir()):
        if re.fullmatch(rf"{element}([^a-z].*)?\.upf", file.name, re.IGNORECASE):
            return file
    sys.exit(f"{folder} has no pseudopotential for {element}")


@dataclass(frozen=True)
class Material:
    name: str  # the formula
    kind: str
    prototype: str
    lengths: tuple[float, ...]  # a and c in Å, and the internal parameter
    cutoff: float = 40  # Ry
    metal: bool = False
    moment: float = 0  # starting_magnetization

    def inputs(self, pseudos: Path, strain: float = 0.0) -> dict[str, str]:
        """Return pw.x's inputs for the density, for points off the grid, and for the grid."""
        elements = re.findall("[A-Z][a-z]?", self.name.split("-")[0])
        cell, sites = prototype(self.prototype, *self.lengths)
        files = {element: pseudopotential(element, pseudos) for element in elements}
        texts = {element: file.read_text(errors="replace") for element, file in files.items()}
        # nbnd is the occupied bands, and 6 more, and 6 more for each atom.
        bands = int(np.ceil(sum(_valence(texts[elements[site[0]]]) for site in sites) / 2)) + 6 + 6 * len(sites)
        dual = 6 if any("<PP_Q" in text for text in texts.values()) else 4
        settings = f"ibrav=0, ecutwfc={self.cutoff}, ecutrho={dual * self.cutoff}, input_dft='pbe'"
        if self.metal:
            settings += f", {COLD}"
        if self.moment:
            settings += f", nspin=2, starting_magnetization(1)={self.moment}"

        def grid(spacing: float) -> str:
            """Return the K_POINTS line of a grid whose points are at most `spacing` apart, in 1/Å."""
            counts = np.ceil(2 * np.pi * np.linalg.norm(np.linalg.inv(cell), axis=0) / spacing).astype(int)
            return f"{counts[0]} {counts[1]} {1 if 'layer' in self.prototype else counts[2]} 0 0 0"

        system = System(
            self.name,
            settings,
            {element: file.name for element, file in files.items()},
            "; ".join(f"{elements[index]} {x:.12f} {y:.12f} {z:.12f}" for index, x, y, z in sites),
            grid(SCF_SPACING),
            "CELL_PARAMETERS angstrom\n" + "\n".join(f"{x:.12f} {y:.12f} {z:.12f}" for x, y, z in cell * (1 + strain)),
            "conv_thr=1d-6, diago_david_ndim=4",
        )
        # A low-discrepancy sequence from the powers of the root of x⁴ = x + 1.
        points = (0.5 + np.outer(np.arange(1, CHECK_POINTS + 1), 1.2207440846 ** -np.arange(1.0, 4))) % 1
        points = (points - np.round(points)) * [1, 1, "layer" not in self.prototype]
        fixed = replace(system, electrons="diago_thr_init=5d-8, diago_david_ndim=4")
        return {
            "1.scf": system.text(),
            "2.check": fixed.text("bands", listed(points), f"nbnd={bands - 4 * len(sites)}"),
            "3.grid": fixed.text("nscf", grid(SPACING), f"nbnd={bands}"),
        }


def _valence(upf: str) -> float:
    """Return the number of valence electrons in the text of a UPF file."""
    found = re.search(r'z_valence\s*=\s*"\s*([^"]+)"', upf) or re.search(r"(\S+)\s+Z valence", upf)
    return float(found.group(1))


def _metal(name: str, kind: str, structure: str, *lengths: float, cutoff: float = 40, moment: float = 0) -> Material:
    """Return a material that is run with smearing."""
    return Material(name, kind, structure, lengths, cutoff, True, moment)


def _gapped(name: str, kind: str, structure: str, *lengths: float, cutoff: float = 40) -> Material:
    """Return a material that is run with fixed occupations."""
    return Material(name, kind, structure, lengths, cutoff)


# Each line is a material for tuning and one of its kind that is held out. The cheapest come first.
# fmt: off
PAIRS = [
    (_metal("Al", "sp metal", "fcc", 4.04, cutoff=30), _metal("Pb", "sp metal", "fcc", 5.03)),
    (_metal("Li", "alkali", "bcc", 3.44), _metal("Na", "alkali", "bcc", 4.20)),
    (_metal("W", "5d metal", "bcc", 3.18), _metal("Ta", "5d metal", "bcc", 3.32)),
    (_gapped("Ar", "rare gas", "fcc", 5.30, cutoff=50), _gapped("Ne", "rare gas", "fcc", 4.46, cutoff=55)),
    (_metal("Cu", "3d, 4d metal", "fcc", 3.63, cutoff=45), _metal("V", "3d, 4d metal", "bcc", 3.00)),
    (_gapped("Si", "covalent", "diamond", 5.47, cutoff=30), _gapped("C", "covalent", "diamond", 3.57)),
    (_metal("Ca", "alkaline earth", "fcc", 5.53, cutoff=32), _metal("Ba", "alkaline earth", "bcc", 5.03, cutoff=32)),
    (_metal("Ir", "5d metal", "fcc", 3.87), _metal("Pt", "5d metal", "fcc", 3.97)),
    (_metal("K", "alkali", "bcc", 5.28, cutoff=45), _metal("Cs", "alkali", "bcc", 6.16, cutoff=30)),
    (_metal("Ce", "f metal", "fcc", 4.72), _metal("La", "f metal", "fcc", 5.29)),
    (_gapped("Xe", "rare gas", "fcc", 6.20, cutoff=55), _gapped("Kr", "rare gas", "fcc", 5.70, cutoff=45)),
    (_gapped("LiH", "ionic", "rocksalt", 4.02), _gapped("LiF", "ionic", "rocksalt", 4.07, cutoff=45)),
    (_gapped("BaO", "heavy oxide", "rocksalt", 5.59), _gapped("SrO", "heavy oxide", "rocksalt", 5.20)),
    (_metal("Bi", "semimetal", "arsenic", 4.55, 11.86, 0.234, cutoff=30),
     _metal("Sb", "semimetal", "arsenic", 4.31, 11.27, 0.2335, cutoff=30)),
    (_metal("C-layer", "layer", "honeycomb layer", 2.46, 12),
     _gapped("BN-layer", "layer", "honeycomb layer", 2.51, 12)),
    (_metal("Nb", "3d, 4d metal", "bcc", 3.31), _metal("Ag", "3d, 4d metal", "fcc", 4.15, cutoff=50)),
    (_gapped("NaCl", "ionic", "rocksalt", 5.69), _gapped("CsCl", "ionic", "CsCl", 4.20, cutoff=32)),
    (_metal("Mg", "alkaline earth", "hcp", 3.19, 5.18, cutoff=25),
     _metal("Be", "alkaline earth", "hcp", 2.26, 3.57, cutoff=35)),
    (_metal("Yb", "f metal", "fcc", 5.45, cutoff=45), _metal("Th", "f metal", "fcc", 5.05, cutoff=45)),
    (_gapped("GaAs", "covalent", "zincblende", 5.65), _gapped("ZnS", "covalent", "zincblende", 5.45)),
    (_metal("Fe", "magnet", "bcc", 2.83, cutoff=60, moment=0.3),
     _metal("Ni", "magnet", "fcc", 3.52, cutoff=45, moment=0.1)),
    (_metal("TiC", "metallic compound", "rocksalt", 4.33), _metal("NiAl", "metallic compound", "CsCl", 2.89)),
    (_metal("Ca2N", "electride", "anti-CdCl2", 3.61, 19.0, 0.268, cutoff=35),
     _metal("Y2C", "electride", "anti-CdCl2", 3.62, 18.0, 0.259, cutoff=35)),
    (_metal("Au", "5d metal", "fcc", 4.16, cutoff=45), _metal("Hf", "5d metal", "bcc", 3.54, cutoff=50)),
    (_metal("Sn", "semimetal", "diamond", 6.65, cutoff=30), _metal("In", "sp metal", "fcc", 4.79)),
    (_gapped("MgO", "ionic", "rocksalt", 4.25), _gapped("Li2O", "ionic", "antifluorite", 4.63)),
    (_metal("Al-layer", "layer", "triangular layer", 2.70, 12, cutoff=25),
     _metal("Mg-layer", "layer", "triangular layer", 3.10, 13, cutoff=25)),
    (_gapped("PbTe", "narrow gap", "rocksalt", 6.56, cutoff=32),
     _gapped("Mg2Si", "narrow gap", "antifluorite", 6.36, cutoff=25)),
    (_gapped("BP", "covalent", "zincblende", 4.55, cutoff=32),
     _gapped("AlAs", "covalent", "zincblende", 5.73, cutoff=30)),
    (_metal("MgB2", "metallic compound", "AlB2", 3.08, 3.52, cutoff=30),
     _metal("ZrN", "metallic compound", "rocksalt", 4.59)),
    (_gapped("ZrO2", "heavy oxide", "fluorite", 5.12), _metal("CdO", "heavy oxide", "rocksalt", 4.77)),
]
# fmt: on
TUNING, HELD_OUT = ({material.name: material for material in half} for half in zip(*PAIRS, strict=True))
