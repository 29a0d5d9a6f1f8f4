"""Output files that appear together, and only when all of them are whole."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from qe_paoflow.files import ledger
from qe_paoflow.support.errors import InputError

PW_FILES = re.compile(
    r"data-file-schema\.xml|(wfc(up|dw)?\d+|ace\d+|(charge|ekin)-density)\.(dat|hdf5)|paw\.txt|occup\.txt"
    r"|.*\.(upf|van|vdb|rrkj3|gth|psml)",
    re.I,
)
WRITE_CURE = "Check the folder, its permissions and the free space"


def safe_name(label: str) -> str:
    """Return a label from the data as part of a file name. It can then name no other folder."""
    return re.sub(r"[^\w+-]", "_", label)


def _is_same_file(path: Path, other: str | int) -> bool:
    """Return whether a path is the same file as another path, or as an open file descriptor."""
    try:
        return os.path.samestat(path.stat(), os.stat(other))
    except OSError:
        return False


def true_target(target: Path) -> Path | None:
    """Return the file that an output replaces, behind any symbolic links, or None for a device such as /dev/null.

    An output that would destroy something is refused: a file of pw.x, an input of the job, or its log.
    """
    real = Path(os.path.realpath(target))
    cure = "Choose another name for the output"
    for path in (Path(os.path.realpath(target.parent), target.name), real):
        if path.parent.suffix == ".save" and PW_FILES.fullmatch(path.name):
            raise InputError(target, "this is one of pw.x's own files", cure)
    if os.path.isdir(target):
        raise InputError(target, "this output is a folder", cure)
    if os.path.islink(real):
        raise InputError(target, "this output is a link that leads in a circle", cure)
    if os.path.exists(target) and not os.path.isfile(target):
        return None
    if _is_same_file(real, 0) or any(_is_same_file(real, other) for other in ledger.current().read):
        raise InputError(target, "this output would overwrite an input of the job", cure)
    if _is_same_file(real, 1) or _is_same_file(real, 2):
        raise InputError(target, "this output would overwrite the job's standard output or error", cure)
    return real


class Staging:
    """Output files that are written under hidden names beside their targets, until `publish` renames them all."""

    def __init__(self) -> None:
        self.pending: dict[Path, Path] = {}  # target -> draft
        self.aside: dict[Path, Path] = {}  # earlier files that would contradict the new ones -> their new names
        self.token = os.urandom(6).hex()

    @contextlib.contextmanager
    def path(self, target: str | Path) -> Iterator[Path]:
        """Give the hidden name under which to write `target`. A failure to write becomes an error that names it."""
        draft = Path(target if ledger.current().writes_files else os.devnull)
        real = true_target(draft)
        if real is not None:
            draft = real.with_name(f".qe-paoflow-{self.token}-{len(self.pending)}.tmp")
            if self.pending.setdefault(real, draft) != draft:
                raise InputError(target, "two outputs have this name", "Give each its own")
        try:
            yield draft
        except OSError as error:
            cause = f"cannot be written ({os.strerror(error.errno) if error.errno else error})"
            raise InputError(target, cause, WRITE_CURE) from None

    def write(self, target: str | Path, chunks: Iterable[bytes]) -> None:
        """Write one output from pieces of bytes."""
        if not ledger.current().writes_files:
            return
        with self.path(target) as draft, draft.open("wb") as file:
            file.writelines(chunks)

    def publish(self) -> None:
        """Give every output its true name, after setting aside the earlier files that would contradict them."""
        for old, new in self.aside.items():
            os.replace(old, new)
        try:
            self._rename_drafts()
        except (SystemExit, KeyboardInterrupt):  # a signal must not leave new files among old ones
            self._rename_drafts()
            raise

    def _rename_drafts(self) -> None:
        """Move each draft that is left onto its target."""
        for target, draft in list(self.pending.items()):
            with contextlib.suppress(OSError):  # the file keeps its permissions
                draft.chmod(target.stat().st_mode & 0o777)
            try:
                os.replace(draft, target)
            except OSError as error:
                if draft.exists() or not target.exists():  # else a signal came just after the renaming
                    raise InputError(target, f"cannot be replaced ({error.strerror})", WRITE_CURE) from None
            ledger.current().written.add(str(target))
            del self.pending[target]

    def discard(self) -> None:
        """Remove the drafts that were not published."""
        for draft in self.pending.values():
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def staged() -> Iterator[Staging]:
    """Give a Staging, and publish it if the block succeeds. After a failure, earlier files are as they were."""
    staging = Staging()
    try:
        yield staging
        staging.publish()
    finally:
        staging.discard()


def require_writable(target: str, setting: str) -> None:
    """Refuse a hopeless output name before the long work. `setting` is the variable or option that gave it."""
    if not ledger.current().writes_files:
        return
    is_device = os.path.exists(target) and not os.path.isfile(target) and not os.path.isdir(target)
    if is_device:
        return
    folder = os.path.dirname(os.path.realpath(target) if os.path.isfile(target) else target) or "."
    if not os.path.isdir(folder):
        raise InputError(target, f"the folder of {setting} does not exist", f"Create {folder}, or change {setting}")
    if not os.access(folder, os.W_OK):
        raise InputError(target, f"the folder of {setting} is read-only", f"Run elsewhere, or change {setting}")


def spin_tags(spins: int) -> tuple[str, ...]:
    """Return what marks each spin channel in the names of files: _up and _dn, or nothing for one channel."""
    return ("_up", "_dn") if spins == 2 else ("",)
