"""Reading a K_POINTS card, alone in a file or within an input of pw.x."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qe_paoflow.crystal.card import Card
from qe_paoflow.files.text import parse_numbers, read_text
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError, notify

CURE = "Write `K_POINTS crystal_b`, the number of corners, and for each a line `k1 k2 k3 count ! label`"
PATH_UNITS = ("tpiba", "crystal", "tpiba_b", "crystal_b")  # _b marks the corners of a path, as against all its points
OTHER_UNITS = ("automatic", "gamma", "tpiba_c", "crystal_c")
# What may follow the card in an input of pw.x: another card, or a namelist.
NEXT_CARD = re.compile(
    r"&|(ATOMIC_\w+|CELL_PARAMETERS|REF_CELL_PARAMETERS|ADDITIONAL_K_POINTS|OCCUPATIONS|CONSTRAINTS|SOLVENTS|HUBBARD"
    r"|TOTAL_CHARGE|EOF)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Line:
    """A line that is neither blank nor all comment."""

    number: int  # from 1
    content: str
    comment: str


def read_card(path: Path) -> Card:
    """Return the points of the K_POINTS card in a file, which must describe a band path."""
    header, body = _find_card(read_text(path, limits.UPF_BYTES, CURE), path)
    unit = _read_unit(header, path)
    rows = [_read_point(line, path) for line in _take_announced_lines(body, path)]
    table = np.array([values for values, _ in rows])
    labels = tuple(label for _, label in rows)
    points = table[:, :3]
    limits.require_at_most(np.abs(points).max(), 1000, "reciprocal cells", path, CURE)
    cartesian = unit.startswith("tpiba")
    if not unit.endswith("_b"):
        return Card(points, cartesian, counts=None, labels=labels)

    counts = table[:-1, 3]  # no segment follows the last corner
    if (counts < 0).any() or (counts % 1).any():
        raise InputError(path, "a corner's count of points is not a whole number", CURE)
    limits.require_at_most(counts.sum(), limits.PATH_POINTS, "path points", path, "Use fewer")
    return Card(points, cartesian, tuple(counts.astype(int).tolist()), labels)


def _find_card(text: str, path: Path) -> tuple[_Line, list[_Line]]:
    """Return the card's first line, and the lines after it up to the next card."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        content, comment = re.split(r"[!#]", line + "!")[:2]
        if content.strip():
            lines.append(_Line(number, content.strip(), comment))
    starts = [index for index, line in enumerate(lines) if line.content.upper().startswith("K_POINTS")]
    if not starts:
        raise InputError(path, "it has no K_POINTS card", CURE)
    if len(starts) > 1:
        cause = (
            f"it has a K_POINTS card on line {lines[starts[0]].number}, and another on line {lines[starts[1]].number}"
        )
        raise InputError(path, cause, "Keep one")
    header, *body = lines[starts[0] :]
    length = next((index for index, line in enumerate(body) if NEXT_CARD.match(line.content)), len(body))
    return header, body[:length]


def _read_unit(header: _Line, path: Path) -> str:
    """Return the card's option, such as crystal_b. As in pw.x, brackets, quotes or = around it do not count."""
    words = re.findall(r"\w+", header.content[len("K_POINTS") :].lower())
    unit = " ".join(words) or "tpiba"
    where = f"{path}, line {header.number}"
    if unit not in PATH_UNITS:
        cause = f"K_POINTS {unit} is no band path" if unit in OTHER_UNITS else f"K_POINTS has no option `{unit}`"
        raise InputError(where, cause, f"Use {' or '.join(PATH_UNITS)}")
    # pw.x looks for its options anywhere in the line, even in a comment.
    in_comment = re.findall(r"(?:crystal|tpiba)_[bc]", header.comment.lower())
    if not words and in_comment:
        raise InputError(where, f"{in_comment[0]} stands in a comment, where pw.x would still read it", CURE)
    return unit


def _take_announced_lines(body: list[_Line], path: Path) -> list[_Line]:
    """Return as many lines as the card's second line announces. As in pw.x any others are left, but with a warning."""
    # A whole number, which words may follow but no further number.
    announced = re.fullmatch(r"\+?([0-9]{1,9})(?:[\s,;]+[^\d\s,;.+-].*|[\s,;]*)", body[0].content) if body else None
    if announced is None:
        raise InputError(path, "the K_POINTS card is unreadable (its second line is not the number of points)", CURE)
    count = int(announced[1])
    lines = body[1:]
    if not 0 < count <= len(lines):
        raise InputError(
            path, f"the K_POINTS card is unreadable (it announces {count} points and has {len(lines)})", CURE
        )
    surplus = lines[count:]
    if surplus:
        which = f"line {surplus[0].number} ({surplus[0].content[:60]})"
        which += f" to line {surplus[-1].number} are" if len(surplus) > 1 else " is"
        cause = f"{path}: the K_POINTS card announces {count} points and has {len(lines)} lines, so {which} not used"
        notify(cause, f"To use them all, write {len(lines)} on line {body[0].number}")
    return lines[:count]


def _read_point(line: _Line, path: Path) -> tuple[list[float], str]:
    """Return a line's three coordinates and its weight or count, and its label."""
    words = line.content.replace(",", " ").split()
    try:
        if re.search(r"\d,\d", line.content) and "." not in line.content and len(line.content.split()) > 2:
            raise ValueError(f"{line.content!r} has a decimal comma")
        if words[0][0].isalpha():
            # pw.x's letters follow other tables than seekpath's, so only the one that all share is safe.
            if words[0].lower() not in ("gg", "g", "gamma"):
                raise ValueError(f"the letter {words[0]} stands for coordinates; give the numbers")
            return [0, 0, 0, *parse_numbers(words[1], 1)], "GAMMA"
        values = parse_numbers(" ".join(words), 4)
        if re.fullmatch(r"[-+]?[\d.]+", "".join(words[4:5])):
            raise ValueError(f"{line.content!r} has more than four numbers")
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}, line {line.number}", f"the K_POINTS card is unreadable ({error})", CURE) from None
    return values.tolist(), _read_label(" ".join(words[4:]) or line.comment)


def _read_label(comment: str) -> str:
    """Return the first word of a comment. A formula between $ signs counts as one word, and so does `U | K`."""
    joined = re.sub(r"\s*\|\s*", "|", comment.strip())
    label = re.match(r"(?:\$[^$]*\$|\S)*", joined)
    return label[0].rstrip(",;:") if label else ""
