"""Choosing the basis and the settings of the smooth scheme, by an estimate of the error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.schemes.smooth import MARGIN, smooth_rotation
from qe_paoflow.building.search.bases import Bases
from qe_paoflow.building.search.candidate import Candidate, smooth_candidate
from qe_paoflow.building.search.growth import Step
from qe_paoflow.crystal.geometry import thin_axes, vacuum_axes
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.transforms import Saturation, Softplus
from qe_paoflow.orbitals.catalogue import shell_lists
from qe_paoflow.orbitals.void_species import without_voids
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

FIRST_SOFTNESS, HARDER, SOFTER = 3.0, (2.0, 1.3, 0.8), (4.5,)  # eV
COMPRESSIONS = (2.5, 3.6, 6.0, 12.0)  # eV from the window to kappa
LARGE_CELL_COMPRESSION = 0.6  # eV
KNEE, GENTLE_KNEE = (-1.0, 1.5), (2.0, 3.0)  # eV: the interpolator's, from the window's top, and its width
PLAIN_GOAL, INTERPOLATOR_GOAL = 2.2e-3, 5e-4  # eV: a basis that gives this η₂ stays as it is
GOOD = 1e-3  # eV: an η₂ that needs no improving
RINGING = 0.1  # eV: an η₂ that can put bands into a gap
WORTH = 1.1  # another setting must lower the error by this factor
GAIN, COARSE_GAIN = 1.4, 3.0  # and a larger basis by these, on a fine and on a coarse grid
FINE_SPACING = 0.23  # 1/Å between k-points
WELL_PROJECTED = 0.97  # without a fine grid, no basis grows when every state of the window is above this
POOR = 0.9  # at a single k-point, a basis grows only if an occupied state is below this
PATIENCE = 3  # steps in a row that do not pay


@dataclass(frozen=True)
class Objective:
    """What a search is after."""

    tuned: Callable[[ProjectedBands], Candidate]  # the best settings on one basis
    goal: float  # eV: the basis grows until η₂ is below this
    split: bool | None  # whether to split off the semicore; None if that is to be tried


def interpolator_objective(bases: Bases, goal: float = INTERPOLATOR_GOAL) -> Objective:
    """f(H), whose eigenvalues give the bands."""
    top = bases.first.window.top
    transform = Softplus(top + KNEE[0], KNEE[1])

    def tuned(bands: ProjectedBands) -> Candidate:
        def candidate(softness: float) -> Candidate:
            rotation = smooth_rotation(bands.b, bands.energies, top, softness)
            return smooth_candidate(bands, rotation, transform, ModelSettings("smooth", softness=softness))

        return best_softness(candidate)

    return Objective(tuned, max(goal, bases.roughness / 2), None)


def without_ringing(best: Candidate) -> Candidate:
    """An interpolator on a coarse grid takes a gentler f, since a steep f⁻¹ would magnify the ringing."""
    if best.error <= RINGING or not best.bands.interpolates:
        return best
    gentle = Softplus(best.bands.window.top + GENTLE_KNEE[0], GENTLE_KNEE[1])
    return smooth_candidate(best.bands, best.rotation, gentle, replace(best.settings, exact_on_grid=None))


def compressions(bands: ProjectedBands) -> tuple[float, ...]:
    """The heights of kappa to try, in eV.

    At a single k-point no error can be estimated. A molecule needs no short hoppings. Those of a large solid cell must
    die away within it, and the step from pw.x's last band up to kappa gives them tails in proportion to its height.
    """
    if bands.interpolates:
        return COMPRESSIONS
    structure = without_voids(bands.run).structure
    if bands.lone_point and (~thin_axes(structure) & ~vacuum_axes(structure)).any():
        return (LARGE_CELL_COMPRESSION,)
    return COMPRESSIONS[-1:]


def plain_objective(bases: Bases, settings: ModelSettings, yardstick: Candidate | None) -> Objective:
    """H itself up to the window's top, judged against the interpolator `yardstick`.

    Above the window the bands are compressed no more than the accuracy needs.
    """
    top, zero = bases.first.window.top, bases.first.run.bands.reference
    least = top + MARGIN - zero
    if settings.kappa is not None and settings.kappa < least + 0.1:
        cure = f"Use more than {least + 0.11:.2f}, or lower `window`"
        raise InputError("kappa", f"{settings.kappa} eV is not above the window of the smooth scheme", cure)
    # Rounded as they are printed, so that the printed settings repeat the model exactly.
    kappas = [round(least + height, 2) for height in compressions(bases.first)]
    tight, *looser = kappas if settings.kappa is None else [settings.kappa]

    def tuned(bands: ProjectedBands) -> Candidate:
        rotation = cache(lambda softness: smooth_rotation(bands.b, bands.energies, top, softness))

        def candidate(softness: float, kappa: float = tight) -> Candidate:
            given = replace(settings, scheme="smooth", softness=softness, kappa=kappa)
            return smooth_candidate(bands, rotation(softness), Saturation(top + MARGIN, zero + kappa), given, yardstick)

        best = candidate(settings.softness) if settings.softness else best_softness(candidate)
        allowed = best.error * (1 if best.error > PLAIN_GOAL / WORTH else WORTH)
        for kappa in looser:
            other = candidate(best.settings.softness or FIRST_SOFTNESS, kappa)
            if other.error > max(GOOD, min(allowed, best.error * WORTH)) or other.largest_miss > 2 * best.largest_miss:
                break
            best = other
        return best

    # Settings that fix the softness are there to repeat a model, which had no split unless they say so.
    split = settings.split_semicore if settings.softness is None else bool(settings.split_semicore)
    return Objective(tuned, PLAIN_GOAL, split)


def best_softness(candidate: Callable[[float], Candidate]) -> Candidate:
    """Step to harder weights, and else to softer ones, for as long as the error falls."""
    best = first = candidate(FIRST_SOFTNESS)
    for side in (HARDER, SOFTER):
        for softness in side:
            if best.meets(GOOD / 2):
                return best
            other = candidate(softness)
            if abs(other.error - best.error) < 0.01 * best.error and other.largest_miss == best.largest_miss:
                return best  # a basis that holds all the low states does not feel the weights
            if not other.beats(best, WORTH):
                break
            best = other
        if best is not first:
            break
    return best


def on_first_basis(bases: Bases, objective: Objective) -> Candidate:
    """With the semicore split off, if that is asked for or pays."""
    best = objective.tuned(bases.get(frozenset(), bool(objective.split)) or bases.first)
    if objective.split is None and not best.meets(objective.goal):
        bands = bases.get(frozenset(), True)
        if bands and bands.split and (other := objective.tuned(bands)).beats(best, WORTH):
            return other
    return best


def wants_growth(candidate: Candidate, objective: Objective) -> bool:
    return not candidate.meets(objective.goal) and may_gain(candidate.bands)


def search(bases: Bases, objective: Objective, best: Candidate) -> Candidate:
    """From the `best` on the first basis, take each step of growth that pays, until the error is below the goal."""
    goal = objective.goal

    @cache
    def grown(*steps: Step) -> Candidate | None:
        return objective.tuned(bands) if (bands := bases.get(frozenset(steps), objective.split is not False)) else None

    def pays(larger: Candidate, smaller: Candidate) -> bool:
        return larger.beats(smaller, COARSE_GAIN if not is_fine(bases.first) else WORTH if larger.meets(goal) else GAIN)

    taken: list[Step] = []
    while bases.pool and wants_growth(best, objective):
        for step in bases.pool.ranked(frozenset(taken), best.bands.window.top)[:PATIENCE]:
            if (larger := grown(*taken, step)) and pays(larger, best):
                best, taken = larger, [*taken, step]
                break
        else:
            break
    for step in taken[:-1]:  # a later step may have made it needless
        rest = [other for other in taken if other != step]
        if (smaller := grown(*rest)) and (smaller.meets(goal) or not pays(best, smaller)):
            best, taken = smaller, rest
    return with_basis_named(best, bases, bool(taken))


def is_fine(bands: ProjectedBands) -> bool:
    """Whether the grid is fine enough for the basis to be what limits the model."""
    if bands.sampling is None or not bands.interpolates:
        return False
    shape = np.array(bands.sampling.mapping.grid.shape)
    spacings = np.linalg.norm(bands.run.structure.reciprocal, axis=1) / BOHR / shape
    return bool(spacings[shape > 1].max() < FINE_SPACING)


def may_gain(bands: ProjectedBands) -> bool:
    """A lone k-point is a molecule or a large cell. No shell would hold the vacuum states in its window."""
    if bands.lone_point:
        return bands.lowest_projectability(bands.run.bands.reference + 1e-3) < POOR
    return is_fine(bands) or bands.lowest_projectability(bands.window.limit) < WELL_PROJECTED


def with_basis_named(candidate: Candidate, bases: Bases, grown: bool) -> Candidate:
    """With the settings that repeat its basis."""
    bands, settings = candidate.bands, replace(candidate.settings, split_semicore=candidate.bands.split or None)
    if grown and bases.pool:
        species = bands.run.structure.species
        voids = {label: text for label, text in bases.pool.voids.items() if label in species}
        settings = replace(settings, shells=shell_lists(species, bands.basis), voids={**settings.voids, **voids})
    return replace(candidate, settings=settings)
