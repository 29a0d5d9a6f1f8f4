"""&PROJWFC and &PAOFLOW as typed settings."""

import os
import re
from dataclasses import fields
from math import isfinite
from typing import Any

from qe_paoflow.espresso.namelist import Assignment, Value, group_names, read_group
from qe_paoflow.espresso.settings import Corners, ExtraSettings, ModelSettings, ProjwfcSettings, Settings
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError, notify

OBSOLETE = ("io_choice", "smoothing")
CHOICES = ("scheme", "shift", "filter_by", "plot_format")
BY_SPECIES = {"shells": "Si: 3S 3P d", "orbital_files": "Si: Si.upf", "voids": "X1: 0.5 0.5 0.5"}
EXAMPLES = {
    bool: "true or false, such as .true.",
    int: "a whole number, such as 1",
    float: "a number, such as 0.02",
    str: "text in quotes, such as 'si'",
}
TYPES: dict[type, dict[str, Any]] = {
    owner: {field.name: field.type for field in fields(owner)}
    for owner in (ProjwfcSettings, ExtraSettings, ModelSettings)
}


def parse_settings(text: str, source: str) -> Settings:
    if not text.strip():
        raise InputError(source, "the input is empty", "Give a &PROJWFC namelist, with -in FILE or on standard input")
    for group in set(group_names(text)) - {"projwfc", "paoflow", "inputpp", "end"}:
        if meant := closest(group, ["projwfc", "paoflow"], 0.7):
            raise InputError(source, f"there is no namelist &{group}", f"Did you mean &{meant.upper()}? Rename it")
    main = read_group(text, "projwfc", source)
    if main is None and (main := read_group(text, "inputpp", source)) is None:
        raise InputError(source, "it has no &PROJWFC namelist", "Start one with &PROJWFC and end it with /")
    ours = read_group(text, "paoflow", source)

    values: dict[type, dict[str, Any]] = {owner: {} for owner in TYPES}
    values[ExtraSettings]["hamiltonian"] = ours is not None
    for item in main:
        if item.name in OBSOLETE:
            notify(f"{item.name} is obsolete and has no effect.")
        else:
            assign(item, (ProjwfcSettings,), values)
    for item in ours or []:
        assign(item, (ExtraSettings, ModelSettings), values)
    if values[ExtraSettings].get("write_tb"):
        values[ModelSettings]["operators"] = True
    projwfc = values[ProjwfcSettings]
    projwfc["outdir"] = projwfc.get("outdir") or os.environ.get("ESPRESSO_TMPDIR", "").strip() or "./"
    try:
        extra, model = ExtraSettings(**values[ExtraSettings]), ModelSettings(**values[ModelSettings])
        return Settings(source, ProjwfcSettings(**projwfc), extra, model)
    except InputError as error:
        raise error.within(source) from None


def closest(word: str, known: list[str], cutoff: float) -> str | None:
    from difflib import get_close_matches

    return next(iter(get_close_matches(word, known, 1, cutoff)), None)


def assign(item: Assignment, owners: tuple[type, ...], values: dict[type, dict[str, Any]]) -> None:
    owner = next((owner for owner in owners if item.name in TYPES[owner]), None)
    if owner is None:
        here, other = ("&PROJWFC", "&PAOFLOW") if ProjwfcSettings in owners else ("&PAOFLOW", "&PROJWFC")
        if any(item.name in names for names in TYPES.values()):
            cure = f"Move it to {other}"
        elif meant := closest(item.name, [name for owner in owners for name in TYPES[owner]], 0.6):
            cure = f"Did you mean {meant}? Correct it"
        else:
            cure = "It takes " + ", ".join(name for owner in owners for name in TYPES[owner])
        raise InputError(item.where, f"{here} has no variable {item.name}", cure)
    given = values[owner]
    if not item.values:
        return
    if item.name in ("irmin", "irmax"):
        given[item.name] = corners(item, given.get(item.name, getattr(owner, item.name)))
    elif item.name in ("orbitals", "axes") or (item.name == "plot_orbitals" and isinstance(item.values[0], str)):
        texts = [typed(item, value, str) for value in item.values if value is not None]
        given[item.name] = "; ".join(text for text in [given.get(item.name), *texts] if text and isinstance(text, str))
    elif item.name in ("energy_range", "energy_range_down"):
        given[item.name] = energy_pair(item, given.get(item.name, (None, None)))
    elif item.name in BY_SPECIES:
        given[item.name] = given.get(item.name, {}) | by_species(item)
    else:
        annotation = TYPES[owner][item.name]
        given[item.name] = scalar(item, getattr(annotation, "__args__", [annotation])[0])


