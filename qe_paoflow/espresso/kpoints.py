"""A K_POINTS card, alone in a file or within an input of pw.x."""

import re
from pathlib import Path

import numpy as np

from qe_paoflow.crystal.card import Card
from qe_paoflow.files.text import numbers, read_text
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError

CURE = "Write `K_POINTS crystal_b`, the number of corners, and for each a line `k1 k2 k3 count ! label`"
UNITS = ("tpiba", "crystal", "tpiba_b", "crystal_b")


def read_card(path: Path) -> Card:
    text = read_text(path, limits.UPF_BYTES, CURE)
    card = re.search(r"^[^\S\n]*K_POINTS\b[^\S\n]*[{(]?[^\S\n]*(\w*).*", text, re.IGNORECASE | re.MULTILINE)
    if card is None:
        raise InputError(path, "it has no K_POINTS card", CURE)
    if (unit := card[1].lower() or "tpiba") not in UNITS:
        raise InputError(path, f"K_POINTS {unit} is no band path", f"Use {' or '.join(UNITS)}")
    lines = [re.split(r"[!#]", line + "!") for line in text[card.end() :].split("\n")]
    lines = [parts for parts in lines if parts[0].strip()]
    try:
        count = int(lines[0][0].split()[0])
        if not 0 < count < len(lines):
            raise ValueError(f"it announces {count} points and has {len(lines) - 1}")
        rows, labels = zip(*(read_row(parts) for parts in lines[1 : count + 1]), strict=True)
    except (ValueError, IndexError) as error:
        raise InputError(path, f"the K_POINTS card is unreadable ({error})", CURE) from None
    points, weights = np.array(rows)[:, :3], np.array(rows)[:-1, 3]
    limits.require_at_most(np.abs(points).max(), 1000, "reciprocal cells", path, CURE)
    if not unit.endswith("_b"):
        return Card(points, unit == "tpiba", None, labels)
    if (weights < 0).any() or (weights % 1).any():
        raise InputError(path, "a corner's count of points is not a whole number", CURE)
    limits.require_at_most(weights.sum(), limits.PATH_POINTS, "path points", path, "Use fewer")
    return Card(points, unit == "tpiba_b", tuple(weights.astype(int).tolist()), labels)


def read_row(parts: list[str]) -> tuple[list[float], str]:
    """The coordinates and the weight, and the label, from a line split at its comment marks."""
    if re.search(r"\d,\d", parts[0]) and "." not in parts[0] and len(parts[0].split()) > 2:
        raise ValueError(f"{parts[0].strip()!r} has a decimal comma")
    words = parts[0].replace(",", " ").split()
    if words[0][0].isalpha():
        # pw.x's letters follow other tables than seekpath's, so only the one that all share is safe.
        if words[0].lower() not in ("gg", "g", "gamma"):
            raise ValueError(f"the letter {words[0]} stands for coordinates; give the numbers")
        return [0, 0, 0, *numbers(words[1], 1)], "GAMMA"
    values = numbers(" ".join(words), 4)
    comment = " ".join(words[4:]) or parts[1]
    # The first word is the label. A formula between $ signs counts as one word, and so does U | K.
    label = re.match(r"(?:\$[^$]*\$|\S)*", re.sub(r"\s*\|\s*", "|", comment.strip()))
    return values.tolist(), label[0].rstrip(",;:") if label else ""
