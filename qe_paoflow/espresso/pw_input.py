"""An input file of pw.x, changed in a few places while the rest of the user's text stays as it was typed."""

import contextlib
import io
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from qe_paoflow.espresso.namelist import TOKEN, Value, read_group
from qe_paoflow.files.text import read_text
from qe_paoflow.support.errors import InputError, Notice

MOST_BYTES = 20 * 2**20
CURE = "Give the input file of pw.x's scf run"
NAMELISTS = ("control", "system", "electrons")  # those that every input has, in pw.x's order

Values = dict[str, tuple[Value | None, ...]]  # by name in lower case, with its index if it has one: "celldm(1)"


@dataclass(frozen=True)
class Card:
    """A card of pw.x, such as K_POINTS, and where it stands among the file's lines."""

    option: str  # in lower case and without brackets, such as "automatic"
    header: int  # the index of its first line
    rows: tuple[int, ...]  # the indices of all later lines that are neither blank nor comments, to the end of the file


@dataclass(frozen=True)
class PwInput:
    """The text of an input file of pw.x."""

    name: str  # of the file, for errors
    text: str

    @cached_property
    def _namelists(self) -> dict[str, Values]:
        """The values in each of NAMELISTS. As in Fortran, the last of two assignments counts."""
        namelists = {}
        for group in NAMELISTS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", Notice)  # pw.x has run this input, so its oddities do no harm
                assignments = read_group(self.text, group, self.name)
            if assignments is None:
                raise InputError(self.name, f"it has no &{group.upper()}, so it is no input of pw.x", CURE)
            values = {}
            for assignment in assignments:
                index = "" if assignment.index is None else f"({''.join(assignment.index.split())})"
                if assignment.values:
                    values[assignment.name + index] = assignment.values
            namelists[group] = values
        return namelists

    def value(self, group: str, name: str) -> Value | None:
        """Return the first value of a variable, or None if the input does not set it."""
        return self._namelists[group].get(name, (None,))[0]

    def string(self, group: str, name: str, default: str = "") -> str:
        """Return a variable that holds text, without the trailing blanks that Fortran ignores."""
        value = self.value(group, name)
        return default if value is None else str(value).rstrip()

    def number(self, group: str, name: str) -> float:
        """Return a variable that holds a number, or 0 if the input does not set it."""
        value = self.value(group, name) or 0
        if isinstance(value, str):
            raise InputError(self.name, f"{name} is text, where pw.x needs a number", CURE)
        return value

    def with_values(self, group: str, changes: Mapping[str, Value]) -> "PwInput":
        """Return the input with these variables of one namelist set.

        f90nml changes the text in place, and our own reader checks the result. f90nml can fail on what Fortran takes,
        such as a variable that is set twice. The new values then go to the namelist's end, where they win.
        """
        changes = {name: value for name, value in changes.items() if self.value(group, name) != value}
        if not changes:
            return self
        start, end = self._span(group)
        old_values = self._namelists[group]
        wanted = old_values | {name: (value,) for name, value in changes.items()}
        body = self.text[start:end]
        body_with_newline = body.rstrip(" \t").removesuffix("\n") + "\n"  # so that an added variable starts a line
        if wanted.keys() != old_values.keys():
            body = body_with_newline

        with contextlib.suppress(Exception):  # f90nml raises anything from KeyError to AssertionError
            patched = _patch_namelist(body + "/\n", group, changes)
            result = replace(self, text=self.text[:start] + patched + self.text[end:])
            keeps_comments = all(comment in patched for comment in re.findall(r"(?m)![^'\"\n]*$", body))
            if keeps_comments and result._namelists[group] == wanted:
                return result

        added = "".join(f"    {name} = {fortran_value(value)}\n" for name, value in changes.items())
        result = replace(self, text=self.text[:start] + body_with_newline + added + self.text[end:])
        if result._namelists[group] != wanted:
            cure = "Write it with one variable a line, and end it with a /"
            raise InputError(self.name, f"&{group.upper()} could not be changed", cure)
        return result

    def _span(self, group: str) -> tuple[int, int]:
        """Return where a namelist starts in the text, and where its closing / stands."""
        opening = re.search(rf"^[^\S\n]*[&$]{group}\b", self.text, re.IGNORECASE | re.MULTILINE)
        opening = opening or re.search(rf"(?<=/)[^\S\n]*[&$]{group}\b", self.text, re.IGNORECASE)
        if opening is None:
            raise InputError(self.name, f"&{group.upper()} does not start its line", "Put it on a line of its own")
        position = opening.end()
        while token := TOKEN.match(self.text, position):
            if token["end"]:
                return opening.start(), token.start()
            position = token.end()
        raise InputError(self.name, f"&{group.upper()} has no end", "End it with a / on a line of its own")

    @property
    def lines(self) -> list[str]:
        """The lines of the text."""
        return self.text.removesuffix("\n").split("\n")

    def card(self, name: str) -> Card | None:
        """Return the card of this name, or None if there is none."""
        # Cards follow the namelists, in which a line may well start with `occupations`.
        first_line = self.text.count("\n", 0, max(self._span(group)[1] for group in NAMELISTS)) + 1
        lines = self.lines
        for number in range(first_line, len(lines)):
            header = re.match(rf"\s*{name}\b[^\w!#]*(\w*)", lines[number], re.IGNORECASE)
            if header:
                rows = [row for row in range(number + 1, len(lines)) if lines[row].strip()[:1] not in ("", "!", "#")]
                return Card(header[1].lower(), number, tuple(rows))
        return None

    def with_card(self, name: str, option: str, rows: Sequence[str], old_rows: int) -> "PwInput":
        """Return the input with a card replaced, or added at the end. The old one has `old_rows` lines of data.

        Comments within the old card stay, and so do those at the ends of its lines if the new card has as many.
        """
        lines = self.lines
        card = self.card(name)
        header = f"{name} {option}".strip()
        if card is None:
            return replace(self, text="\n".join([*lines, header, *rows, ""]))
        if len(card.rows) < old_rows:
            raise InputError(self.name, f"its {name} card is cut short", CURE)
        places = card.rows[:old_rows]
        lines[card.header] = header + _trailing_comment(lines[card.header])
        if len(rows) == old_rows:
            for place, row in zip(places, rows, strict=True):
                lines[place] = row + _trailing_comment(lines[place])
        else:
            for place in reversed(places):
                del lines[place]
            lines[card.header + 1 : card.header + 1] = rows
        return replace(self, text="\n".join([*lines, ""]))


def read_pw_input(path: Path) -> PwInput:
    """Return the input file of pw.x at this path."""
    return PwInput(str(path), read_text(path, MOST_BYTES, CURE))


def fortran_value(value: Value) -> str:
    """Return a value as it is typed in a namelist."""
    if isinstance(value, bool):
        return ".true." if value else ".false."
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return str(value)


def _patch_namelist(text: str, group: str, changes: Mapping[str, Value]) -> str:
    """Return one namelist with f90nml's changes, and without its closing /.

    f90nml gets one namelist at a time: it stumbles over a title or a card with a quote or an & in it.
    """
    import f90nml

    patched = io.StringIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        f90nml.patch(io.StringIO(text), {group: dict(changes)}, patched)
    return patched.getvalue().rstrip("\n").removesuffix("/")


def _trailing_comment(line: str) -> str:
    """Return the comment at the end of a card's line with the blanks before it, or ""."""
    comment = re.search(r"\s*[!#].*", line)
    return " " + comment[0].lstrip() if comment else ""
