"""The arguments of `analyse_bonds`, and their checks."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from qe_paoflow.support.arguments import require, require_flag, require_number, selection_text, to_python_number
from qe_paoflow.support.errors import InputError

Span = tuple[float, float]


@dataclass(frozen=True)
class BondSettings:
    """What the user asks for. `analyse_bonds` explains each field. Lengths are in Å, and energies in eV."""

    pairs: tuple[str, ...] = ()
    lengths: Span | None = None
    orbitals: bool = False
    sigma_pi: bool = False
    axes: str = ""
    shells: Mapping[str, str] = field(default_factory=dict)
    orbital_files: Mapping[str, str] = field(default_factory=dict)
    centres: tuple[str, ...] = ()
    centre_range: Span | None = None
    energy_range: Span | None = None
    width: float | None = None
    step: float | None = None


def check_settings(**given: Any) -> BondSettings:
    """Return the settings that the keywords of `analyse_bonds` make, or raise an InputError that names a wrong one."""
    for name in ("orbitals", "sigma_pi"):
        require_flag(name, given[name])
    for name in ("width", "step"):
        if given[name] is not None:
            require_number(name, given[name], "Give 0.0001 to 10 eV", 0.99e-4, 10.001)

    length = given["length"]
    if length is not None and not hasattr(to_python_number(length), "__len__"):
        length = (0, length)
    lengths = _check_span("length", length, "Give the longest bond in Å, or the shortest and the longest", -1e-9, 1e3)

    cure = "Give two energies in eV, around 0"
    energy_range = _check_span("energy_range", given["energy_range"], cure, -1e5, 1e5)
    require(energy_range is None or energy_range[0] < 0 <= energy_range[1], "energy_range", energy_range, cure)
    cure = "Give two rising energies, in eV from the Fermi level"
    centre_range = _check_span("centre_range", given["centre_range"], cure, -1e5, 1e5)

    return BondSettings(
        pairs=_check_texts("pairs", given["pairs"], "Ti-O"),
        lengths=lengths,
        orbitals=bool(given["orbitals"]),
        sigma_pi=bool(given["sigma_pi"]),
        axes=selection_text("axes", given["axes"], "{'Cu': 'neighbours'}"),
        shells=_join_shells(_list_entries("shells", given["shells"], "Si: 3S 3P d")),
        orbital_files=_one_file_each(_list_entries("orbital_files", given["orbital_files"], "Si: Si.upf")),
        centres=_check_texts("centres", given["centres"], "Pt: d"),
        centre_range=centre_range,
        energy_range=energy_range,
        width=given["width"],
        step=given["step"],
    )


def _check_texts(name: str, value: Any, example: str) -> tuple[str, ...]:
    """Return the argument `name`, which may be None, one text or a list of texts, as a tuple without repeats.

    Any other `value` is refused, with a message that shows the `example`.
    """
    if value is None:
        return ()
    texts = [value] if isinstance(value, str) else value
    is_valid = isinstance(texts, Sequence) and all(isinstance(text, str) and text.strip(" ,;") for text in texts)
    require(is_valid, name, value, f"Give text such as {example!r}, or a list of such texts")
    return tuple(dict.fromkeys(texts))


def _check_span(name: str, value: Any, cure: str, above: float, below: float) -> Span | None:
    """Return the argument `name` as (low, high), or None if it is None.

    It must be two rising numbers strictly between `above` and `below`. If not, it is refused with the advice `cure`.
    """
    if value is None:
        return None
    require(hasattr(to_python_number(value), "__len__") and len(value) == 2, name, value, cure)
    for end in value:
        require_number(name, end, cure, above, below)
    low, high = map(float, value)
    require(low < high, name, value, cure)
    return low, high


def _list_entries(name: str, value: Any, example: str) -> list[tuple[str, str]]:
    """Return the species and the text of each entry, from a dictionary or from texts such as "Si: 3S; C: 2S"."""
    if isinstance(value, Mapping):
        entries = list(value.items())
    else:
        parts = [part for text in _check_texts(name, value, example) for part in text.split(";") if part.strip()]
        entries = [(species.strip(), text.strip()) for species, _, text in (part.partition(":") for part in parts)]
    for species, text in entries:
        is_valid = isinstance(species, str) and isinstance(text, str | os.PathLike) and bool(species) and bool(text)
        require(is_valid, name, value, f"Give a species with each entry, as in {example!r}")
    return [(species, os.fspath(text)) for species, text in entries]


def _group_by_species(entries: list[tuple[str, str]]) -> dict[str, list[str]]:
    """Return the distinct texts of each species, from (species, text) pairs. "si" and "Si" are one species."""
    spellings: dict[str, str] = {}
    texts: dict[str, list[str]] = {}
    for species, text in dict.fromkeys(entries):
        texts.setdefault(spellings.setdefault(species.lower(), species), []).append(text)
    return texts


def _join_shells(entries: list[tuple[str, str]]) -> dict[str, str]:
    """Return the shells of each species. Several entries for one species add up, and a shell counts once."""
    shells = {}
    for species, texts in _group_by_species(entries).items():
        names = " ".join(texts).replace(",", " ").split()
        shells[species] = " ".join({name.lower(): name for name in names}.values())
    return shells


def _one_file_each(entries: list[tuple[str, str]]) -> dict[str, str]:
    """Return the file of each species, and refuse two different ones for the same."""
    files = {}
    for species, names in _group_by_species(entries).items():
        if len(set(names)) > 1:
            raise InputError("orbital_files", f"{species} has two files, {names[0]} and {names[-1]}", "Remove one")
        files[species] = names[0]
    return files
