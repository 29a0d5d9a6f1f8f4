"""Reading &PROJWFC and &PAOFLOW into typed settings. Every line of the input is used, or is named in a message."""

import os
import re
from collections.abc import Mapping
from dataclasses import fields
from math import isfinite
from typing import Any

from qe_paoflow.espresso.namelist import Assignment, Namelist, Value, find_unread_lines, group_names, read_namelist
from qe_paoflow.espresso.settings import Corners, ExtraSettings, ModelSettings, ProjwfcSettings, Settings
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError, notify

OBSOLETE = ("io_choice", "smoothing")
CASELESS = ("scheme", "shift", "filter_by", "plot_format")  # variables that take one of a few words
SELECTIONS = ("orbitals", "axes")
BY_SPECIES = {"shells": "Si: 3S 3P d", "orbital_files": "Si: Si.upf", "voids": "X1: 0.5 0.5 0.5"}  # with an example
TYPE_EXAMPLES = {
    bool: "true or false, such as .true.",
    int: "a whole number, such as 1",
    float: "a number, such as 0.02",
    str: "text in quotes, such as 'si'",
}
# The type of each variable of each namelist.
VARIABLES: dict[str, dict[str, Any]] = {
    "&PROJWFC": {field.name: field.type for field in fields(ProjwfcSettings)},
    "&PAOFLOW": {field.name: field.type for field in fields(ExtraSettings) + fields(ModelSettings)},
}
# The variables of &PAOFLOW that act without a model. With pdos_shells, so do those of BY_SPECIES.
WITHOUT_MODEL = ("hamiltonian", "write_atomic_proj", "filhdf5", "lmspin", "generate_orbitals", "pdos_shells", "axes")
MOST_LINES_QUOTED = 5


def parse_settings(text: str, source: str) -> Settings:
    """Return the settings that the text of an input file asks for. `source` names that file in messages."""
    projwfc_namelist, paoflow_namelist = _find_namelists(text, source)
    projwfc = _read_variables(projwfc_namelist, "&PROJWFC")
    projwfc["outdir"] = projwfc.get("outdir") or os.environ.get("ESPRESSO_TMPDIR", "").strip() or "./"
    paoflow: dict[str, Any] = {"hamiltonian": False}
    if paoflow_namelist is not None:
        paoflow = _read_variables(paoflow_namelist, "&PAOFLOW")
        _warn_of_idle_variables(paoflow, source)
    if paoflow.get("write_tb"):
        paoflow["operators"] = True

    model_names = {field.name for field in fields(ModelSettings)}
    try:
        extra = ExtraSettings(**{name: value for name, value in paoflow.items() if name not in model_names})
        model = ModelSettings(**{name: value for name, value in paoflow.items() if name in model_names})
        return Settings(source, ProjwfcSettings(**projwfc), extra, model)
    except InputError as error:
        raise error.within(source) from None


def _find_namelists(text: str, source: str) -> tuple[Namelist, Namelist | None]:
    """Return &PROJWFC, and &PAOFLOW if there is one. Whatever else the text holds gets a warning."""
    if not text.strip():
        raise InputError(source, "the input is empty", "Give a &PROJWFC namelist, with -in FILE or on standard input")
    for group in set(group_names(text)) - {"projwfc", "paoflow", "inputpp", "end"}:
        meant = _find_similar(group, ["projwfc", "paoflow"], likeness=0.7)
        if meant:
            raise InputError(source, f"there is no namelist &{group}", f"Did you mean &{meant.upper()}? Rename it")
    projwfc = read_namelist(text, "projwfc", source) or read_namelist(text, "inputpp", source)
    if projwfc is None:
        cure = "Start one with &PROJWFC, with no blank after the &, and end it with /"
        raise InputError(source, "it has no &PROJWFC namelist", cure)
    paoflow = read_namelist(text, "paoflow", source)
    _warn_of_unread_lines(find_unread_lines(text, [projwfc] if paoflow is None else [projwfc, paoflow]), source)
    return projwfc, paoflow


def _warn_of_unread_lines(lines: list[tuple[int, str]], source: str) -> None:
    """Name the lines that lie outside the namelists, with the likely reason."""
    if not lines:
        return
    named = [f"line {number} ({words[:60]})" for number, words in lines[:MOST_LINES_QUOTED]]
    named += [f"line {number}" for number, _ in lines[MOST_LINES_QUOTED:100]]
    if len(lines) > len(named):
        named.append(f"{len(lines) - len(named)} more")
    unread = "\n".join(words for _, words in lines).lower()
    if re.search(r"^(?:[&$]\s+)?paoflow\b", unread, re.MULTILINE):
        cure = "Write &PAOFLOW with an & and no blank after it"
    elif re.search(r"[&$](paoflow|projwfc|inputpp)\b", unread):
        cure = "Only the first namelist of a name is read, so join the two"
    elif "=" in unread and "&" not in unread:
        cure = "A / ends a namelist, so move these variables before it"
    else:
        cure = "Remove this text, or make it a comment with !"
    notify(f"{source}: text outside &PROJWFC and &PAOFLOW is not read: {', '.join(named)}", cure)


