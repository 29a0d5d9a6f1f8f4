"""Choosing the basis and the settings of the smooth scheme, by an estimate of the error."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from qe_paoflow.basis.catalogue import shell_lists
from qe_paoflow.building.bases import Bases, Steps
from qe_paoflow.building.candidate import Candidate, smooth_candidate
from qe_paoflow.building.growth import Step
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.smooth import MARGIN, smooth_rotation
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError
from qe_paoflow.model.transforms import Saturation, Softplus

SOFTNESSES, FIRST_SOFTNESS = (0.8, 1.3, 2.0, 3.0, 4.5), 3.0  # eV
COMPRESSIONS = (2.5, 3.6, 6.0, 12.0)  # eV from the window to kappa
KNEE, GENTLE_KNEE = (-1.0, 1.5), (2.0, 3.0)  # eV: the interpolator's, from the window's top, and its width
PLAIN_GOAL, INTERPOLATOR_GOAL = 2.2e-3, 6e-4  # eV: a basis that gives this η₂ stays as it is
GOOD = 1e-3  # eV: an η₂ that needs no improving
COARSE, RINGING = 0.02, 0.1  # eV: an η₂ that the grid causes and no shell cures, and one that can put bands in a gap
WORTH, GAIN = 1.1, 1.4  # another setting must lower the error by this factor, and a larger basis by this one
WELL_PROJECTED, POOR = 0.97, 0.9
PATIENCE = 3  # steps in a row that do not pay


def best_interpolator(bases: Bases, goal: float = INTERPOLATOR_GOAL) -> Candidate:
    """f(H), whose eigenvalues give the bands. Its basis grows until η₂ is below `goal`."""
    top, settings = bases.first.window.top, ModelSettings("smooth")

    def tuned(bands: ProjectedBands) -> Candidate:
        def candidate(softness: float) -> Candidate:
            rotation = smooth_rotation(bands.b, bands.energies, top, softness)
            return smooth_candidate(
                bands, rotation, Softplus(top + KNEE[0], KNEE[1]), replace(settings, softness=softness)
            )

        return descent(candidate, SOFTNESSES, FIRST_SOFTNESS, GOOD / 2)

    best = search(bases, tuned, goal, None)
    if best.error > RINGING:  # f⁻¹ would magnify the ringing of a coarse grid
        gentle = Softplus(top + GENTLE_KNEE[0], GENTLE_KNEE[1])
        return smooth_candidate(best.bands, best.rotation, gentle, replace(best.settings, exact_on_grid=None))
    return best


def best_plain_model(bases: Bases, settings: ModelSettings, yardstick: Candidate | None) -> Candidate:
    """H itself up to the window's top, judged against the interpolator `yardstick`.

    Above the window the bands are compressed no more than the accuracy needs.
    """
    top, zero = bases.first.window.top, bases.first.run.bands.reference
    if settings.kappa is not None and settings.kappa < top + MARGIN - zero + 0.1:
        cure = f"Use more than {top + MARGIN - zero + 0.11:.2f}, or lower `window`"
        raise InputError("kappa", f"{settings.kappa} eV is not above the window of the smooth scheme", cure)
    # Rounded as they are printed, so that the printed settings repeat the model exactly.
    kappas = [
        round(top + MARGIN + height - zero, 2) for height in COMPRESSIONS[0 if bases.first.interpolates else -1 :]
    ]
    tight, *looser = kappas if settings.kappa is None else [settings.kappa]

    def tuned(bands: ProjectedBands) -> Candidate:
        rotation = cache(lambda softness: smooth_rotation(bands.b, bands.energies, top, softness))

        def candidate(softness: float, kappa: float = tight) -> Candidate:
            given = replace(settings, scheme="smooth", softness=softness, kappa=kappa)
            return smooth_candidate(bands, rotation(softness), Saturation(top + MARGIN, zero + kappa), given, yardstick)

        softnesses = [settings.softness] if settings.softness else SOFTNESSES
        best = descent(candidate, softnesses, settings.softness or FIRST_SOFTNESS, GOOD / 2)
        for kappa in looser:
            other = candidate(best.settings.softness or FIRST_SOFTNESS, kappa)
            if other.error > max(GOOD, best.error) or other.largest_miss > 2 * best.largest_miss:
                break
            best = other
        return best

    # Settings that fix the softness are there to repeat a model, which had no split unless they say so.
    split = settings.split_semicore if settings.softness is None else bool(settings.split_semicore)
    return search(bases, tuned, PLAIN_GOAL, split)


def descent(candidate: Callable[[float], Candidate], values: Sequence[float], start: float, enough: float) -> Candidate:
    """Step through `values` from `start`, downwards and else upwards, for as long as the error falls."""
    best = first = candidate(start)
    for side in (values[: values.index(start)][::-1], values[values.index(start) + 1 :]):
        for value in side:
            if best.meets(enough) or not (other := candidate(value)).beats(best, WORTH):
                break
            best = other
        if best is not first:
            break
    return best


def search(bases: Bases, tuned: Callable[[ProjectedBands], Candidate], goal: float, split: bool | None) -> Candidate:
    """Split off the semicore, and then take each step of growth that pays, until the error is below `goal`."""

    def on(steps: Steps, split: bool = split is not False) -> Candidate | None:
        return tuned(bands) if (bands := bases.get(steps, split)) else None

    best = on(frozenset(), bool(split))
    assert best is not None
    if split is None and not best.meets(goal) and (bands := bases.get(frozenset(), True)) and bands.split:
        best = other if (other := tuned(bands)).beats(best, WORTH) else best

    taken: list[Step] = []
    while not best.meets(goal) and may_gain(best) and bases.pool:
        for step in bases.pool.ranked(frozenset(taken), best.bands.window.top)[:PATIENCE]:
            larger = on(frozenset([*taken, step]))
            if larger and larger.beats(best, WORTH if larger.meets(goal) else GAIN):
                best, taken = larger, [*taken, step]
                break
        else:
            break
    for step in taken[:-1]:  # a later step may have made it needless
        smaller = on(frozenset(taken) - {step})
        if smaller and (smaller.meets(goal) or not (best.meets(goal) or best.beats(smaller, WORTH))):
            best, taken = smaller, [other for other in taken if other != step]
    return with_basis_named(best, bases, bool(taken))


def may_gain(candidate: Candidate) -> bool:
    """A lone k-point is a molecule or a large cell. No shell would hold the vacuum states in its window."""
    bands = candidate.bands
    if bands.sampling is not None and not bands.interpolates:
        return bands.lowest_projectability(bands.run.bands.reference + 1e-3) < POOR
    fine = bands.interpolates and candidate.error < COARSE
    return fine or bands.lowest_projectability(bands.window.limit) < WELL_PROJECTED


def with_basis_named(candidate: Candidate, bases: Bases, grown: bool) -> Candidate:
    """With the settings that repeat its basis."""
    bands, settings = candidate.bands, replace(candidate.settings, split_semicore=candidate.bands.split or None)
    if grown and bases.pool:
        species = bands.run.structure.species
        voids = {label: text for label, text in bases.pool.voids.items() if label in species}
        settings = replace(settings, shells=shell_lists(species, bands.basis), voids={**settings.voids, **voids})
    return replace(candidate, settings=settings)
