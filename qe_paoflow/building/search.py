"""Choosing the settings of the smooth scheme on one basis, by an estimate of the error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from qe_paoflow.building.frame import Frame
from qe_paoflow.building.outcome import CLOSE, Outcome, judged
from qe_paoflow.building.smooth import MARGIN, Subspace, pinned, subspace
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.model.transforms import Saturation, Softplus
from qe_paoflow.model.window import aligned, largest_error

SOFTNESSES = (0.8, 1.3, 2.0, 3.0, 4.5)  # eV
FIRST_SOFTNESS = 3.0
BENDS = (2.5, 3.6, 6.0, 12.0)  # eV from the window to kappa. The first interpolates best, the last distorts least.
KNEE_BELOW, KNEE_WIDTH = 1.0, 1.5  # eV, of the interpolator's transform under the window's top
GOOD = 1e-3  # eV: an η₂ that needs no improving
WORTH = 1.1  # a step must lower the error by this factor


@dataclass(frozen=True, eq=False)
class Trial:
    """One setting of the smooth scheme, and how it did."""

    softness: float
    transform: Saturation | Softplus
    exact: bool  # whether its low eigenvalues are pinned to pw.x's
    outcome: Outcome


def attempt(
    frame: Frame, space: Subspace, softness: float, transform: Saturation | Softplus, exact: bool | None
) -> Trial:
    """With exact=None, pin the eigenvalues if they are not close."""
    to_energies = transform.inverse if isinstance(transform, Softplus) else np.asarray
    matrices = frame.representation.symmetrised(space.matrix(transform))
    if exact is None:
        levels = to_energies(np.linalg.eigvalsh(matrices))
        exact = not frame.interpolates or largest_error(*aligned(levels, frame.energies), frame.window.top) > CLOSE
    if exact:
        matrices = frame.representation.symmetrised(pinned(matrices, frame.energies, transform, frame.window.top))
    return Trial(softness, transform, exact, judged(frame, matrices, frame.window.limit, to_energies))


def descend(build: Callable[[float], Trial], softness: float | None) -> Trial:
    """Step through SOFTNESSES for as long as the error falls."""
    best = build(softness or FIRST_SOFTNESS)
    if softness:
        return best
    start = SOFTNESSES.index(FIRST_SOFTNESS)
    for side in (SOFTNESSES[start - 1 :: -1], SOFTNESSES[start + 1 :]):
        for value in side:
            if best.outcome.error < GOOD / 2 or not (trial := build(value)).outcome.beats(best.outcome, WORTH):
                break
            best = trial
        if best.softness != FIRST_SOFTNESS:
            break
    return best


class Search:
    """The best plain model and the best interpolator on one frame. Each softness costs one SVD, which they share."""

    def __init__(self, frame: Frame, settings: ModelSettings) -> None:
        self.frame, self.settings = frame, settings
        self.subspace = cache(lambda softness: subspace(frame.b, frame.energies, frame.window.top, softness))

    def interpolator(self) -> Trial:
        transform = Softplus(self.frame.window.top - KNEE_BELOW, KNEE_WIDTH)
        return descend(lambda t: attempt(self.frame, self.subspace(t), t, transform, None), None)

    def plain(self) -> Trial:
        """With the first of BENDS, unless kappa is given or nothing is interpolated."""
        bend = BENDS[0 if self.frame.interpolates else -1]
        return descend(lambda softness: self.bent(softness, bend), self.settings.softness)

    def mildest(self, best: Trial) -> Trial:
        """Bend the bands above the window no more than the accuracy needs."""
        allowed = max(GOOD, best.outcome.error * WORTH)
        for bend in BENDS[1:] if self.frame.interpolates and self.settings.kappa is None else ():
            trial = self.bent(best.softness, bend)
            if trial.outcome.error > allowed or trial.outcome.worst > 2 * best.outcome.worst:
                break
            best = trial
        return best

    def bent(self, softness: float, bend: float) -> Trial:
        start, zero = self.frame.window.top + MARGIN, self.frame.run.bands.reference
        # Rounded as it is printed, so that the printed settings repeat the model exactly.
        kappa = round(start + bend - zero, 2) if self.settings.kappa is None else self.settings.kappa
        transform = Saturation(start, zero + kappa)
        return attempt(self.frame, self.subspace(softness), softness, transform, self.settings.exact_on_grid)