def typed(item: Assignment, value: Value | None, kind: type) -> Any:
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind or (isinstance(value, float) and not isfinite(value)):
        raise InputError(item.where, f"{item.name}={item.text} has the wrong type", f"Give {EXAMPLES[kind]}")
    if isinstance(value, str):
        if not value.isprintable():
            raise InputError(item.where, f"{item.name} holds a control character", "Retype it")
        return value.strip().lower() if item.name in CHOICES else value.strip()
    return value


def scalar(item: Assignment, kind: type) -> Any:
    if item.index is not None:
        raise InputError(item.where, f"{item.name} is not an array", "Remove the brackets")
    if re.fullmatch(r"[-+]?[\d.]+,\d[\w.+-]*", item.text):
        cure = f"Write {item.name}={item.text.replace('.', '').replace(',', '.')} if that is what you mean"
        raise InputError(item.where, f"{item.name}={item.text} has a decimal comma", cure)
    if len(item.values) != 1:
        raise InputError(item.where, f"{item.name}={item.text} is not one value", f"Give {EXAMPLES[kind]}")
    return typed(item, item.values[0], kind)


def energy_pair(item: Assignment, old: tuple[float | None, ...]) -> tuple[float | None, ...]:
    start = {"": 0, "1": 0, "2": 1, ":": 0, "1:2": 0}.get("".join((item.index or "").split()), 2)
    if start + len(item.values) > 2:
        cure = f"Write {item.name}=-8, 2 in eV from the Fermi level, with decimal points and not commas"
        raise InputError(item.where, f"{item.name}={item.text} is not two numbers", cure)
    new = {index: typed(item, value, float) for index, value in enumerate(item.values, start) if value is not None}
    return tuple(new.get(index, value) for index, value in enumerate(old))


def by_species(item: Assignment) -> dict[str, str]:
    entries = [typed(item, value, str).partition(":") for value in item.values if value is not None]
    if not all(species.strip() and text.strip() for species, _, text in entries):
        example = BY_SPECIES[item.name]
        raise InputError(item.where, f"{item.name}={item.text} names no species", f"Write {item.name}='{example}'")
    return {species.strip(): text.strip() for species, _, text in entries}


def corners(item: Assignment, old: Corners) -> Corners:
    """Fill the Fortran array irmin(3, box) or irmax(3, box): from one element on, or a section of it."""
    bad = InputError(
        item.where,
        f"{item.name}({item.index or ':,:'})={item.text} does not fit the array",
        f"Write {item.name}(axis, box) with axis 1 to 3 and box 1 to {limits.BOXES}",
    )
    subscripts = "".join((item.index or "1,1").split()).split(",")
    if len(subscripts) != 2 or not all(re.fullmatch(r"[0-9]{1,4}|[0-9]{0,4}:[0-9]{0,4}", s) for s in subscripts):
        raise bad
    ranges = []
    for subscript, size in zip(subscripts, (3, limits.BOXES), strict=True):
        first, last = int(subscript.split(":")[0] or 1), int(subscript.split(":")[-1] or size)
        if not 1 <= first <= last <= size:
            raise bad
        ranges.append(range(first - 1, last))
    places = [3 * box + axis for box in ranges[1] for axis in ranges[0]]
    if ":" not in "".join(subscripts):
        places = list(range(places[0], 3 * limits.BOXES))
    if len(item.values) > len(places):
        raise bad
    flat = [plane for box in old for plane in box]
    for place, value in zip(places, item.values, strict=False):
        flat[place] = flat[place] if value is None else typed(item, value, int)
    return tuple(zip(flat[::3], flat[1::3], flat[2::3], strict=True))
