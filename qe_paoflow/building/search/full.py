"""The search for a full model and for its interpolator: which recipes are neighbours, and what each one costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import log
from typing import TypeVar

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.recipe import Recipe, build
from qe_paoflow.building.schemes.pinning import PinInOrder
from qe_paoflow.building.schemes.smooth import FallingWeight
from qe_paoflow.building.search.bases import Bases
from qe_paoflow.building.search.errors import Measured, measure
from qe_paoflow.building.search.loop import Trial, best_trial, error_score
from qe_paoflow.crystal.geometry import find_vacuum_axes, thin_axes
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.transforms import Saturation, Softplus, Transform
from qe_paoflow.orbitals.catalogue import shell_lists
from qe_paoflow.orbitals.void_species import without_voids
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

Choice = TypeVar("Choice")
LEAST_KAPPA_HEIGHT = 0.1  # eV above the window and its margin


def best_interpolator(bases: Bases, goal: float | None = None) -> Measured:
    """Return the best interpolator: a matrix g(H) whose eigenvalues give the bands once the function g is undone.

    g flattens the high bands, which makes the matrix smoother in k than H. The basis grows while the estimated rms
    error of the bands is above `goal`, in eV. None stands for the default goal.
    """
    top = bases.first.window.top
    transform = Softplus(top + tuning.KNEE_HEIGHT, tuning.KNEE_WIDTH)
    best = best_trial(_FullSearch(bases, ModelSettings(), (transform,), goal or tuning.INTERPOLATOR_GOAL))
    if best.outcome.error < tuning.RINGING or not bases.first.interpolates:
        return best.outcome
    # On a very coarse grid the Fourier sum rings, and the steep inverse of g would magnify that.
    gentle = Softplus(top + tuning.GENTLE_KNEE_HEIGHT, tuning.GENTLE_KNEE_WIDTH)
    recipe = replace(best.recipe, transform=gentle, pinning=PinInOrder(top + tuning.WINDOW_MARGIN))
    return measure(build(best.outcome.candidate.bands, recipe))


def best_hamiltonian(
    bases: Bases, asked: ModelSettings, interpolator: Measured | None
) -> tuple[Measured, ModelSettings]:
    """Return the best Hamiltonian of the smooth scheme, and the settings that build it again with no search.

    `asked` are the user's settings, and the search chooses what they leave open. Between the k-points, the bands are
    judged against the more accurate ones of `interpolator`, which is None for a single k-point.
    """
    fermi_level = bases.first.run.bands.reference
    compression_start = bases.first.window.top + tuning.WINDOW_MARGIN
    kappas = _kappas_to_try(bases.first, asked.kappa, least=compression_start - fermi_level)
    transforms: tuple[Transform, ...] = tuple(Saturation(compression_start, fermi_level + kappa) for kappa in kappas)
    best = best_trial(_FullSearch(bases, asked, transforms, tuning.MODEL_GOAL, interpolator))

    recipe = best.recipe
    bands = best.outcome.candidate.bands
    chosen = replace(
        asked,
        scheme="smooth",
        softness=_softness_of(recipe),
        kappa=kappas[transforms.index(recipe.transform)],
        exact_on_grid=recipe.pinning is not None,
        split_semicore=bands.split or None,
        grow_basis=False,
    )
    if recipe.added_shells and bases.pool:
        species = bands.run.structure.species
        used_voids = {label: sites for label, sites in bases.pool.voids.items() if label in species}
        chosen = replace(chosen, shells=shell_lists(species, bands.basis), voids={**asked.voids, **used_voids})
    return best.outcome, chosen


def _kappas_to_try(bands: ProjectedBands, given: float | None, least: float) -> list[float]:
    """Return the values of kappa to try, rising, in eV from the Fermi level.

    The bands above the energy `least` are compressed into the range from there up to kappa. `given` is the user's
    kappa, or None if the search may choose.
    """
    if given is not None:
        if given < least + LEAST_KAPPA_HEIGHT:
            cure = f"Use more than {least + LEAST_KAPPA_HEIGHT + 0.01:.2f}, or lower `window`"
            raise InputError("kappa", f"{given} eV is not above the window of the smooth scheme", cure)
        return [given]

    structure = without_voids(bands.run).structure
    has_long_solid_axis = (~thin_axes(structure) & ~find_vacuum_axes(structure)).any()
    heights: Sequence[float]
    if bands.interpolates:
        heights = tuning.KAPPA_HEIGHTS
    elif bands.lone_point and has_long_solid_axis:
        # No error can be estimated, but the hoppings of a large cell must die away within it. The step from pw.x's
        # last band up to kappa gives them tails in proportion to its height.
        heights = [tuning.LARGE_CELL_KAPPA_HEIGHT]
    else:  # a molecule or a band path, which needs no short hoppings
        heights = tuning.KAPPA_HEIGHTS[-1:]
    # Rounded as they are printed, so that the printed settings repeat the model exactly.
    return [round(least + height, 2) for height in heights]


@dataclass(frozen=True, eq=False)
class _FullSearch:
    """The search over the pinning, the function g, the softness and the basis, as far as they are not given."""

    bases: Bases
    asked: ModelSettings
    transforms: tuple[Transform, ...]  # the functions g to choose from, the one that flattens most first
    goal: float  # eV: the basis stays as it is once η₂ is below this
    interpolator: Measured | None = None  # its bands stand in for pw.x's between the k-points

    @property
    def least_gain(self) -> float:
        """Return by how much a recipe must lower the score to be taken."""
        return tuning.LEAST_GAIN

    @property
    def _top(self) -> float:
        """Return the top of the window with its margin, in eV on pw.x's scale."""
        return self.bases.first.window.top + tuning.WINDOW_MARGIN

    def starts(self) -> list[Recipe]:
        """Return the one recipe to start from, on the first basis."""
        pinned = self.asked.exact_on_grid
        if pinned is None:  # pinning can only harm the bands between the k-points
            pinned = not self.bases.first.interpolates
        weights = FallingWeight(self._top, self.asked.softness or tuning.FIRST_SOFTNESS)
        pinning = PinInOrder(self._top) if pinned else None
        return [Recipe(weights, self.transforms[0], pinning, split_semicore=bool(self.asked.split_semicore))]

    def neighbours(self, best: Trial[Measured]) -> Iterator[Recipe]:
        """Yield the recipes that differ from the best in one setting, and then, if it misses the goal, in the basis.

        The settings are the pinning of the levels onto pw.x's, the function g that flattens the high bands, and the
        softness of the states' weights. A setting that the user gave is not varied.
        """
        recipe = best.recipe
        misses_a_level = best.outcome.largest_miss > tuning.CLOSE
        if misses_a_level and self.asked.exact_on_grid is None:
            yield replace(recipe, pinning=PinInOrder(self._top))
        for transform in _next_to(recipe.transform, self.transforms):
            yield replace(recipe, transform=transform)
        if misses_a_level or best.outcome.error > self.goal:
            if self.asked.softness is None:
                for softness in _next_to(_softness_of(recipe), tuning.SOFTNESSES):
                    yield replace(recipe, weights=FallingWeight(self._top, softness))
            yield from self._other_bases(recipe, best.outcome.candidate.bands)

    def _other_bases(self, recipe: Recipe, bands: ProjectedBands) -> Iterator[Recipe]:
        """Yield variants of `recipe` on other orbitals. `bands` are pw.x's bands on its present basis.

        The first variant gives the deep semicore bands orbitals of their own. The others each add one of the most
        promising further shells.
        """
        # A given softness is there to repeat a model, which had no split unless its settings say so.
        may_split = self.asked.split_semicore is None and self.asked.softness is None
        if may_split:
            recipe = replace(recipe, split_semicore=True)
            split_bands = self.bases.bands_on(recipe.added_shells, split=True)
            if split_bands is not None and split_bands.split:
                yield recipe
        if not _may_need_shells(bands) or self.bases.pool is None:
            return
        first_weights = self.starts()[0].weights
        for shell in self.bases.pool.ranked(recipe.added_shells, bands.window.top)[: tuning.SHELLS_TRIED]:
            # A larger basis has more bands above the window, and may need them compressed much or little.
            # Every second function g is enough to try.
            for transform in self.transforms[::2]:
                added = recipe.added_shells | {shell}
                yield replace(recipe, added_shells=added, weights=first_weights, transform=transform)

    def price(self, recipe: Recipe) -> float:
        """Return the price of a recipe: that of its added shells, and of compressing the bands above the window.

        The search lowers ln(error) + price, so a recipe with a price higher by ln 2 must halve the error.
        """
        shell_price = tuning.SHELL_PRICE if _has_fine_grid(self.bases.first) else tuning.COARSE_SHELL_PRICE
        steps_of_compression = len(self.transforms) - 1 - self.transforms.index(recipe.transform)
        return shell_price * len(recipe.added_shells) + tuning.KAPPA_PRICE * steps_of_compression

    def measure(self, recipe: Recipe) -> tuple[Measured, float] | None:
        """Build a recipe, and return it with the score of its errors. Return None for a linearly dependent basis."""
        bands = self.bases.bands_on(recipe.added_shells, recipe.split_semicore)
        if bands is None:
            return None
        measured = measure(build(bands, recipe), self.interpolator)
        # A state that is missed at pw.x's own k-points counts by itself, since on a coarse grid η₂ would hide it.
        miss_score = tuning.MISS_WEIGHT * log(max(measured.largest_miss / tuning.CLOSE, 1))
        return measured, error_score(measured.error, tuning.NEGLIGIBLE_SHARE * self.goal) + miss_score


