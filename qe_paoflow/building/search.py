"""Choosing the basis and the settings of the smooth scheme, by an estimate of the error."""

from dataclasses import replace

import numpy as np

from qe_paoflow.building.bases import Bases, projects_poorly
from qe_paoflow.building.candidate import CLOSE, Candidate, measured_candidate
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.rotation import Rotation
from qe_paoflow.building.smooth import MARGIN, pinned
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError
from qe_paoflow.model.transforms import Saturation, Softplus, Transform
from qe_paoflow.model.window import aligned, largest_error

SOFTNESSES = (0.8, 1.3, 2.0, 3.0, 4.5)  # eV
FIRST_SOFTNESS = 3.0
COMPRESSIONS = (
    2.5,
    3.6,
    6.0,
    12.0,
)  # eV from the window to kappa. The first interpolates best, the last distorts least.
KNEE_BELOW, KNEE_WIDTH = 1.0, 1.5  # eV, of the interpolator's transform under the window's top
PLAIN_GOAL, INTERPOLATOR_GOAL = 5e-3, 5e-4  # eV: a basis that gives this η₂ stays as it is
GOOD = 1e-3  # eV: an η₂ that needs no improving
WORTH = 1.1  # another softness must lower the error by this factor
GAIN = 2.0  # and a larger basis by this one


def best_plain_model(bases: Bases, settings: ModelSettings) -> Candidate:
    """H itself up to the window's top. Above it the bands are compressed no more than the accuracy needs."""
    bands = bases.first
    start, zero = bands.window.top + MARGIN, bands.run.bands.reference
    if settings.kappa is not None and settings.kappa < start - zero + 0.1:
        cure = f"Use more than {start - zero + 0.11:.2f}, or lower `window`"
        raise InputError("kappa", f"{settings.kappa} eV is not above the window of the smooth scheme", cure)
    # Rounded as they are printed, so that the printed settings repeat the model exactly.
    kappas = [round(start + height - zero, 2) for height in COMPRESSIONS[0 if bands.interpolates else -1 :]]
    tight, *looser = (
        (Saturation(start, zero + kappa), replace(settings, scheme="smooth", kappa=kappa))
        for kappa in (kappas if settings.kappa is None else [settings.kappa])
    )
    best = search(bases, *tight, PLAIN_GOAL)
    allowed = max(GOOD, best.error * WORTH)
    for transform, given in looser:
        other = smooth_candidate(best.bands, best.rotation, transform, replace(given, softness=best.settings.softness))
        if other.error > allowed or other.largest_miss > 2 * best.largest_miss:
            break
        best = other
    return best


def best_interpolator(bases: Bases, goal: float = INTERPOLATOR_GOAL) -> Candidate:
    """f(H), whose eigenvalues give the bands. Its basis grows until η₂ is below `goal`."""
    return search(bases, Softplus(bases.first.window.top - KNEE_BELOW, KNEE_WIDTH), ModelSettings("smooth"), goal)


def search(bases: Bases, transform: Transform, settings: ModelSettings, goal: float) -> Candidate:
    """Take each step of growth that pays, until the error is below `goal`."""
    best = best_softness(bases, bases.first, transform, settings)
    for step in bases.pool.steps if bases.pool else ():
        if (best.error < goal and best.largest_miss <= CLOSE) or not projects_poorly(best.bands):
            break
        larger = bases.grown(best.bands, step)
        if larger and (other := best_softness(bases, larger, transform, settings)).beats(best, GAIN):
            best = other
    return best


def best_softness(bases: Bases, bands: ProjectedBands, transform: Transform, settings: ModelSettings) -> Candidate:
    """Step through SOFTNESSES, downwards and else upwards, for as long as the error falls."""

    def candidate(softness: float) -> Candidate:
        rotation = bases.rotation(bands, softness)
        return smooth_candidate(bands, rotation, transform, replace(settings, softness=softness))

    best = first = candidate(settings.softness or FIRST_SOFTNESS)
    start = SOFTNESSES.index(FIRST_SOFTNESS)
    for side in () if settings.softness else (SOFTNESSES[start - 1 :: -1], SOFTNESSES[start + 1 :]):
        for softness in side:
            if best.error < GOOD / 2 or not (other := candidate(softness)).beats(best, WORTH):
                break
            best = other
        if best is not first:
            break
    return best


def smooth_candidate(
    bands: ProjectedBands, rotation: Rotation, transform: Transform, settings: ModelSettings
) -> Candidate:
    """U g(E) U†, symmetrised. Unless the settings say, its eigenvalues are pinned if they are not close to pw.x's."""
    matrices, exact = bands.representation.symmetrised(rotation.matrix(transform)), settings.exact_on_grid
    if exact is None and not (exact := not bands.interpolates):
        levels = transform.energies(np.linalg.eigvalsh(matrices))
        exact = largest_error(*aligned(levels, bands.energies), bands.window.top) > CLOSE
    if exact:
        matrices = bands.representation.symmetrised(pinned(matrices, bands.energies, transform, bands.window.top))
    return measured_candidate(bands, rotation, transform, matrices, replace(settings, exact_on_grid=exact))
