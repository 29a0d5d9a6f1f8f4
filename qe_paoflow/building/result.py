"""What building returns: the model, and the gauge that it was built in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from qe_paoflow.building.fourier import Replicas
from qe_paoflow.building.gauge import Gauge
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.sampling import Sampling
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.model.lattice_sum import NO_GRID
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Construction:
    """A model, with what only its building knows."""

    model: Model
    bands: ProjectedBands  # pw.x's bands on the model's basis, or on the basis that a small model was chosen from
    sampling: Sampling | None  # the run's grid, with replicas for the sites of the model's orbitals. None for a path
    make_gauge: Callable[[GridMap, Replicas], Gauge]  # gives U(k), from pw.x's bands to the orbitals, on a grid
    first_size: int  # the number of orbitals in the basis that the search started from
    scheme: str = ""  # in words, for a small model
    selection: Selection | None = None  # the orbitals of a small model
    uncut: Model | None = None  # the model before `hopping_cutoff`, if that was applied

    @property
    def frames(self) -> dict[int, Real]:
        """Return the local axes [3, 3] of a small model's orbitals, by atom."""
        return self.selection.frames if self.selection else {}

    @cached_property
    def gauges(self) -> list[Gauge]:
        """Return U(k) on the whole grid: one gauge, or one for each rotated copy of a shifted grid.

        They are as large as the projections of a run without symmetry, so they are made on first use.
        A band path has none, and raises an InputError.
        """
        return [self.make_gauge(mapping, replicas) for mapping, replicas in self._grid_sampling().grids]

    def gauge_on(self, mapping: GridMap) -> Gauge:
        """Return U(k) on the run's grid alone, without its rotated copies. `mapping` puts pw.x's k-points on it."""
        return self.make_gauge(mapping, self._grid_sampling().replicas)

    def _grid_sampling(self) -> Sampling:
        """Return the run's grid, or refuse a band path."""
        if self.sampling is None:
            raise InputError("operators", *NO_GRID)
        return self.sampling
