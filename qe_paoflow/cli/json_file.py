"""The option --json, which every command takes: all that the command printed, as numbers in a file."""

import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qe_paoflow.files.staging import staged
from qe_paoflow.support.errors import InputError, Notice
from qe_paoflow.support.version import __version__

FORMAT_NAME = "qe-paoflow results"
FORMAT_VERSION = 1


def split_off_json(arguments: Sequence[str]) -> tuple[str | None, list[str]]:
    """Return the file that --json names, or None, and all the other arguments."""
    file = None
    others = []
    words = iter(arguments)
    for word in words:
        flag, equals_sign, value = word.partition("=")
        if flag not in ("--json", "-json"):
            others.append(word)
            continue
        if file is not None:
            raise InputError("command line", "--json is given twice", "Name one file")
        file = value if equals_sign else next(words, "")
        if not file or file.startswith("-"):
            raise InputError("command line", "--json needs a file", "Put a name such as results.json after it")
    return file, others


def write_json(
    path: str, command: str, results: Mapping[str, Any], notices: Iterable[Notice], written: Iterable[str]
) -> None:
    """Write a command's results, with its warnings and the files that it wrote. docs/formats.md lists the keys."""
    document = {
        "format": FORMAT_NAME,
        "version": FORMAT_VERSION,
        "creator": f"qe-paoflow {__version__}",
        "command": command,
        "gap_eV": None,
        "gap_uncertainty_eV": None,
        "advice": None,
        "warnings": [{"cause": notice.cause, "cure": notice.cure} for notice in notices],
        "files": sorted(os.path.relpath(file) for file in written),
        **results,
    }
    text = json.dumps(_as_json_value(document), indent=1, allow_nan=False)
    with staged() as files:
        files.write(path, [text.encode() + b"\n"])


def _as_json_value(value: Any) -> Any:
    """Return the value in JSON's own types. NumPy's arrays become lists, and a number that is not finite null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_json_value(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
