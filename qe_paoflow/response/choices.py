"""The choices for a response, checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from qe_paoflow.support import limits
from qe_paoflow.support.arguments import require, require_integer, require_number


def require_grid(grid: Sequence[int] | None, most: int) -> None:
    if grid is not None:
        cure = "Give three positive counts"
        require(isinstance(grid, Sequence | np.ndarray) and len(grid) == 3, "grid", grid, cure)
        for count in grid:
            require_integer("grid", count, cure, 1, most)
        limits.require_at_most(prod(map(int, grid)), most, "grid points", "grid", "Use a coarser one")


@dataclass(frozen=True)
class ResponseOptions:
    """See `compute_response`."""

    grid: Sequence[int] | None
    emin: float | None
    emax: float | None
    step: float
    width: float
    temperature: float | None
    tau: float
    processes: int

    def __post_init__(self) -> None:
        require_grid(self.grid, 100 * limits.GRID_POINTS)
        for name in ("emin", "emax"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), "Give an energy in eV")
        require_number("step", self.step, "Give a positive step in eV", 1e-6, 100)
        require_number("width", self.width, "Give a positive width in eV", 1e-6, 100)
        require_number("tau", self.tau, "Give a positive time in fs", 0, 1e12)
        if self.temperature is not None:
            require_number("temperature", self.temperature, "Give 0 to 10000 K", -1e-300, 10001)
        require_integer("processes", self.processes, "Give a positive count", 1, 4096)
