"""The one loop that chooses a recipe, for full and small models alike, and the score that it lowers.

    score = (the score of the model's errors) + (the price of its recipe)

Both are in natural logarithms: a large error that halves lowers the score by ln 2. The price stands for what a user
would rather not have, such as more orbitals. So a price of ln 1.4 is paid only if the error falls 1.4 times.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Generic, Protocol, TypeVar

import numpy as np

from qe_paoflow.building.recipe import Recipe
from qe_paoflow.support.arrays import Real

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False)
class Trial(Generic[Outcome]):
    """A recipe that has been built and measured."""

    recipe: Recipe
    outcome: Outcome  # the Hamiltonian, with its errors
    score: float


class Search(Protocol[Outcome]):
    """What the loop must be told about one kind of model."""

    @property
    def least_gain(self) -> float:
        """Return by how much a recipe must lower the score to be taken."""

    def starts(self) -> Iterable[Recipe]:
        """Return the recipes to start from."""

    def neighbours(self, best: Trial[Outcome]) -> Iterable[Recipe]:
        """Return the recipes that differ from the best so far by one step, the most promising first."""

    def price(self, recipe: Recipe) -> float:
        """Return the part of the score that is known without building the recipe."""

    def measure(self, recipe: Recipe) -> tuple[Outcome, float] | None:
        """Build the recipe, and return it with the score of its errors. Return None if it cannot be built."""


def best_trial(search: Search[Outcome]) -> Trial[Outcome]:
    """Return the best recipe that is found by going downhill from the best start, one neighbour at a time.

    A recipe is one set of choices for building a model, and its neighbours differ from it in one choice. The first
    neighbour that lowers the score by `search.least_gain` is taken, until none does.
    """
    tried: set[Recipe] = set()

    def attempt(recipe: Recipe, to_beat: float) -> Trial[Outcome] | None:
        """Build a recipe, and return its trial if its score is below `to_beat`, or else None."""
        price = search.price(recipe)
        # The score of errors is never negative, so a recipe can lose by its price alone.
        if recipe in tried or price >= to_beat:
            return None
        tried.add(recipe)
        measured = search.measure(recipe)
        if measured is None:
            return None
        outcome, error_part = measured
        score = error_part + price
        return Trial(recipe, outcome, score) if score < to_beat else None

    best = None
    for recipe in search.starts():
        best = attempt(recipe, best.score if best else inf) or best
    assert best is not None

    while True:
        for recipe in search.neighbours(best):
            better = attempt(recipe, best.score - search.least_gain)
            if better is not None:
                best = better
                break
        else:
            return best


def error_score(errors: Real | float, negligible: float, weights: Real | float = 1.0) -> float:
    """Return the weighted mean of ½ ln(1 + (error/negligible)²). It is near 0 for errors below `negligible`.

    `errors` and `negligible` are in eV. For a large error the score is ln(error/negligible).
    """
    scores = np.log1p((np.asarray(errors) / negligible) ** 2) / 2
    weights = np.broadcast_to(weights, scores.shape)
    return float(np.sum(weights * scores) / max(np.sum(weights), 1e-12))
