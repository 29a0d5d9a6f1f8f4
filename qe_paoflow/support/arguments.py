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
    """Refuse the argument `name` with this value, unless the condition holds."""
    if not condition:
        raise InputError(name, f"{reprlib.repr(value)} is not possible", cure)


def require_type(name: str, value: object, *kinds: type) -> None:
    """Refuse an argument that is of none of these classes. The error says which function makes one."""
    if not isinstance(value, kinds):
        wanted = [f"the result of {MAKERS[k.__name__]}" if k.__name__ in MAKERS else f"a {k.__name__}" for k in kinds]
        cause = f"{reprlib.repr(value)} is a {type(value).__name__}"
        raise InputError(name, cause, "Give " + ", or ".join(wanted))


def to_python_number(value: Any) -> Any:
    """Return a NumPy scalar, or an array with no axes, as Python's own number. Anything else is returned as it is."""
    return value.item() if getattr(value, "shape", None) == () else value


def require_number(name: str, value: object, cure: str, above: float = -inf, below: float = inf) -> None:
    """Refuse an argument that is no real number strictly between the bounds."""
    value = to_python_number(value)
    fits = isinstance(value, Real) and not isinstance(value, bool) and above < float(value) < below
    require(fits, name, value, cure)


def require_integer(name: str, value: object, cure: str, least: float = -inf, most: float = inf) -> None:
    """Refuse an argument that is no integer from `least` to `most`."""
    value = to_python_number(value)
    fits = isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most
    require(fits, name, value, cure)


def require_flag(name: str, value: object) -> None:
    """Refuse an argument that is neither true nor false."""
    value = to_python_number(value)
    require(isinstance(value, int) and value in (0, 1), name, value, "Give True or False")


def require_choice(name: str, value: object, choices: Sequence[str | None]) -> None:
    """Refuse an argument that is none of the choices."""
    cure = "Use " + " or ".join(repr(choice) for choice in choices if choice)
    require(isinstance(value, str | None) and value in choices, name, value, cure)


def as_path(name: str, value: Any) -> Path:
    """Return an argument as a Path. One that is empty, or is neither text nor a path, is refused."""
    require(isinstance(value, str | os.PathLike) and bool(os.fspath(value)), name, value, "Give a path")
    return Path(value)


def selection_text(name: str, value: object, example: str) -> str:
    """Return a selection as one text, with its parts joined by semicolons.

    It may be given as text, as None, as a list of texts, or as a dictionary such as {"V": "t2g"} or {"O": ["s", "p"]}.
    """
    parts: list[object]
    if value is None:
        parts = []
    elif isinstance(value, Mapping):
        parts = []
        for atoms, orbitals in value.items():
            if isinstance(orbitals, list | tuple):
                orbitals = " ".join(map(str, orbitals))
            parts.append(f"{atoms}: {orbitals}" if isinstance(orbitals, str) else orbitals)
    elif isinstance(value, list | tuple):
        parts = list(value)
    else:
        parts = [value]
    require(all(isinstance(part, str) for part in parts), name, value, f"Give text, or a dictionary such as {example}")
    return "; ".join(str(part).strip() for part in parts)
