"""Output files that appear together, and only when all of them are whole."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from qe_paoflow.errors import InputError

PW_FILES = re.compile(
    r"data-file-schema\.xml|(wfc(up|dw)?\d+|charge-density)\.(dat|hdf5)|paw\.txt|occup\.txt|.*\.upf", re.I
)


def safe_name(label: str) -> str:
    """A label from the data as part of a file name: it can name no other folder."""
    return re.sub(r"[^\w+-]", "_", label)


class Staging:
    """Files are written under hidden names beside their targets, and `publish` renames them."""

    def __init__(self) -> None:
        self.pending: dict[str, Path] = {}  # target -> draft
        self.token = os.urandom(6).hex()

    @contextlib.contextmanager
    def path(self, target: str | Path) -> Iterator[Path]:
        """The name under which to write `target`."""
        target = Path(target)
        if Path(os.path.realpath(target.parent)).suffix == ".save" and PW_FILES.fullmatch(target.name):
            raise InputError(target, "this is one of pw.x's own files", "Choose another name for the output")
        if target.is_dir():
            raise InputError(target, "this output is a folder", "Choose another name")
        if target.exists() and not target.is_file():  # such as /dev/null, which must not be replaced
            draft = target
        else:
            draft = target.with_name(f".qe-paoflow-{self.token}-{len(self.pending)}.tmp")
            if self.pending.setdefault(os.path.abspath(target), draft) != draft:
                raise InputError(target, "two outputs have this name", "Give each its own")
        try:
            yield draft
        except OSError as error:
            cause = f"cannot be written ({os.strerror(error.errno) if error.errno else error})"
            raise InputError(target, cause, "Check the folder, its permissions and the free space") from None

    def write(self, target: str | Path, chunks: Iterable[bytes]) -> None:
        with self.path(target) as draft, draft.open("wb") as file:
            file.writelines(chunks)

    def publish(self) -> None:
        for target, draft in self.pending.items():
            os.replace(draft, target)
        self.pending.clear()

    def discard(self) -> None:
        for draft in self.pending.values():
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def staged() -> Iterator[Staging]:
    """Publish on success. After a failure, earlier files of the same names are as they were."""
    staging = Staging()
    try:
        yield staging
        staging.publish()
    finally:
        staging.discard()


def require_writable(target: str, setting: str) -> None:
    """Refuse a hopeless output name before the long work."""
    folder = os.path.dirname(target) or "."
    if os.path.exists(target) and not os.path.isfile(target) and not os.path.isdir(target):
        return
    if not os.path.isdir(folder):
        raise InputError(target, f"the folder of {setting} does not exist", f"Create {folder}, or change {setting}")
    if not os.access(folder, os.W_OK):
        raise InputError(target, f"the folder of {setting} is read-only", f"Run elsewhere, or change {setting}")
