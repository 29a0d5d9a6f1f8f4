"""A pseudopotential that is not a UPF file, once read; and Fortran's way of reading the older formats."""

import re
from dataclasses import dataclass, field

import numpy as np

from qe_paoflow.espresso.upf_markup import Charge, Function, Header
from qe_paoflow.files.text import numbers
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real

NO_LABEL = "nX"  # what projwfc.x prints for the orbitals of these formats
# Fields of a fixed width may touch where the second is negative. An exponent of three digits has no letter.
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+|(?<=\d{7})[-+]\d{3}(?![\d.]))?")


@dataclass(frozen=True, eq=False)
class Tabulated:
    """In Rydberg and bohr, with the methods of a UPF's Dialect."""

    element: str
    valence: float
    r: Real  # [point]
    steps: Real  # [point], dr/di
    chi: list[Function]
    beta: list[Function]
    couplings: Real  # [projector, projector], D_ij
    local: Real  # [point]
    valence_charge: Real | None  # [point], 4π r² ρ
    core_density: Real  # [point]
    augmentation: dict[tuple[int, int], Charge] = field(default_factory=dict)
    inner: dict[tuple[int, int], tuple[Real, Real]] = field(default_factory=dict)  # Q's radii [L], terms [L, n]
    left_out_orbitals: bool = False  # whether pw.x may have counted orbitals that `chi` lacks

    @property
    def header(self) -> Header:
        sizes, relativistic = (len(self.r), len(self.chi), len(self.beta)), any(f.j for f in self.beta)
        return Header(self.element, self.valence, *sizes, bool(self.augmentation), False, relativistic)

    def orbitals(self) -> list[Function]:
        return self.chi

    def projectors(self) -> list[Function]:
        return self.beta

    def strengths(self) -> Real:
        return self.couplings

    def charges(self, pairs: list[tuple[int, int]]) -> list[Charge]:
        return [self.augmentation[pair] for pair in pairs]


class Records:
    """Lines of text. Each read starts on a new line and drops what is left of its last one. Raises ValueError."""

    def __init__(self, text: str) -> None:
        self.lines = iter(text.split("\n"))

    def line(self) -> str:
        if (line := next(self.lines, None)) is None:
            raise ValueError("it ends early")
        return line

    def reals(self, count: int) -> Real:
        words: list[str] = []
        while len(words) < count:
            words += NUMBER.findall(self.line())
        return numbers(" ".join(words), count)

    def integers(self, count: int) -> list[int]:
        return [int(value) for value in self.reals(count)]

    def columns(self, *widths: int) -> Real:
        """Fields that may touch whatever their signs."""
        line, ends = self.line(), np.cumsum(widths)
        return numbers(" ".join(line[end - width : end] for end, width in zip(ends, widths, strict=True)), len(widths))


def counted(value: float, what: str, most: int = limits.RADIAL_FUNCTIONS) -> int:
    """A size from the file, before anything of that size is allocated."""
    if not 0 <= value <= most:
        raise ValueError(f"it has {value:g} {what}, and the limit is {most}")
    return int(value)


def logarithmic_mesh(start: float, step: float, z: float, count: float) -> tuple[Real, Real]:
    """r_i = exp(start + i step) / z, and dr/di."""
    if not (z > 0 and step > 0 and abs(start) + step * count < 100):
        raise ValueError("its radial mesh is absurd")
    r = np.exp(start + step * np.arange(counted(count, "mesh points", limits.RADIAL_POINTS))) / z
    return r, step * r


def padded(values: Real, count: int) -> Real:
    return np.concatenate([values, np.zeros(count - len(values))])


def shell_to_density(charge: Real, r: Real) -> Real:
    """ρ from 4π r² ρ."""
    return np.divide(charge, 4 * np.pi * r**2, out=np.zeros(len(r)), where=r > 0)
