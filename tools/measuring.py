"""What the scripts that measure the manual's figures share: a clock for child processes, and rows of tables."""

import resource


def cpu_time_of_children() -> float:
    """Return the CPU seconds that all finished child processes have taken."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
