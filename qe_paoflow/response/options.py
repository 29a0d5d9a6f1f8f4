"""The choices for a response, checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from qe_paoflow.support import limits
from qe_paoflow.support.arguments import require, require_integer, require_number
from qe_paoflow.support.errors import InputError

MOST_SETTINGS = 100  # temperatures or widths
MOST_DOPINGS = 1000


def require_grid(grid: Sequence[int] | None) -> None:
    """Refuse a grid that is not three positive counts, or that passes the limit on points."""
    if grid is None:
        return
    cure = "Give three positive counts"
    require(isinstance(grid, Sequence | np.ndarray) and np.shape(grid) == (3,), "grid", grid, cure)
    for count in grid:
        require_integer("grid", count, cure, 1)
    limits.require_at_most(prod(map(int, grid)), limits.GRID_POINTS, "grid points", "grid", "Use a coarser one")


def progress_function(progress: Callable[[float], None] | None) -> Callable[[float], None]:
    """Return the user's function of the fraction that is done, or one that does nothing."""
    require(progress is None or callable(progress), "progress", progress, "Give a function of the fraction done")
    return progress or (lambda fraction: None)


def number_list(name: str, given: Any, cure: str, above: float, below: float, most: int) -> tuple[float, ...]:
    """Return a user's argument, which is one number or several, as a tuple without repeats. None gives ().

    It is refused if it has more than `most` numbers, or one that is not strictly between `above` and `below`. The error
    names the argument by `name`, and gives `cure` as the advice.
    """
    if given is None:
        return ()
    is_list = isinstance(given, list | tuple | range) or (isinstance(given, np.ndarray) and given.ndim > 0)
    numbers = list(given) if is_list else [given]
    require(0 < len(numbers) <= most, name, given, f"Give 1 to {most} values")
    for number in numbers:
        require_number(name, number, cure, above, below)
    return tuple(dict.fromkeys(float(number) for number in numbers))


@dataclass(frozen=True)
class ResponseOptions:
    """The arguments of `compute_response` that the integrals read. An empty tuple stands for the default."""

    grid: Sequence[int] | None
    emin: float | None
    emax: float | None
    step: float
    widths: tuple[float, ...]
    temperatures: tuple[float, ...]
    tau: float
    dopings: tuple[float, ...]
    kappa_lattice: float | None
    tolerance: float
    time_limit: float
    processes: int

    def __post_init__(self) -> None:
        """Refuse values that are not possible."""
        require_grid(self.grid)
        if self.emin is not None:
            require_number("emin", self.emin, "Give an energy in eV")
        if self.emax is not None:
            require_number("emax", self.emax, "Give an energy in eV")
        if self.emin is not None and self.emax is not None and self.emin >= self.emax:
            raise InputError("emin", f"{self.emin:g} eV is not below emax, {self.emax:g} eV", "Change emin and emax")
        require_number("step", self.step, "Give a positive step in eV", 1e-6, 100)
        require_number("tau", self.tau, "Give a positive time in fs", 0, 1e12)
        if self.kappa_lattice is not None:
            require_number("kappa_lattice", self.kappa_lattice, "Give 0 or more, in W/(m K)", -1e-300, 1e6)
        require_number("tolerance", self.tolerance, "Give a fraction between 0 and 1, such as 0.02 for 2%", 0, 1)
        require_number("time_limit", self.time_limit, "Give a positive time in seconds", 0)
        require_integer("processes", self.processes, "Give a positive count", 1, 4096)
