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
    """One reason why a run or a model is not good enough, such as too small an nbnd."""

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
        The warnings that were given when the model was built, other than those about its pw.x run.
    """

    limits: tuple[Limit, ...]
    run: AdvisedRun
    window: float
    cure: str
    caveats: tuple[tuple[str, str], ...] = ()

    def is_limited_by(self, *names: str) -> bool:
        """Return whether the run falls short in any of these: "nbnd", "grid", "window", "basis" or "cutoff"."""
        return any(limit.name in names for limit in self.limits)

    @property
    def cause(self) -> str:
        """The sentences that say why the run falls short, joined into one text. Empty if all is well."""
        return ". ".join(limit.cause for limit in self.limits)

    @property
    def advice(self) -> dict[str, Any] | None:
        """The `advice` of --json: the `nbnd` and `grid` to run pw.x with, or None if neither needs to change."""
        if not self.is_limited_by("nbnd", "grid"):
            return None
        return {"nbnd": self.run.nbnd, "grid": list(self.run.grid) if self.run.grid else None}

    def warn(self) -> None:
        """Give one warning that says why the run falls short and what to do. If all is well, do nothing.

        The warnings that were given when the model was built (its `caveats`) are repeated too.
        """
        if self.limits:
            notify(self.cause, self.cure)
        for cause, cure in self.caveats:
            notify(cause, cure)

    def refusal(self, source: object, cause: str) -> InputError:
        """Return the error for a request that the run or the model cannot meet at all.

        `source` is the file or the option to blame, and `cause` says what cannot be done. The message adds why the run
        falls short, and what to do.
        """
        causes = f"{cause}. {self.cause}" if self.limits else cause
        return InputError(source, causes, self.cure or "Ask for energies nearer the Fermi level")
