"""The result of an assessment, and the words in which every command gives it."""

from dataclasses import dataclass
from typing import Any

from qe_paoflow.support.errors import InputError, notify


@dataclass(frozen=True)
class AdvisedRun:
    """A pw.x run that is enough for the purposes that were assessed."""

    nbnd: int
    grid: tuple[int, int, int] | None  # unshifted; None if the run's own band path serves


@dataclass(frozen=True)
class Limit:
    """One thing that keeps a run or a model from its purpose."""

    name: str  # "nbnd", "grid", "window", "basis" or "cutoff"
    cause: str  # a sentence, without its full stop


@dataclass(frozen=True)
class Assessment:
    """What limits a run or a model for some purposes, and what cures all of it.

    Attributes
    ----------
    limits : tuple of Limit
        Empty if all is well.
    run : AdvisedRun
        The pw.x run that is enough. It is given even if nothing limits the present one.
    window : float
        The `window` of &PAOFLOW that the purposes need, in eV.
    cure : str
        What to do, in words. Empty if nothing limits the run.
    caveats : tuple of (cause, cure)
        The doubts that a model was built with, which are not about its run.
    """

    limits: tuple[Limit, ...]
    run: AdvisedRun
    window: float
    cure: str
    caveats: tuple[tuple[str, str], ...] = ()

    def is_limited_by(self, *names: str) -> bool:
        """Return whether one of the limits has one of these names."""
        return any(limit.name in names for limit in self.limits)

    @property
    def cause(self) -> str:
        """All the limits, in words."""
        return ". ".join(limit.cause for limit in self.limits)

    @property
    def advice(self) -> dict[str, Any] | None:
        """The `advice` of --json: the advised run's `nbnd` and `grid`, or None if other ones would not help."""
        if not self.is_limited_by("nbnd", "grid"):
            return None
        return {"nbnd": self.run.nbnd, "grid": list(self.run.grid) if self.run.grid else None}

    def warn(self) -> None:
        """Give all limits and their cure as one warning, and repeat the model's caveats. If all is well, do nothing."""
        if self.limits:
            notify(self.cause, self.cure)
        for cause, cure in self.caveats:
            notify(cause, cure)

    def refusal(self, source: object, cause: str) -> InputError:
        """Return the error for a request that the limits rule out altogether. It has the same cure as the warning."""
        causes = f"{cause}. {self.cause}" if self.limits else cause
        return InputError(source, causes, self.cure or "Ask for energies nearer the Fermi level")
