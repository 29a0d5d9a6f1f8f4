"""data-file-schema.xml against QE's own schema. This is information only: a mismatch never stops a run."""

from pathlib import Path

from qe_paoflow.espresso.save import Validation
from qe_paoflow.espresso.xml_fields import CURE, parse_xml
from qe_paoflow.files.text import read_text
from qe_paoflow.support import limits

LOCATION = "{http://www.w3.org/2001/XMLSchema-instance}schemaLocation"
NEWEST = "qes.xsd"


def validate(path: Path) -> Validation:
    """Return the ways in which pw.x's XML file breaks the schema that it names.

    Only the schemas that come with the package qeschema are opened, never an address from the file. If qeschema lacks
    the one that is named, its newest is used.
    """
    import qeschema
    import xmlschema

    root = parse_xml(read_text(path, limits.XML_BYTES, CURE), path, CURE)
    wanted = root.attrib.pop(LOCATION, "").strip().rpartition("/")[2]
    available = {file.name: file for file in (Path(qeschema.__file__).parent / "schemas").rglob("*.xsd")}
    used = wanted if wanted in available else NEWEST
    errors = xmlschema.XMLSchema(str(available[used]), allow="local").iter_errors(root)
    mismatches = [f"<{getattr(error.elem, 'tag', '?')}>: {error.reason}" for error in errors]
    return Validation(wanted, used, tuple(dict.fromkeys(mismatches)))
