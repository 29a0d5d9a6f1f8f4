"""What each purpose needs of a pw.x run, and the one run that meets those needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

from qe_paoflow.assessment.result import AdvisedRun
from qe_paoflow.assessment.sizes import bands_to_reach, fine_grid
from qe_paoflow.assessment.subject import Subject
from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.espresso.settings import ModelSettings

PURPOSES = ("model", "small", "picture", "bonds", "operators", "optics", "epw")
WITH_OPERATORS = ("operators", "optics", "epw")  # these need the position operator, or the overlaps that give it
WITH_GRID = ("bonds", *WITH_OPERATORS)  # these can do nothing with a band path

# All in eV.
PICTURE_WINDOW = 4.0  # the default window of a picture. Every advised run covers it, so all commands advise alike
HEADROOM = 2.0  # of bands above a window. With only 2 to 6, the models of twelve materials were all within 3 meV
OPERATOR_HEADROOM = 12.0  # the same for the position operator, which feels the high bands more
ANTIBONDING = 5.0  # above the band edge: a small model of a molecule needs its antibonding levels, as benzene's π*
OPTICS_WINDOW = 6.0  # the `window` for optics, unless a photon energy is given
ABOVE_ONSET = 3.0  # a spectrum should go this far above the direct gap

OPERATOR_BANDS = 1.5  # bands for each atomic orbital, for the position operator
MORE = 1.3  # the factor by which bands or k-points grow when a run that looked sufficient proved not to be


@dataclass(frozen=True)
class Needs:
    """What a run must provide for the purposes that it is wanted for. Energies are in eV on pw.x's scale."""

    purposes: tuple[str, ...]
    top: float  # the bands must be right up to this energy
    window: float  # the `window` of &PAOFLOW that reaches it, in eV above the band edge
    orbitals: int  # the size of the basis

    def include(self, *purposes: str) -> bool:
        """Return whether the run is wanted for any of these purposes, such as "bonds" or "optics"."""
        return any(purpose in self.purposes for purpose in purposes)


def needs_of(
    subject: Subject,
    purposes: Sequence[str],
    window: float | None = None,
    top: float | None = None,
    photon_energy: float | None = None,
    orbitals: int = 0,
) -> Needs:
    """Return the energy range and the number of orbitals that a run must cover for purposes such as "optics".

    The range is the widest of those that are given, all in eV: `window` above the band edge (by default the model's, or
    that of &PAOFLOW), the highest wanted energy `top` on pw.x's scale, and the highest `photon_energy`. `orbitals` is
    the size of the basis, if that is more than the pseudopotentials have.
    """
    facts = subject.facts
    if window is None:
        window = subject.model.settings.window if subject.model else ModelSettings.window
    gap = facts.edge - facts.fermi_level  # the edge is the conduction minimum, or a metal's Fermi level
    height = window  # eV above the edge, up to which the bands must be right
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
    """Return whether a model's energy range is too short for an optical spectrum to show anything.

    That is so if the run has no empty bands, or if the model ends less than ABOVE_ONSET / 2 above the direct gap.
    """
    assert subject.model is not None
    facts = subject.facts
    has_empty_bands = facts.reach > facts.fermi_level
    highest_photon = subject.model.window.top - facts.fermi_level
    return not has_empty_bands or highest_photon < facts.direct_gap + ABOVE_ONSET / 2


def advised_run(subject: Subject, needs: Needs, more_bands: bool = False, more_points: bool = False) -> AdvisedRun:
    """Return the run that meets the needs. It never has fewer bands or k-points than the present one.

    Whatever the purpose, it serves a model, pictures and bonds, so that all commands name the same run.
    `more_bands` and `more_points` say that the present run proved to have too few. Their number then grows even if the
    estimates call it sufficient.
    """
    grid = _advised_grid(subject, needs, more_points)
    facts = subject.facts
    interpolates = grid is not None and max(grid) > 1

    # The energy that the bands must reach. Interpolation between k-points needs bands above the window too.
    level = facts.edge + needs.window
    if interpolates and needs.include(*WITH_OPERATORS):
        level += OPERATOR_HEADROOM
    elif interpolates:
        level = max(level, facts.edge + PICTURE_WINDOW) + HEADROOM
    if needs.include("small"):
        level = max(level, facts.edge + ANTIBONDING)

    bands_up_to_level = bands_to_reach(facts, subject.structure, subject.spin, level)
    counts = [facts.nbnd, bands_up_to_level]  # lower bounds on nbnd
    # A supercell with one k-point is spared the next bound, unless the purpose demands it.
    is_large_cell = not interpolates and not find_vacuum_axes(subject.structure).any()
    if needs.include("bonds", "small") or (grid is not None and not is_large_cell):
        counts.append(needs.orbitals)  # the antibonding states need as many bands as there are orbitals
    if needs.include(*WITH_OPERATORS) and interpolates:
        counts.append(OPERATOR_BANDS * min(needs.orbitals, 2 * bands_up_to_level))
    count = max(counts)
    if more_bands and count <= facts.nbnd:
        count = MORE * facts.nbnd + 2
    # An even count cuts no Kramers pair.
    return AdvisedRun(facts.nbnd if count <= facts.nbnd else 2 * ceil(count / 2), grid)


def _advised_grid(subject: Subject, needs: Needs, more_points: bool) -> tuple[int, int, int] | None:
    """Return the shape of the k-grid to advise, or None if the run is a band path and the purposes need no grid.

    With `more_points` the present grid proved too coarse, so the result is finer even if its spacing looks sufficient.
    """
    if subject.grid is None and not needs.include(*WITH_GRID):
        return None
    present_shape = subject.grid.shape if subject.grid else (1, 1, 1)
    grid = fine_grid(subject.structure, subject.symmetry, present_shape)
    if more_points and grid == present_shape:
        vacuum = find_vacuum_axes(subject.structure)
        denser = tuple(n if is_vacuum else ceil(MORE * n) for n, is_vacuum in zip(present_shape, vacuum, strict=True))
        grid = fine_grid(subject.structure, subject.symmetry, denser)
    return grid
