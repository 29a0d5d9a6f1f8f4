"""data-file-schema.xml against QE's own schema. This is information only: a mismatch never stops a run."""

from pathlib import Path

from qe_paoflow.data.save import Validation
from qe_paoflow.readers.pw_xml import parse_xml

LOCATION = "{http://www.w3.org/2001/XMLSchema-instance}schemaLocation"
NEWEST = "qes.xsd"


def validate(path: Path) -> Validation:
    """Only the schemas that qeschema ships are opened, never an address from the file."""
    import qeschema
    import xmlschema

    root = parse_xml(path)
    wanted = root.attrib.pop(LOCATION, "").strip().rpartition("/")[2]
    shipped = {file.name: file for file in (Path(qeschema.__file__).parent / "schemas").rglob("*.xsd")}
    used = wanted if wanted in shipped else NEWEST
    errors = xmlschema.XMLSchema(str(shipped[used]), allow="local").iter_errors(root)
    return Validation(
        wanted, used, tuple(dict.fromkeys(f"<{getattr(e.elem, 'tag', '?')}>: {e.reason}" for e in errors))
    )
