"""Fortran namelists as people write them.

Whatever Fortran's list-directed input accepts is accepted, unless it is more likely a slip than meant. No library does
that: f90nml reads a decimal comma or a stray word as more values, and misreads `.true`, `2.0-2` and semicolons.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

from qe_paoflow.support.errors import InputError, notify

Value = bool | int | float | str
Token = re.Match[str]

TOKEN = re.compile(
    r"""(?P<skip>[\s\ufeff\u200b]+|[!#][^\n]*)              # blanks, or a comment
      | (?P<comma>[,;])
      | (?P<end>/|[&$]end\b|\$(?!\w))
      | (?P<name>[a-z]\w*)\s*(?:\((?P<index>[^()=]*)\))?\s*=  # name= or name(1,2)=
      | (?:(?P<repeat>[1-9]\d{0,3})\*)?                       # a value, maybe after a count as in 3*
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
    """One `name = values` of a namelist."""

    where: str  # the file and the line, for messages
    name: str  # in lower case
    index: str | None  # the text between brackets
    text: str  # the values as typed
    values: tuple[Value | None, ...]  # None leaves an element as it is, and no values at all leave the whole variable


@dataclass(frozen=True)
class Namelist:
    """The assignments of one namelist, and the characters of the input that it covers."""

    assignments: list[Assignment]
    span: range


def group_names(text: str) -> list[str]:
    """Return the names of the namelists that start a line, in lower case."""
    return [name.lower() for name in re.findall(r"^[^\S\n]*[&$](\w+)", text, re.MULTILINE)]


def read_group(text: str, group: str, source: str) -> list[Assignment] | None:
    """Return the assignments of the first namelist of that name, or None if there is none."""
    namelist = read_namelist(text, group, source)
    return None if namelist is None else namelist.assignments


def read_namelist(text: str, group: str, source: str) -> Namelist | None:
    """Return the first namelist of that name, or None if there is none. `source` names the file in messages."""
    name = rf"(?P<name>[&$]{group})"
    then_variables = r"(?=[\s,;]*(?:[!#/&$]|\Z|\w+\s*[=(]))"
    # A name that starts a line wins over one in a sentence before it, or after the end of another namelist.
    patterns = (rf"^[^\S\n]*{name}{then_variables}", rf"^[^\S\n]*{name}\b", rf"^[^!#\n]*?{name}{then_variables}")
    for pattern in patterns:
        opening = re.search(pattern, text, re.IGNORECASE | re.MULTILINE)
        if opening:
            statements, end = _split_into_statements(text, opening.end(), group, source)
            assignments = [_read_assignment(text, tokens, source) for tokens in statements]
            return Namelist(assignments, range(opening.start("name"), end))
    return None


def find_unread_lines(text: str, namelists: list[Namelist]) -> list[tuple[int, str]]:
    """Return the number and the text of each line with words outside these namelists. Comments do not count."""
    for namelist in namelists:
        start, stop = namelist.span.start, namelist.span.stop
        blanked = re.sub(r"[^\n]", " ", text[start:stop])
        text = text[:start] + blanked + text[stop:]
    unread = []
    for number, line in enumerate(text.split("\n"), 1):
        words = re.split(r"[!#]", line)[0].strip()
        if re.search(r"\w", words) and words.lower().lstrip("&$/ ") != "end":
            unread.append((number, words))
    return unread


def _locate(text: str, position: int, source: str) -> str:
    """Return the file and the line of a character, as messages give them."""
    line = text.count("\n", 0, position) + 1
    return f"{source}, line {line}"


def _split_into_statements(text: str, position: int, group: str, source: str) -> tuple[list[list[Token]], int]:
    """Return the tokens of each assignment from `position` on, with its name first, and where the namelist ends."""
    statements: list[list[Token]] = []
    while token := TOKEN.match(text, position):
        position = token.end()
        if token["end"]:
            awaits_value = bool(statements) and len(statements[-1]) == 1
            if token["end"] == "/" and _is_slash_inside_value(text, token, awaits_value):
                cure = "Put a path in quotes, and write a fraction as a decimal"
                raise InputError(_locate(text, position, source), "a / inside a value would end the namelist", cure)
            return statements, position
        if token["skip"] or (token["comma"] and not statements):
            continue
        if token["word"] and any(quote in token["word"] for quote in TYPOGRAPHIC_QUOTES):
            cause = f"{token[0]} has typographic quotes"
            raise InputError(_locate(text, position, source), cause, "Retype them as plain ' or \"")
        if token["name"]:
            statements.append([token])
        elif statements:
            statements[-1].append(token)
        else:
            raise InputError(_locate(text, position, source), f"{token[0]} is not an assignment", "Write name = value")

    where = _locate(text, position, source)
    if text.startswith(("'", '"'), position):
        cure = "Close it with the same plain quote, not a typographic one"
        raise InputError(where, "a quote is not closed on its line", cure)
    raise InputError(where, f"&{group.upper()} has no end", "End it with a / on a line of its own")


def _is_slash_inside_value(text: str, slash: Token, awaits_value: bool) -> bool:
    """Return whether a / is part of an unquoted path or a fraction, and was not meant to end the namelist.

    `awaits_value` says that the slash follows `name =` directly.
    """
    before = text[: slash.start()].rpartition("\n")[2]
    after = text[slash.end() :].partition("\n")[0]
    if not before.strip() and not awaits_value:  # it starts its line, after a complete assignment
        return False
    return re.match(r"[\w.]|\s*[\d.]", after) is not None


def _read_assignment(text: str, tokens: list[Token], source: str) -> Assignment:
    """Return the assignment that these tokens make: a name, then values and commas.

    As in Fortran, a comma that follows no value, or a repeat count alone, stands for values that are left as they are.
    """
    name = tokens[0]["name"].lower()
    where = _locate(text, tokens[0].start(), source)
    values: list[Value | None] = []
    for previous, token in pairwise(tokens):
        if not token["comma"]:
            values += [_read_value(token, name, where)] * int(token["repeat"] or 1)
        elif previous["comma"] or previous["name"]:
            values.append(None)
        if len(values) > MOST_VALUES:
            raise InputError(where, f"{name} has more than {MOST_VALUES} values", "Check its repeat counts")
    while values and values[-1] is None:
        values.pop()
    if not values:
        notify(f"{where}: {name} has no value, so it is left as it was", "Give it a value, or remove it")

    value_tokens = [token for token in tokens[1:] if not token["comma"]]
    as_typed = text[tokens[1].start() : value_tokens[-1].end()] if value_tokens else ""
    return Assignment(where, name, tokens[0]["index"], as_typed, tuple(values))


def _read_value(token: Token, name: str, where: str) -> Value | None:
    """Return the text, integer, logical or real that a token spells, or None for a repeat count alone."""
    if token["string"]:
        quote = token["string"][0]
        return token["string"][1:-1].replace(quote + quote, quote)
    word = token["word"]
    if not word:
        return None
    if INTEGER.fullmatch(word):
        return int(word)
    if LOGICAL.fullmatch(word):
        return word.lstrip(".")[0] in "tT"
    real = REAL.fullmatch(word)
    if real is None:
        cure = "Put text in quotes, write numbers like -2.5d-2, use .true. or .false., and join names to values by ="
        raise InputError(where, f"{name} has the unreadable value {word}", cure)
    mantissa, exponent_letter, exponent = real.groups()
    value = float(f"{mantissa}e{exponent or 0}")
    if exponent_letter == "":
        cause = f"{where}: as in Fortran, {name}={word} has an exponent and means {value:g}. It is not a sum"
        notify(cause, "Write the number that you mean")
    return value