def _warn_of_idle_variables(paoflow: Mapping[str, Any], source: str) -> None:
    """Name the variables of &PAOFLOW that have no effect because hamiltonian=.false. turns the model off."""
    if paoflow.get("hamiltonian", True):
        return
    acting = {*WITHOUT_MODEL, *BY_SPECIES} if paoflow.get("pdos_shells") else set(WITHOUT_MODEL)
    idle = [name for name, value in paoflow.items() if name not in acting and value is not False]
    if idle:
        cause = f"{source}: hamiltonian=.false. builds no model, so these have no effect: {', '.join(idle)}"
        notify(cause, "Remove either them or hamiltonian=.false. from &PAOFLOW")


def _find_similar(word: str, known: list[str], likeness: float) -> str | None:
    """Return the known word that is most like this one, if they are at least that alike, on a scale of 0 to 1."""
    from difflib import get_close_matches

    matches = get_close_matches(word, known, 1, likeness)
    return matches[0] if matches else None


def _read_variables(namelist: Namelist, group: str) -> dict[str, Any]:
    """Return the value of each variable that a namelist sets."""
    values: dict[str, Any] = {}
    for item in namelist.assignments:
        if item.name in OBSOLETE and group == "&PROJWFC":
            notify(f"{item.name} is obsolete and has no effect", "Remove it")
        elif item.name not in VARIABLES[group]:
            raise _unknown_variable(item, group)
        elif item.values:
            values[item.name] = _read_variable(item, VARIABLES[group][item.name], values.get(item.name))
    return values


def _unknown_variable(item: Assignment, group: str) -> InputError:
    """Return the error for a variable that this namelist does not have, with a guess at what was meant."""
    other_group = "&PAOFLOW" if group == "&PROJWFC" else "&PROJWFC"
    meant = _find_similar(item.name, list(VARIABLES[group]), likeness=0.6)
    if item.name in VARIABLES[other_group]:
        cure = f"Move it to {other_group}"
    elif meant:
        cure = f"Did you mean {meant}? Correct it"
    else:
        cure = "It takes " + ", ".join(VARIABLES[group])
    return InputError(item.where, f"{group} has no variable {item.name}", cure)


def _read_variable(item: Assignment, annotation: Any, earlier: Any) -> Any:
    """Return a variable's value after this assignment. `earlier` is its value before, or None if it was not set.

    The entries of a list add up. A single value replaces an earlier one, as in Fortran, but with a warning.
    """
    if item.name in ("irmin", "irmax"):
        return _read_box_corners(item, earlier or getattr(ProjwfcSettings, item.name))
    if item.name in ("energy_range", "energy_range_down"):
        return _read_energy_range(item, earlier or (None, None))
    if item.name in BY_SPECIES:
        return _read_by_species(item, earlier or {})
    if item.name in SELECTIONS or (item.name == "plot_orbitals" and isinstance(item.values[0], str)):
        entries = [earlier] if isinstance(earlier, str) else []
        return "; ".join(entry for entry in entries + _read_texts(item) if entry)
    kind = getattr(annotation, "__args__", [annotation])[0]  # float, of `float | None`
    value = _read_single_value(item, kind)
    if earlier not in (None, value):
        _warn_of_replacement(item, earlier)
    return value


def _warn_of_replacement(item: Assignment, earlier: object) -> None:
    """Say that an assignment replaces an earlier, different value."""
    cause = f"{item.where}: {item.name} is set twice, and {item.text} replaces the earlier {earlier}"
    notify(cause, "Remove the one that you do not mean")


def _check_type(item: Assignment, value: Value | None, kind: type) -> Any:
    """Return one value of an assignment as that kind: bool, int, float or str. An integer may stand for a float."""
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind or (isinstance(value, float) and not isfinite(value)):
        raise InputError(item.where, f"{item.name}={item.text} has the wrong type", f"Give {TYPE_EXAMPLES[kind]}")
    if not isinstance(value, str):
        return value
    if not value.isprintable():
        raise InputError(item.where, f"{item.name} holds a control character", "Retype it")
    return value.strip().lower() if item.name in CASELESS else value.strip()


def _read_texts(item: Assignment) -> list[str]:
    """Return the values of an assignment that must all be text."""
    return [_check_type(item, value, str) for value in item.values if value is not None]


