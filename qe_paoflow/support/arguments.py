"""Checks of what users pass, so that a slip gives an InputError. This module does not import NumPy."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from qe_paoflow.support.errors import InputError

FilePath = str | os.PathLike[str]
MAKERS = {
    "Response": "qe_paoflow.compute_response(model, quantity)",
    "Projections": "qe_paoflow.project(save_folder) or load_projections(path)",
    "Model": "qe_paoflow.build_hamiltonian(projections) or load_model(path)",
}


def require(condition: bool, name: str, value: object, cure: str) -> None:
    if not condition:
        raise InputError(name, f"{reprlib.repr(value)} is not possible", cure)


def require_type(name: str, value: object, *kinds: type) -> None:
    if not isinstance(value, kinds):
        wanted = [f"the result of {MAKERS[k.__name__]}" if k.__name__ in MAKERS else f"a {k.__name__}" for k in kinds]
        cause = f"{reprlib.repr(value)} is a {type(value).__name__}"
        raise InputError(name, cause, "Give " + ", or ".join(wanted))


def plain(value: Any) -> Any:
    """A NumPy scalar, or an array with no axes, as Python's own."""
    return value.item() if getattr(value, "shape", None) == () else value


def require_number(name: str, value: object, cure: str, above: float = -inf, below: float = inf) -> None:
    """A real number strictly between the bounds."""
    value = plain(value)
    require(isinstance(value, Real) and not isinstance(value, bool) and above < float(value) < below, name, value, cure)


def require_integer(name: str, value: object, cure: str, least: float = -inf, most: float = inf) -> None:
    value = plain(value)
    require(
        isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most, name, value, cure
    )


def require_flag(name: str, value: object) -> None:
    value = plain(value)
    require(isinstance(value, int) and value in (0, 1), name, value, "Give True or False")


def require_choice(name: str, value: object, choices: Sequence[str | None]) -> None:
    cure = "Use " + " or ".join(repr(choice) for choice in choices if choice)
    require(isinstance(value, str | None) and value in choices, name, value, cure)


def as_path(name: str, value: Any) -> Path:
    require(isinstance(value, str | os.PathLike) and bool(os.fspath(value)), name, value, "Give a path")
    return Path(value)


def selection_text(name: str, value: object, example: str) -> str:
    """The text of a selection, from text, None, a list of texts, or a dictionary whose values are either."""
    parts = list(value) if isinstance(value, list | tuple) else [] if value is None else [value]
    if isinstance(value, Mapping):
        words = [" ".join(map(str, item)) if isinstance(item, list | tuple) else item for item in value.values()]
        parts = [f"{key}: {item}" if isinstance(item, str) else item for key, item in zip(value, words, strict=True)]
    require(all(isinstance(part, str) for part in parts), name, value, f"Give text, or a dictionary such as {example}")
    return "; ".join(str(part).strip() for part in parts)
