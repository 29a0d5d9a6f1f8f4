"""What the readers of pseudopotentials other than UPF share: their result, and Fortran's way of reading lines."""

import re
from dataclasses import dataclass, field

import numpy as np

from qe_paoflow.espresso.upf_markup import Charge, Function, Header
from qe_paoflow.files.text import parse_numbers
from qe_paoflow.orbitals.configuration import PERIODS
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real

NO_LABEL = "nX"  # what projwfc.x prints for the orbitals of these formats
# Fields of a fixed width may touch where the second is negative. An exponent of three digits has no letter.
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+|(?<=\d{7})[-+]\d{3}(?![\d.]))?")


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A pseudopotential that was read whole, in Rydberg and bohr. It has the methods of a UPF's Dialect."""

    element: str
    valence: float
    r: Real  # [point]
    steps: Real  # [point], dr/di
    orbitals: list[Function]
    projectors: list[Function]
    strengths: Real  # [projector, projector], D_ij
    local: Real  # [point], the local potential
    valence_charge: Real | None  # [point], 4π r² ρ
    core_density: Real  # [point], ρ
    augmentation: dict[tuple[int, int], Charge] = field(default_factory=dict)
    # For each pair of projectors, the radii [L] inside which Q is a polynomial, and its terms [L, n].
    pseudisation: dict[tuple[int, int], tuple[Real, Real]] = field(default_factory=dict)
    left_out_orbitals: bool = False  # whether pw.x may have counted orbitals that `orbitals` lacks

    @property
    def header(self) -> Header:
        """The kind and the sizes. None of these formats is PAW."""
        return Header(
            element=self.element,
            valence=self.valence,
            mesh=len(self.r),
            orbitals=len(self.orbitals),
            projectors=len(self.projectors),
            augmented=bool(self.augmentation),
            paw=False,
            relativistic=any(projector.j for projector in self.projectors),
        )

    def read_orbitals(self) -> list[Function]:
        """Return the orbitals χ."""
        return self.orbitals

    def read_projectors(self) -> list[Function]:
        """Return the projectors β."""
        return self.projectors

    def read_strengths(self) -> Real:
        """Return D_ij as [projector, projector], in Ry."""
        return self.strengths

    def read_charges(self, pairs: list[tuple[int, int]]) -> list[Charge]:
        """Return the L = 0 augmentation function of each of these pairs of projectors."""
        return [self.augmentation[pair] for pair in pairs]


class Records:
    """Text read as Fortran reads it: each read starts on a new line, and drops what is left of its last one.

    A text that ends early or is no number raises ValueError.
    """

    def __init__(self, text: str) -> None:
        self.lines = iter(text.split("\n"))

    def read_line(self) -> str:
        """Return the next line."""
        for line in self.lines:
            return line
        raise ValueError("it ends early")

    def read_reals(self, count: int) -> Real:
        """Return the next `count` numbers, from as many lines as they take."""
        words: list[str] = []
        while len(words) < count:
            words += NUMBER.findall(self.read_line())
        return parse_numbers(" ".join(words), count)

    def read_integers(self, count: int) -> list[int]:
        """Return the next `count` numbers as integers."""
        return [int(value) for value in self.read_reals(count)]

    def read_columns(self, *widths: int) -> Real:
        """Return the numbers in fields of these widths on the next line. Such fields may touch."""
        line = self.read_line()
        fields = [line[end - width : end] for end, width in zip(np.cumsum(widths), widths, strict=True)]
        return parse_numbers(" ".join(fields), len(widths))


def check_size(value: float, what: str, most: int = limits.RADIAL_FUNCTIONS) -> int:
    """Return a size from the file as an integer. One past the limit is refused before anything is allocated."""
    if not 0 <= value <= most:
        raise ValueError(f"it has {value:g} {what}, and the limit is {most}")
    return int(value)


def element_symbol(z: float) -> str:
    """Return the symbol of the element with this atomic number."""
    symbols = PERIODS.split()
    if not 1 <= round(z) <= len(symbols):
        raise ValueError(f"no element has the atomic number {z:g}")
    return symbols[round(z) - 1]


def make_logarithmic_mesh(start: float, step: float, z: float, count: float) -> tuple[Real, Real]:
    """Return the mesh r_i = exp(start + i step) / z in bohr, and dr/di."""
    if not (z > 0 and step > 0 and abs(start) + step * count < 100):
        raise ValueError("its radial mesh is absurd")
    indices = np.arange(check_size(count, "mesh points", limits.RADIAL_POINTS))
    r = np.exp(start + step * indices) / z
    return r, step * r
