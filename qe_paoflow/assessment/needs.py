"""What each purpose needs of a pw.x run, and the one run that meets those needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

from qe_paoflow.assessment.result import AdvisedRun
from qe_paoflow.assessment.sizes import bands_to_reach, fine_grid
from qe_paoflow.assessment.subject import Subject
from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.espresso.settings import ModelSettings

PURPOSES = ("model", "small", "picture", "bonds", "operators", "optics", "epw")
WITH_OPERATORS = ("operators", "optics", "epw")  # these need the position operator, or the overlaps that give it
WITH_GRID = ("bonds", *WITH_OPERATORS)  # these can do nothing with a band path

# All in eV.
PICTURE_WINDOW = 4.0  # the default window of a picture. Every advised run serves it, so all commands name the same
HEADROOM = 2.0  # of bands above a window. With only 2 to 6, the models of twelve materials were all within 3 meV
OPERATOR_HEADROOM = 12.0  # the same for the position operator, which feels the high bands more
ANTIBONDING = 5.0  # above the band edge: a small model of a molecule needs its antibonding levels, as benzene's π*
OPTICS_WINDOW = 6.0  # the `window` for optics, unless a photon energy is given
ABOVE_ONSET = 3.0  # a spectrum should go this far above the direct gap

OPERATOR_BANDS = 1.5  # bands for each atomic orbital, for the position operator
MORE = 1.3  # the factor by which bands or k-points grow when a run that looked sufficient proved not to be


@dataclass(frozen=True)
class Needs:
    """What some purposes ask of a run. Energies are in eV on pw.x's scale."""

    purposes: tuple[str, ...]
    top: float  # the bands must be right up to this energy
    window: float  # the `window` of &PAOFLOW that reaches it, in eV above the band edge
    orbitals: int  # the size of the basis

    def include(self, *purposes: str) -> bool:
        """Return whether one of these purposes is among ours."""
        return any(purpose in self.purposes for purpose in purposes)


def needs_of(
    subject: Subject,
    purposes: Sequence[str],
    window: float | None = None,
    top: float | None = None,
    photon_energy: float | None = None,
    orbitals: int = 0,
) -> Needs:
    """Return the needs of some purposes. The arguments are those of `assess`."""
    facts = subject.facts
    if window is None:
        window = subject.model.settings.window if subject.model else ModelSettings.window
    gap = facts.edge - facts.fermi_level
    height = window
    if top is not None:
        height = max(height, top - facts.edge)
    if photon_energy is not None:
        height = max(height, photon_energy - gap)
    elif "optics" in purposes and (subject.model is None or _misses_absorption(subject)):
        height = max(height, OPTICS_WINDOW, facts.direct_gap + ABOVE_ONSET - gap)
    if height > window:
        window = ceil(2 * height) / 2  # rounded up to half an eV
    return Needs(tuple(purposes), facts.edge + height, window, max(orbitals, facts.orbitals))


def _misses_absorption(subject: Subject) -> bool:
    """Return whether a model's window ends before its absorption has risen, so that a spectrum shows nothing."""
    assert subject.model is not None
    facts = subject.facts
    has_empty_bands = facts.reach > facts.fermi_level
    highest_photon = subject.model.window.top - facts.fermi_level
    return not has_empty_bands or highest_photon < facts.direct_gap + ABOVE_ONSET / 2


def advised_run(subject: Subject, needs: Needs, more_bands: bool = False, more_points: bool = False) -> AdvisedRun:
    """Return the run that meets the needs. It never has fewer bands or k-points than the present one.

    Whatever the purpose, it serves a model, pictures and bonds, so that all commands name the same run.
    `more_bands` and `more_points` say that the present run was found lacking, whatever the estimates say.
    """
    grid = _advised_grid(subject, needs, more_points)
    facts = subject.facts
    interpolates = grid is not None and max(grid) > 1
    level = facts.edge + needs.window
    if interpolates and needs.include(*WITH_OPERATORS):
        level += OPERATOR_HEADROOM
    elif interpolates:
        level = max(level, facts.edge + PICTURE_WINDOW) + HEADROOM
    if needs.include("small"):
        level = max(level, facts.edge + ANTIBONDING)

    counts = [facts.nbnd, bands_to_reach(facts, subject.structure, subject.spin, level)]
    is_large_cell = not interpolates and not vacuum_axes(subject.structure).any()
    if needs.include("bonds", "small") or (grid is not None and not is_large_cell):
        counts.append(needs.orbitals)  # COHP needs as many bands as orbitals, for the antibonding states
    if needs.include(*WITH_OPERATORS) and interpolates:
        counts.append(OPERATOR_BANDS * min(needs.orbitals, 2 * counts[1]))
    count = max(counts)
    if more_bands and count <= facts.nbnd:
        count = MORE * facts.nbnd + 2
    # An even count cuts no Kramers pair.
    return AdvisedRun(facts.nbnd if count <= facts.nbnd else 2 * ceil(count / 2), grid)


def _advised_grid(subject: Subject, needs: Needs, more_points: bool) -> tuple[int, int, int] | None:
    """Return the advised grid, or None for a band path that serves the purposes as it is."""
    if subject.grid is None and not needs.include(*WITH_GRID):
        return None
    present = subject.grid.shape if subject.grid else (1, 1, 1)
    grid = fine_grid(subject.structure, subject.symmetry, present)
    if more_points and grid == present:
        vacuum = vacuum_axes(subject.structure)
        denser = tuple(n if across else ceil(MORE * n) for n, across in zip(present, vacuum, strict=True))
        grid = fine_grid(subject.structure, subject.symmetry, denser)
    return grid
