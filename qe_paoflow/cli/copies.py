"""Processes of one launch that MPI does not join: copies of one job leave it to one of them, and other jobs run.

The rank cannot tell the two apart, so the first process to create a job's claim does the job, and writes the outcome
into the claim. A copy waits for that outcome and returns it. Claims lie in the user's cache folder, which the nodes
of a cluster share, and need only exclusive creation, not locks. In any doubt a process does the job itself: outputs
appear whole, so a job done twice does no harm. This module does not import NumPy.
"""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from qe_paoflow.cli.console import complain
from qe_paoflow.files import ledger
from qe_paoflow.support.launch import Launch

PULSE, SILENCE = 5.0, 150.0  # s between signs of life, and without one before a copy takes over (NFS caches for 60)
LATE = 60.0  # s after a job's end in which a process of the same launch still counts as a copy
DAY = 86400


def claims_folder() -> Path | None:
    """Today's. Those of earlier days are removed."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    today = int(time.time() // DAY)
    for base in (Path(cache, "qe-paoflow"), Path(tempfile.gettempdir(), f"qe-paoflow-{os.getuid()}")):
        with contextlib.suppress(OSError):
            base.mkdir(0o700, parents=True, exist_ok=True)
            if base.stat().st_uid != os.getuid():
                continue
            (folder := base / f"claims-{today}").mkdir(exist_ok=True)
            for old in base.glob("claims-*"):
                if (day := old.name.partition("-")[2]).isdecimal() and int(day) < today - 1:
                    shutil.rmtree(old, ignore_errors=True)
            return folder
    return None


def created(path: Path) -> bool:
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def state(path: str) -> list[int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


def record(claim: Path, **facts: object) -> None:
    with contextlib.suppress(OSError):
        draft = claim.with_name(claim.name + ".new")
        draft.write_text(json.dumps({"host": os.uname().nodename, "process": os.getpid(), **facts}))
        draft.replace(claim)


def has_died(facts: dict[str, Any]) -> bool:
    return (
        facts.get("host") == os.uname().nodename
        and os.path.isdir("/proc/self")
        and not os.path.isdir(f"/proc/{facts['process']}")
    )


def outcome(claim: Path, launch: Launch) -> dict[str, Any] | None:
    """What the claim's owner wrote at its end; None if it died, or if that end says nothing of this process's job."""
    seen, heard, pause, waited = None, time.monotonic(), 0.02, False
    while time.monotonic() < heard + SILENCE:
        facts: dict[str, Any] = json.loads(claim.read_text() or "{}")
        if "status" in facts:
            recent = bool(launch.name) and abs(time.time() - facts["ended"]) < LATE
            unchanged = all(state(path) == then for path, then in facts["files"].items())
            return facts if waited or (recent and unchanged) else None
        if has_died(facts) and "status" not in claim.read_text():
            return None
        if (now := state(str(claim))) != seen:
            seen, heard = now, time.monotonic()
        time.sleep(pause)
        pause, waited = min(1.2 * pause, 2.0), True
    return None


def perform(claim: Path, launch: Launch, work: Callable[[], int]) -> int:
    record(claim)
    ended = threading.Event()

    def pulse() -> None:
        while not ended.wait(PULSE):
            with contextlib.suppress(OSError):
                os.utime(claim)

    threading.Thread(target=pulse, daemon=True).start()
    status = 1
    with ledger.kept() as used:
        try:
            status = work()
        except SystemExit as leaving:
            status = leaving.code if isinstance(leaving.code, int) else 1
            raise
        finally:
            ended.set()
            files = {path: state(path) for path in used.read | used.written}
            record(claim, status=status, rank=launch.rank, ended=time.time(), files=files)
    return status


def once(launch: Launch, job: bytes, work: Callable[[], int]) -> int:
    """The exit status of `work`, whether this process did it or a copy. `job` is equal among copies."""
    folder, mine = claims_folder(), None
    key = hashlib.sha256(f"{launch.name} {launch.size} ".encode(errors="replace") + job).hexdigest()[:24]
    with contextlib.suppress(OSError, ValueError, KeyError):
        # A script may run one job several times. Each rank takes part in each turn once.
        for turn in count() if folder else ():
            claim = Path(folder or "", f"{key}.{turn}")
            if not created(claim.with_name(f"{claim.name}.rank{launch.rank}")):
                continue
            if created(claim):
                mine = claim
                break
            if facts := outcome(claim, launch):
                if facts["status"] or launch.scripted:
                    verb = "failed at" if facts["status"] else "did"
                    complain(f"rank {facts['rank']} {verb} the same job as rank {launch.rank}, and has its output")
                return int(facts["status"])
    return perform(mine, launch, work) if mine else work()
