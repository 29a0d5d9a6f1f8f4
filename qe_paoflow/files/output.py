"""Where a job's results go."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from qe_paoflow.files.staging import Staging


@dataclass(frozen=True)
class Output:
    """The three places for a job's results: its files, its log, and the numbers of --json."""

    files: Staging
    stream: Callable[[Iterable[bytes]], None]  # to the job's log, which the command prints
    results: dict[str, Any] = field(default_factory=dict)  # what the log has said, as the numbers of --json

    def say(self, text: str) -> None:
        """Add text to the log."""
        self.stream([text.encode(errors="backslashreplace")])
