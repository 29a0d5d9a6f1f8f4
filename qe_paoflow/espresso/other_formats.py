"""Which format a pseudopotential has, if it is not UPF. pw.x goes by the file's ending, and we by its first lines."""

import re
from pathlib import Path

from qe_paoflow.espresso.old_conserving import read_gth, read_psml, read_semilocal
from qe_paoflow.espresso.old_ultrasoft import read_rrkj3, read_vanderbilt
from qe_paoflow.espresso.tabulated import Tabulated
from qe_paoflow.espresso.xml_fields import parse_xml
from qe_paoflow.support.errors import InputError

BEGINNINGS = (
    (r"( +\d+){6} *\n.{20} +\d+\.\d", read_vanderbilt),
    (r".*\n +[123] *\n +[TF] +[TF] *\n", read_rrkj3),
    (r".*\n\s*[\d.]+\s+[\d.]+\s+\d+.*\n\s*1[02]\s+-?\d+\s+-?\d", read_gth),
    (
        r""".*\n\s*(?:'.{1,3}'|".{1,3}"|[a-zA-Z]{1,2})[\s,]+[\d.dDeE+]+(?:[\s,]+-?\d+){3}[\s,]+\.?[tfTF]""",
        read_semilocal,
    ),
)


def read_other_format(text: str, path: Path, cure: str) -> Tabulated:
    head = text[:2000].expandtabs(1)
    if "<html" in head.lower() or "<!doctype html" in head.lower():
        raise InputError(path, "it is a web page, not a pseudopotential", "Download the raw UPF file again")
    if not head.strip() or "<upf" in head.lower() or "<pp_info" in head.lower().lstrip()[:50]:
        raise InputError(path, "it is empty or cut off", cure)
    if "<psml" in head:
        return read_psml(parse_xml(text, path, cure))
    for beginning, reader in BEGINNINGS:
        if re.match(beginning, head):
            return reader(text)
    cure = "If pw.x read it, convert it with `upfconv.x -u`, and copy the result over this file, keeping the name"
    raise InputError(path, "it is none of UPF 1 or 2, Vanderbilt, RRKJ3, pw.x's old format, GTH and PSML", cure)
