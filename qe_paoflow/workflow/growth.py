"""The bases that a model may take: its first one, and larger ones from a second pass over the wavefunctions."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qe_paoflow.basis.harmonics import LETTERS
from qe_paoflow.basis.shells import Basis
from qe_paoflow.building.frame import Frame, make_frame
from qe_paoflow.building.outcome import CLOSE
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.building.search import Search, Trial
from qe_paoflow.data.arrays import Complex
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError, notify
from qe_paoflow.projection.lowdin import DependentBasisError, Projections, orthonormalised
from qe_paoflow.workflow.orbitals import Names, Orbitals
from qe_paoflow.workflow.project import lowdin_projections
from qe_paoflow.workflow.sweep import Sweep

WELL_PROJECTED = 0.97  # no basis grows when every state of the window is above this
POOR = 0.9  # at a single k-point, a basis grows only if an occupied state is below this
GAIN = 2.0  # a larger basis must lower the error by this factor


def additions(orbitals: Orbitals, kind: int) -> list[tuple[str, ...]]:
    """What one species may gain, in three steps: its missing s and p shells, the next l, and second s and p functions.

    Where the file has an unoccupied orbital of that l, it serves; else a function of ours does.
    """
    catalogue, names = orbitals.catalogues[kind], orbitals.names[kind]
    if orbitals.listed[kind]:
        return [(), (), ()]
    counts = np.bincount([catalogue[name][0].l for name in names], minlength=4)
    spare = [name for name in catalogue if name not in names]

    def shell(l: int) -> str:
        return next((name for name in spare if catalogue[name][0].l == l), LETTERS[l])

    light = orbitals.save.pseudopotentials[kind].element in ("H", "He")
    missing = tuple(shell(l) for l in range(1 if light else 2) if not counts[l])
    polarisation = () if light and counts[1] else (shell(1 if light else 2),)
    second = tuple(shell(l) for l in range(2) if counts[l])
    return [missing, polarisation, second]


class Bases:
    """Frames by the names of their shells. The larger ones share one projection on all the candidates."""

    def __init__(self, projections: Projections, orbitals: Orbitals | None, settings: ModelSettings) -> None:
        self.orbitals, self.settings, self.run = orbitals, settings, projections.run
        self.sampling = make_sampling(projections.run)
        if orbitals and (settings.shells or settings.orbital_files or not all(projections.basis.shells)):
            own = lowdin_projections(Sweep(orbitals.save), orbitals.basis(orbitals.names), keep_overlaps=False)
            projections = own or projections
        self.first = Search(make_frame(projections, self.sampling, settings.window), settings)
        self.may_grow = orbitals is not None and settings.grow_basis
        self.larger: dict[Names, Search | None] = {}

    @cached_property
    def steps(self) -> list[Names]:
        assert self.orbitals is not None
        steps = zip(*(additions(self.orbitals, kind) for kind in range(len(self.orbitals.names))), strict=True)
        return [step for step in steps if any(step)]

    @cached_property
    def pool(self) -> tuple[Basis, Complex, Complex] | None:
        """Every candidate shell, with ⟨φ|Ŝ|φ⟩ and ⟨φ|Ŝ|ψ⟩."""
        assert self.orbitals is not None
        basis = self.orbitals.basis(joined(self.orbitals.names, *self.steps))
        try:
            overlaps, brackets = Sweep(self.orbitals.save).overlaps(basis, lambda found: (found.phi_phi, found.phi_psi))
        except InputError as error:
            notify(f"The basis cannot grow without the wavefunctions. {error}")
            return None
        return basis, overlaps, brackets

    def search(self, names: Names) -> Search | None:
        """None if these shells cannot be had, or are linearly dependent."""
        if names not in self.larger:
            frame = self.frame(names)
            self.larger[names] = Search(frame, self.settings) if frame else None
        return self.larger[names]

    def frame(self, names: Names) -> Frame | None:
        if self.orbitals is None or self.pool is None:
            return None
        pool, overlaps, brackets = self.pool
        wanted = [shell.radial.label in names[pool.kinds[atom]] for atom, shell, _ in pool.sites()]
        rows = np.flatnonzero(np.repeat(wanted, [shell.size for _, shell, _ in pool.sites()]))
        try:
            b = orthonormalised(overlaps[:, :, rows[:, None], rows], brackets[:, :, rows])
        except DependentBasisError:
            return None
        projections = Projections(self.run, self.orbitals.basis(names), b, None, None)
        return make_frame(projections, self.sampling, self.settings.window)

    def best(self, build: Callable[[Search], Trial], goal: float) -> tuple[Search, Trial]:
        """Take each step that pays, until the error is below `goal`."""
        search, trial = self.first, build(self.first)
        if self.orbitals is None or not self.may_grow:
            return search, trial
        names = self.orbitals.names
        for step in self.steps:
            if (trial.outcome.error < goal and trial.outcome.worst <= CLOSE) or not projects_poorly(search.frame):
                break
            larger = self.search(joined(names, step))
            if larger and (other := build(larger)).outcome.beats(trial.outcome, GAIN):
                names, search, trial = joined(names, step), larger, other
        return search, trial


def joined(*steps: Names) -> Names:
    return tuple(sum(names, ()) for names in zip(*steps, strict=True))


def projects_poorly(frame: Frame) -> bool:
    """A lone k-point is a molecule or a large cell. No shell would hold the vacuum states in its window."""
    if frame.sampling is not None and not frame.interpolates:
        return frame.lowest_projectability(frame.run.bands.reference + 1e-3) < POOR
    return frame.lowest_projectability(frame.window.limit) < WELL_PROJECTED