def _next_to(choice: Choice, choices: Sequence[Choice]) -> list[Choice]:
    """Return the entries just after and just before `choice` in a list of `choices`."""
    place = choices.index(choice)
    return [choices[other] for other in (place + 1, place - 1) if 0 <= other < len(choices)]


def _softness_of(recipe: Recipe) -> float:
    """Return the softness in eV of a full model's recipe."""
    assert isinstance(recipe.weights, FallingWeight)
    return recipe.weights.softness


def _has_fine_grid(bands: ProjectedBands) -> bool:
    """Return whether the k-points are close enough for the basis, and not the grid, to be what limits a model."""
    if bands.sampling is None or not bands.interpolates:
        return False
    shape = np.array(bands.sampling.mapping.grid.shape)
    spacings = np.linalg.norm(bands.run.structure.reciprocal, axis=1) / BOHR / shape  # 1/Å
    return bool(spacings[shape > 1].max() < tuning.FINE_SPACING)


def _may_need_shells(bands: ProjectedBands) -> bool:
    """Return whether a larger basis could help enough to be worth a further pass over the wavefunctions."""
    if bands.lone_point:
        # A single k-point means a molecule or a large cell. No shell would describe the vacuum states in its window,
        # so only the occupied states count.
        highest_occupied = bands.run.bands.reference + 1e-3
        return bands.lowest_projectability(highest_occupied) < tuning.POORLY_PROJECTED
    return _has_fine_grid(bands) or bands.lowest_projectability(bands.window.limit) < tuning.WELL_PROJECTED
