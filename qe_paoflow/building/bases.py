"""The bases that a model may take: its first one, and larger ones from a pool of further shells."""

from dataclasses import dataclass, field

import numpy as np

from qe_paoflow.basis.catalogue import ShellLibrary, ShellNames, shell_names
from qe_paoflow.basis.harmonics import LETTERS
from qe_paoflow.building.projected_bands import ProjectedBands, projected_bands
from qe_paoflow.building.rotation import Rotation
from qe_paoflow.building.smooth import smooth_rotation
from qe_paoflow.data.arrays import Complex
from qe_paoflow.data.run import Run
from qe_paoflow.projection.lowdin import DependentBasisError, Projections, orthonormalised

WELL_PROJECTED = 0.97  # no basis grows when every state of the window is above this
POOR = 0.9  # at a single k-point, a basis grows only if an occupied state is below this


@dataclass(frozen=True, eq=False)
class ShellPool:
    """The brackets of every shell that a basis may gain, from one pass over the wavefunctions."""

    library: ShellLibrary
    steps: tuple[ShellNames, ...]  # the shells that each step of growth adds
    overlaps: Complex  # [spin, k, orbital, orbital], ⟨φ|Ŝ|φ⟩ on the library's first shells and all the steps
    brackets: Complex  # [spin, k, orbital, band], ⟨φ|Ŝ|ψ⟩

    def projections(self, run: Run, names: ShellNames) -> Projections | None:
        """On some of the shells, or None if they are linearly dependent."""
        pool = self.library.basis(joined_names(self.library.names, *self.steps))
        wanted = [shell.radial.label in names[pool.kinds[atom]] for atom, shell, _ in pool.sites()]
        rows = np.flatnonzero(np.repeat(wanted, [shell.size for _, shell, _ in pool.sites()]))
        try:
            b = orthonormalised(self.overlaps[:, :, rows[:, None], rows], self.brackets[:, :, rows])
        except DependentBasisError:
            return None
        return Projections(run, self.library.basis(names), b, None, None)


@dataclass(frozen=True, eq=False)
class Bases:
    """The searches for a model and for its interpolator visit the same bases and rotations, so each is made once."""

    first: ProjectedBands
    pool: ShellPool | None  # None if the basis may not grow, or need not
    height: float  # of the window over the band edge, eV
    _larger: dict[ShellNames, ProjectedBands | None] = field(default_factory=dict)
    _rotations: dict[tuple[ProjectedBands, float], Rotation] = field(default_factory=dict)

    def grown(self, bands: ProjectedBands, step: ShellNames) -> ProjectedBands | None:
        """With the shells of `step` added, or None if they are linearly dependent."""
        assert self.pool is not None
        names = joined_names(self.pool.library.names if bands is self.first else shell_names(bands.basis), step)
        if names not in self._larger:
            projections, height = self.pool.projections(bands.run, names), self.height
            self._larger[names] = projected_bands(projections, bands.sampling, height) if projections else None
        return self._larger[names]

    def rotation(self, bands: ProjectedBands, softness: float) -> Rotation:
        if (bands, softness) not in self._rotations:
            self._rotations[bands, softness] = smooth_rotation(bands.b, bands.energies, bands.window.top, softness)
        return self._rotations[bands, softness]


def growth_steps(library: ShellLibrary) -> tuple[ShellNames, ...]:
    steps = zip(*(additions(library, kind) for kind in range(len(library.names))), strict=True)
    return tuple(step for step in steps if any(step))


def additions(library: ShellLibrary, kind: int) -> list[tuple[str, ...]]:
    """What one species may gain, in three steps: its missing s and p shells, the next l, and second s and p functions.

    Where the file has an unoccupied orbital of that l, it serves; else a function of ours does.
    """
    catalogue, names = library.catalogues[kind], library.names[kind]
    if library.listed[kind]:
        return [(), (), ()]
    counts = np.bincount([catalogue[name][0].l for name in names], minlength=4)
    spare = [name for name in catalogue if name not in names]

    def shell(l: int) -> str:
        return next((name for name in spare if catalogue[name][0].l == l), LETTERS[l])

    light = library.run.structure.elements[kind] in ("H", "He")
    missing = tuple(shell(l) for l in range(1 if light else 2) if not counts[l])
    polarisation = () if light and counts[1] else (shell(1 if light else 2),)
    second = tuple(shell(l) for l in range(2) if counts[l])
    return [missing, polarisation, second]


def joined_names(*steps: ShellNames) -> ShellNames:
    return tuple(sum(names, ()) for names in zip(*steps, strict=True))


def projects_poorly(bands: ProjectedBands) -> bool:
    """A lone k-point is a molecule or a large cell. No shell would hold the vacuum states in its window."""
    if bands.sampling is not None and not bands.interpolates:
        return bands.lowest_projectability(bands.run.bands.reference + 1e-3) < POOR
    return bands.lowest_projectability(bands.window.limit) < WELL_PROJECTED
