"""Values in pw.x's XML. One that is missing or malformed raises ValueError."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

from qe_paoflow.files.text import logical, numbers
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

CURE = "Let pw.x (6.4 or later) run to its end, or copy the file again"


def parse_xml(text: str, path: Path, cure: str) -> Element:
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError(path, "it declares a document type or entities, which pw.x never writes", cure)
    try:
        # The text is decoded already, whatever its declaration claims.
        return fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except (ParseError, ValueError) as error:
        raise InputError(path, f"the XML is cut off or damaged ({error})", cure) from None


def child(parent: Element, path: str) -> Element:
    if (element := parent.find(path)) is None:
        raise ValueError(f"<{path}> is missing")
    return element


def values(parent: Element, path: str, count: int) -> Real:
    read = numbers(child(parent, path).text or "")
    if len(read) != count:
        raise ValueError(f"<{path}> has {len(read)} numbers, not {count}")
    return read


def scalar(parent: Element, path: str) -> float:
    return float(values(parent, path, 1)[0])


def optional(parent: Element, path: str) -> float | None:
    return None if parent.find(path) is None else scalar(parent, path)


def flag(parent: Element, path: str) -> bool:
    return logical(parent.findtext(path, "false"))


def word(parent: Element, path: str, default: str) -> str:
    return parent.findtext(path, default).strip().lower()


def release(root: Element) -> tuple[int, ...]:
    """(6, 7) for the version 6.7MaX. One that has no number counts as the newest."""
    match = re.search(r"(\d{1,3})\.(\d{1,3})", child(root, "general_info/creator").attrib["VERSION"])
    return tuple(map(int, match.groups())) if match else (999,)