def _read_single_value(item: Assignment, kind: type) -> Any:
    """Return the one value of a variable that is no array."""
    if item.index is not None:
        raise InputError(item.where, f"{item.name} is not an array", "Remove the brackets")
    if re.fullmatch(r"[-+]?[\d.]+,\d[\w.+-]*", item.text):
        with_point = item.text.replace(".", "").replace(",", ".")
        cure = f"Write {item.name}={with_point} if that is what you mean"
        raise InputError(item.where, f"{item.name}={item.text} has a decimal comma", cure)
    if len(item.values) != 1:
        raise InputError(item.where, f"{item.name}={item.text} is not one value", f"Give {TYPE_EXAMPLES[kind]}")
    return _check_type(item, item.values[0], kind)


def _read_energy_range(item: Assignment, earlier: tuple[float | None, ...]) -> tuple[float | None, ...]:
    """Return a pair of energies after an assignment to both of them or to one, as in energy_range(2)=3."""
    subscript = "".join((item.index or "").split())
    start = {"": 0, "1": 0, ":": 0, "1:2": 0, "2": 1}.get(subscript)
    if start is None or start + len(item.values) > 2:
        cure = f"Write {item.name}=-8, 2 in eV from the Fermi level, with decimal points and not commas"
        raise InputError(item.where, f"{item.name}={item.text} is not two numbers", cure)
    pair = list(earlier)
    for index, value in enumerate(item.values, start):
        if value is not None:
            pair[index] = _check_type(item, value, float)
    if any(old not in (None, new) for old, new in zip(earlier, pair, strict=True)):
        _warn_of_replacement(item, earlier)
    return tuple(pair)


def _read_by_species(item: Assignment, earlier: Mapping[str, str]) -> dict[str, str]:
    """Return the entry of each species, from texts such as 'Si: 3S 3P'. Entries for the same species add up."""
    texts = _read_texts(item)
    if item.name != "orbital_files":  # a file's name may hold a semicolon
        texts = [part for text in texts for part in text.strip("; ").split(";")]
    entries = dict(earlier)
    for text in texts:
        species, _, entry = (part.strip() for part in text.partition(":"))
        if not species or not entry:
            cure = f"Write {item.name}='{BY_SPECIES[item.name]}'"
            raise InputError(item.where, f"{item.name}={item.text} names no species", cure)
        species = next((known for known in entries if known.lower() == species.lower()), species)
        if species not in entries or entries[species] == entry:
            entries[species] = entry
        elif item.name == "orbital_files":
            cause = f"orbital_files names both {entries[species]} and {entry} for {species}"
            raise InputError(item.where, cause, "Give one file for each species")
        elif item.name == "shells":
            entries[species] = _join_shells(entries[species], entry)
        else:
            entries[species] += f" {entry}"
    return entries


def _join_shells(first: str, second: str) -> str:
    """Return two lists of shells as one. A shell that both name stands once."""
    known = first.lower().replace(",", " ").split()
    added = [shell for shell in second.replace(",", " ").split() if shell.lower() not in known]
    return " ".join([first, *added])


def _read_box_corners(item: Assignment, earlier: Corners) -> Corners:
    """Return irmin(3, box) or irmax(3, box) after an assignment to a section of it, or from one element on."""
    does_not_fit = InputError(
        item.where,
        f"{item.name}({item.index or ':,:'})={item.text} does not fit the array",
        f"Write {item.name}(axis, box) with axis 1 to 3 and box 1 to {limits.BOXES}",
    )
    subscripts = "".join((item.index or "1,1").split())
    if not re.fullmatch(r"([0-9]{1,4}|[0-9]{0,4}:[0-9]{0,4}),([0-9]{1,4}|[0-9]{0,4}:[0-9]{0,4})", subscripts):
        raise does_not_fit
    ranges = []
    for subscript, size in zip(subscripts.split(","), (3, limits.BOXES), strict=True):
        first = int(subscript.split(":")[0] or 1)
        last = int(subscript.split(":")[-1] or size)
        if not 1 <= first <= last <= size:
            raise does_not_fit
        ranges.append(range(first - 1, last))
    axes, boxes = ranges

    # The places in the flattened array, in Fortran's order. Values after a single element run on to the end.
    places = [3 * box + axis for box in boxes for axis in axes]
    if ":" not in subscripts:
        places = list(range(places[0], 3 * limits.BOXES))
    if len(item.values) > len(places):
        raise does_not_fit
    flat = [plane for box in earlier for plane in box]
    for place, value in zip(places, item.values, strict=False):
        if value is not None:
            flat[place] = _check_type(item, value, int)
    return tuple(zip(flat[::3], flat[1::3], flat[2::3], strict=True))
