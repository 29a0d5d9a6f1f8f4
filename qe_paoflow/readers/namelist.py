"""Fortran namelists as people write them.

f90nml converts the values. It also takes a decimal comma or a stray word for more values, so the text is first
split into assignments here, with line numbers for the errors.
"""

import re
from dataclasses import dataclass

import f90nml

from qe_paoflow.errors import InputError

Value = bool | int | float | str

TOKEN = re.compile(
    r"""(?P<skip>[\s,\ufeff\u200b]+|[!#][^\n]*)
      | (?P<end>/|[&$]end\b|\$(?!\w))
      | (?P<name>[a-z]\w*)\s*(?:\((?P<index>[^()=]*)\))?\s*=
      | (?P<string>'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")
      | (?P<word>[^\s,/!#'"&$]+)""",
    re.IGNORECASE | re.VERBOSE,
)
LITERAL = re.compile(
    r"(?:\d{1,4}\*)?(?:[-+]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[ed][-+]?\d{1,3})?|\.?(?:t|true|f|false)\.?)",
    re.IGNORECASE | re.ASCII,
)
TYPOGRAPHIC_QUOTES = "‘’“”„‚´`«»′"


@dataclass(frozen=True)
class Assignment:
    where: str  # file and line, for errors
    name: str  # lower case
    index: str | None  # the text between brackets
    text: str  # the values as typed
    values: tuple[Value, ...]


def group_names(text: str) -> list[str]:
    """The namelists that start a line, in lower case."""
    return [name.lower() for name in re.findall(r"^[^\S\n]*[&$](\w+)", text, re.MULTILINE)]


def read_group(text: str, group: str, source: str) -> list[Assignment] | None:
    """The assignments of the first namelist of that name, or None when there is none."""
    # A name that starts a line wins over one in a sentence before it, or after the end of another namelist.
    for lead in (r"[^\S\n]*", r"[^!#\n]*?"):
        found = re.search(rf"^{lead}[&$]{group}(?=[\s,]*(?:[!#/&$]|\Z|\w+\s*[=(]))", text, re.I | re.MULTILINE)
        if found := found or re.search(rf"^[^\S\n]*[&$]{group}\b", text, re.I | re.MULTILINE):
            return assignments(text, found.end(), group, source)
    return None


def assignments(text: str, position: int, group: str, source: str) -> list[Assignment]:
    def where(at: int) -> str:
        return f"{source}, line {text.count(chr(10), 0, at) + 1}"

    found: list[list[re.Match[str]]] = []
    while token := TOKEN.match(text, position):
        position = token.end()
        if token["end"]:
            if token["end"] == "/" and re.match(r"[\w.]|\s*[\d.]", text[position:].partition("\n")[0]):
                cause = "a / inside a value would end the namelist"
                raise InputError(where(position), cause, "Put a path in quotes, and write a fraction as a decimal")
            return [convert(text, tokens, where(tokens[0].start())) for tokens in found]
        if token["name"]:
            found.append([token])
        elif token["word"] and any(quote in token["word"] for quote in TYPOGRAPHIC_QUOTES):
            raise InputError(where(position), f"{token[0]} has typographic quotes", "Retype them as plain ' or \"")
        elif not token["skip"]:
            if not found:
                raise InputError(where(position), f"{token[0]} is not an assignment", "Write name = value")
            found[-1].append(token)
    if text[position : position + 1] in ("'", '"'):
        cause = "a quote is not closed on its line"
        raise InputError(where(position), cause, "Close it with the same plain quote, not a typographic one")
    raise InputError(where(position), f"&{group.upper()} has no end", "End it with a / on a line of its own")


def convert(text: str, tokens: list[re.Match[str]], where: str) -> Assignment:
    head, *items = tokens
    name = head["name"].lower()
    if not items:
        raise InputError(where, f"{name} has no value", "Give it one, or remove it")
    values: list[Value] = []
    for item in items:
        if item["string"]:
            values.append(item[0][1:-1].replace(item[0][0] * 2, item[0][0]))
        elif LITERAL.fullmatch(item[0]):
            value = f90nml.reads(f"&group x = {item[0]} /")["group"].get("x", [])
            values += value if isinstance(value, list) else [value]
        else:
            cure = (
                "Put text in quotes, write numbers like -2.5d-2, use .true. or .false., and join names to values by ="
            )
            raise InputError(where, f"{name} has the unreadable value {item[0]}", cure)
    return Assignment(where, name, head["index"], text[items[0].start() : items[-1].end()], tuple(values))
