"""Telling the format of a pseudopotential that is not UPF. pw.x goes by its name, and we by its first lines."""

import re
from pathlib import Path

from qe_paoflow.espresso.old_conserving import read_gth, read_psml, read_semilocal
from qe_paoflow.espresso.old_ultrasoft import read_rrkj3, read_vanderbilt
from qe_paoflow.espresso.tabulated import Tabulated
from qe_paoflow.espresso.xml_fields import parse_xml
from qe_paoflow.support.errors import InputError

# A version and a date as six integers; then a title of 20 characters and the atomic number.
VANDERBILT_START = r"( +\d+){6} *\n.{20} +\d+\.\d"
# A title; the kind, 1 to 3; two logicals.
RRKJ3_START = r".*\n +[123] *\n +[TF] +[TF] *\n"
# A title; the atomic number, the valence and a date; ABINIT's format code, 10 or 12.
GTH_START = r".*\n\s*[\d.]+\s+[\d.]+\s+\d+.*\n\s*1[02]\s+-?\d+\s+-?\d"
# The functional; then the element, the valence, three integers and a logical.
SEMILOCAL_START = r""".*\n\s*(?:'.{1,3}'|".{1,3}"|[a-zA-Z]{1,2})[\s,]+[\d.dDeE+]+(?:[\s,]+-?\d+){3}[\s,]+\.?[tfTF]"""
READERS = {
    VANDERBILT_START: read_vanderbilt,
    RRKJ3_START: read_rrkj3,
    GTH_START: read_gth,
    SEMILOCAL_START: read_semilocal,
}


def read_other_format(text: str, path: Path, cure: str) -> Tabulated:
    """Return the pseudopotential in a text that has no UPF header. `cure` is what to do if the file is damaged."""
    head = text[:2000].expandtabs(1)
    lower = head.lower()
    if "<html" in lower or "<!doctype html" in lower:
        raise InputError(path, "it is a web page, not a pseudopotential", "Download the raw UPF file again")
    if not head.strip() or "<upf" in lower or "<pp_info" in lower.lstrip()[:50]:
        raise InputError(path, "it is empty or cut off", cure)
    if "<psml" in head:
        return read_psml(parse_xml(text, path, cure))
    for start, read in READERS.items():
        if re.match(start, head):
            return read(text)
    cure = "If pw.x read it, convert it with `upfconv.x -u`, and copy the result over this file, keeping the name"
    raise InputError(path, "it is none of UPF 1 or 2, Vanderbilt, RRKJ3, pw.x's old format, GTH and PSML", cure)
