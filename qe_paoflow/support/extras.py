"""Packages that only some capabilities need."""

from importlib import import_module
from typing import Any

from qe_paoflow.support.errors import InputError


def optional_package(name: str, extra: str, purpose: str) -> Any:
    """Import and return the module `name`. If it is missing, the error says how to install the extra that has it."""
    try:
        return import_module(name)
    except ImportError as error:
        cure = f'Install it with: pip install ".[{extra}]" in the folder of qe-paoflow'
        raise InputError(purpose, f"it needs {name.partition('.')[0]}, which does not load ({error})", cure) from None
