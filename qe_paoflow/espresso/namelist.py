"""Fortran namelists as people write them.

What Fortran's list-directed input takes is taken, unless it is more likely a slip than meant. No library does that:
f90nml reads a decimal comma or a stray word as more values, and misreads `.true`, `2.0-2` and semicolons.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

from qe_paoflow.support.errors import InputError, notify

Value = bool | int | float | str

TOKEN = re.compile(
    r"""(?P<skip>[\s\ufeff\u200b]+|[!#][^\n]*)
      | (?P<comma>[,;])
      | (?P<end>/|[&$]end\b|\$(?!\w))
      | (?P<name>[a-z]\w*)\s*(?:\((?P<index>[^()=]*)\))?\s*=
      | (?:(?P<repeat>[1-9]\d{0,3})\*)?
        (?:(?P<string>'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*") | (?P<word>[^\s,;/!#'"&$]+) | (?<=\*))""",
    re.IGNORECASE | re.VERBOSE,
)
INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
REAL = re.compile(r"([-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40}))(?:([edq]|(?=[-+]))([-+]?\d{1,4}))?", re.I | re.ASCII)
LOGICAL = re.compile(r"\.?([tf])[a-z.]*", re.I | re.ASCII)  # only the first letter counts
MOST_VALUES = 10**5
TYPOGRAPHIC_QUOTES = "‘’“”„‚´`«»′"


@dataclass(frozen=True)
class Assignment:
    where: str  # file and line, for errors
    name: str  # lower case
    index: str | None  # the text between brackets
    text: str  # the values as typed
    values: tuple[Value | None, ...]  # None leaves an element as it is; none at all, the whole variable


def group_names(text: str) -> list[str]:
    """The namelists that start a line, in lower case."""
    return [name.lower() for name in re.findall(r"^[^\S\n]*[&$](\w+)", text, re.MULTILINE)]


def read_group(text: str, group: str, source: str) -> list[Assignment] | None:
    """The assignments of the first namelist of that name, or None when there is none."""
    # A name that starts a line wins over one in a sentence before it, or after the end of another namelist.
    for lead in (r"[^\S\n]*", r"[^!#\n]*?"):
        match = re.search(rf"^{lead}[&$]{group}(?=[\s,;]*(?:[!#/&$]|\Z|\w+\s*[=(]))", text, re.I | re.MULTILINE)
        if match := match or re.search(rf"^[^\S\n]*[&$]{group}\b", text, re.I | re.MULTILINE):
            return assignments(text, match.end(), group, source)
    return None


def assignments(text: str, position: int, group: str, source: str) -> list[Assignment]:
    def where(at: int) -> str:
        return f"{source}, line {text.count(chr(10), 0, at) + 1}"

    groups: list[list[re.Match[str]]] = []
    while token := TOKEN.match(text, position):
        position = token.end()
        if token["end"]:
            # After a complete assignment, a / that starts its line is the end, whatever follows it.
            alone = not text[: token.start()].rpartition("\n")[2].strip() and not (groups and len(groups[-1]) == 1)
            if token["end"] == "/" and not alone and re.match(r"[\w.]|\s*[\d.]", text[position:].partition("\n")[0]):
                cause = "a / inside a value would end the namelist"
                raise InputError(where(position), cause, "Put a path in quotes, and write a fraction as a decimal")
            return [convert(text, tokens, where(tokens[0].start())) for tokens in groups]
        if token["name"]:
            groups.append([token])
        elif token["word"] and any(quote in token["word"] for quote in TYPOGRAPHIC_QUOTES):
            raise InputError(where(position), f"{token[0]} has typographic quotes", "Retype them as plain ' or \"")
        elif not token["skip"] and (groups or not token["comma"]):
            if not groups:
                raise InputError(where(position), f"{token[0]} is not an assignment", "Write name = value")
            groups[-1].append(token)
    if text[position : position + 1] in ("'", '"'):
        cause = "a quote is not closed on its line"
        raise InputError(where(position), cause, "Close it with the same plain quote, not a typographic one")
    raise InputError(where(position), f"&{group.upper()} has no end", "End it with a / on a line of its own")


def literal(word: str, name: str, where: str) -> Value:
    if INTEGER.fullmatch(word):
        return int(word)
    if match := LOGICAL.fullmatch(word):
        return match[1] in "tT"
    if match := REAL.fullmatch(word):
        value = float(f"{match[1]}e{match[3] or 0}")
        if match[2] == "":
            notify(f"{where}: as in Fortran, {name}={word} has an exponent and means {value:g}. It is not a sum.")
        return value
    cure = "Put text in quotes, write numbers like -2.5d-2, use .true. or .false., and join names to values by ="
    raise InputError(where, f"{name} has the unreadable value {word}", cure)


def convert(text: str, tokens: list[re.Match[str]], where: str) -> Assignment:
    """A comma that follows no value, or a repeat count alone, stands for values that are left as they are."""
    name = tokens[0]["name"].lower()
    values: list[Value | None] = []
    for before, item in pairwise(tokens):
        if item["comma"]:
            values += [None] * bool(before["comma"] or before["name"])
            continue
        value = literal(item["word"], name, where) if item["word"] else None
        if quoted := item["string"]:
            value = quoted[1:-1].replace(quoted[0] * 2, quoted[0])
        values += [value] * int(item["repeat"] or 1)
        if len(values) > MOST_VALUES:
            raise InputError(where, f"{name} has more than {MOST_VALUES} values", "Check its repeat counts")
    while values and values[-1] is None:
        values.pop()
    items = [item for item in tokens[1:] if not item["comma"]]
    typed = text[tokens[1].start() : items[-1].end()] if items else ""
    if not values:
        notify(f"{where}: {name} has no value, so it is left as it was.")
    return Assignment(where, name, tokens[0]["index"], typed, tuple(values))
