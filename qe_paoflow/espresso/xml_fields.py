"""Reading values in pw.x's XML. One that is missing or malformed raises ValueError."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

from qe_paoflow.files.text import parse_logical, parse_numbers
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

CURE = "Let pw.x (6.4 or later) run to its end, or copy the file again"


def parse_xml(text: str, path: Path, cure: str) -> Element:
    """Return the root of an XML document. Entities, which could expand without bound, are refused."""
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError(path, "it declares a document type or entities, which pw.x never writes", cure)
    # The text is decoded already, whatever encoding its declaration claims.
    without_declaration = re.sub(r"\A\s*<\?xml[^>]*>", "", text)
    try:
        return fromstring(without_declaration)
    except (ParseError, ValueError) as error:
        raise InputError(path, f"the XML is cut off or damaged ({error})", cure) from None


def find_child(parent: Element, path: str) -> Element:
    """Return the element at a path such as `cell/a1`, which must exist."""
    element = parent.find(path)
    if element is None:
        raise ValueError(f"<{path}> is missing")
    return element


def read_numbers(parent: Element, path: str, count: int) -> Real:
    """Return the numbers in an element, which must be exactly `count`."""
    values = parse_numbers(find_child(parent, path).text or "")
    if len(values) != count:
        raise ValueError(f"<{path}> has {len(values)} numbers, not {count}")
    return values


def read_number(parent: Element, path: str) -> float:
    """Return the one number in an element."""
    return float(read_numbers(parent, path, 1)[0])


def read_optional(parent: Element, path: str) -> float | None:
    """Return the one number in an element, or None if there is no such element."""
    return None if parent.find(path) is None else read_number(parent, path)


def read_flag(parent: Element, path: str) -> bool:
    """Return the logical in an element, or False if there is no such element."""
    return parse_logical(parent.findtext(path, "false"))


def read_word(parent: Element, path: str, default: str) -> str:
    """Return the text of an element in lower case, or the default if there is no such element."""
    return parent.findtext(path, default).strip().lower()


def read_version(root: Element) -> tuple[int, ...]:
    """Return the version of pw.x, such as (6, 7) for 6.7MaX. One that has no number counts as the newest."""
    text = find_child(root, "general_info/creator").attrib["VERSION"]
    match = re.search(r"(\d{1,3})\.(\d{1,3})", text)
    return (int(match[1]), int(match[2])) if match else (999,)
