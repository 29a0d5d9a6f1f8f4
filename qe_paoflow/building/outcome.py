"""How good a construction is, told from the run alone."""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot

import numpy as np

from qe_paoflow.building.frame import Frame
from qe_paoflow.data.arrays import Complex, Real
from qe_paoflow.model.window import aligned, band_distance, largest_error

CLOSE = 0.01  # eV: this near to pw.x at every grid point is near enough


@dataclass(frozen=True, eq=False)
class Outcome:
    """A construction's bands and errors, in eV."""

    frame: Frame
    matrices: Complex  # [spin, k, orbital, orbital], symmetrised
    level: float  # up to which the errors count
    levels: Real  # [spin, k, band], its bands at the run's k-points
    probes: Real | None  # [spin, probe, band], its bands between them, if there is a grid
    on_grid: float  # η₂ at the run's k-points
    between: float  # η₂ that the longest hoppings cause between them

    @property
    def error(self) -> float:
        return hypot(self.on_grid, self.between)

    def error_beside(self, better: "Outcome") -> float:
        """A sharper estimate: the distance from the interpolator's bands, which stand in for pw.x's."""
        if self.probes is None or better.probes is None or self.frame.window.skipped != better.frame.window.skipped:
            return self.error
        return hypot(band_distance(*aligned(self.probes, better.probes), self.level), better.error)

    @property
    def worst(self) -> float:
        """The largest error in the window at the run's k-points, or CLOSE if that is more."""
        return max(largest_error(*aligned(self.levels, self.frame.energies), self.frame.window.limit), CLOSE)

    def beats(self, other: "Outcome", factor: float) -> bool:
        """Having pw.x's states at all comes first: on a coarse grid the error between the points would hide that."""
        if max(self.worst, other.worst) > 2 * min(self.worst, other.worst):
            return self.worst < other.worst
        return self.error * factor < other.error


def judged(frame: Frame, matrices: Complex, level: float, to_energies: Callable[[Real], Real] = np.asarray) -> Outcome:
    levels = to_energies(np.linalg.eigvalsh(matrices))
    on_grid = band_distance(*aligned(levels, frame.energies), level, frame.run.bands.weights)
    if not frame.interpolates:
        return Outcome(frame, matrices, level, levels, None, on_grid, 0.0)
    whole, shortened = map(to_energies, frame.probed(matrices))
    return Outcome(frame, matrices, level, levels, whole, on_grid, band_distance(whole, shortened, level))
