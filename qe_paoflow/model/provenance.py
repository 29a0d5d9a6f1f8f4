"""Where a model came from."""

from dataclasses import dataclass, field
from enum import Enum

from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.run_facts import RunFacts
from qe_paoflow.model.window import Window
from qe_paoflow.support.arrays import Real


class Origin(Enum):
    """What a model was made from."""

    PW = "pw.x"
    WANNIER90 = "Wannier90"
    HOPPINGS = "hoppings"  # given by hand, so there is nothing that it approximates


@dataclass(frozen=True, eq=False)
class OffGridBands:
    """pw.x's bands at the k-points that it gave no weight."""

    kpoints: Real  # [k, 3], crystal
    energies: Real  # [spin, k, band]


@dataclass(frozen=True, eq=False)
class Provenance:
    """What is known of a model only from the way in which it was made."""

    window: Window
    settings: ModelSettings = field(default_factory=ModelSettings)  # those that repeat it, with nothing left to choose
    kept: tuple[int, int] = (0, 0)  # the least and the most of pw.x's states that went in at one k-point
    off_grid: OffGridBands | None = None
    occupations: Real | None = None  # [spin, orbital], the electrons in each orbital of a small model
    caveats: tuple[tuple[str, str], ...] = ()  # the cause and the cure of each warning that its users must repeat
    origin: Origin = Origin.PW
    run_facts: RunFacts | None = None  # None in old files, and if the origin is not pw.x
