"""What mpirun, srun and their like tell a process. This module imports neither NumPy nor mpi4py."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

# The variables in which each launcher gives the rank and the number of ranks. Some give only the rank.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # under srun
    ("PMIX_RANK", ""),
    ("PALS_RANKID", ""),
    ("ALPS_APP_PE", ""),
    ("SLURM_PROCID", ""),  # in a batch script
)
INTERPRETERS = re.compile(r"(a|ba|c|da|fi|k|tc|z)?sh|busybox|g?make|julia|xargs|(perl|python|ruby)[\d.]*")
LAUNCHER_PROGRAMS = re.compile(r"mpirun.*|mpiexec.*|[op]rte(d|run)?|hydra.*|pmi_proxy|slurmstepd|srun")
MPI_SWITCH = "QE_PAOFLOW_MPI"  # 1 or 0 in the environment overrules our guess of whether MPI can be used


@dataclass(frozen=True)
class Launch:
    """This process's place among those that a launcher started."""

    rank_variable: str  # the variable of the environment that gave the rank
    rank: int
    size: int  # 0 if the launcher does not tell

    @property
    def is_batch_script(self) -> bool:
        """Whether Slurm started only a batch script, and no step of srun."""
        return self.rank_variable == "SLURM_PROCID" and self.size == 0

    @property
    def started_by_launcher(self) -> bool:
        """Whether the launcher itself is the parent of this process. Only Linux tells."""
        parent, _ = next(_list_ancestors(), ("", []))
        return LAUNCHER_PROGRAMS.fullmatch(parent) is not None

    @property
    def started_by_script(self) -> bool:
        """Whether the launcher started a script, which started this process. Only Linux tells."""
        rank_entry = f"{self.rank_variable}={self.rank}".encode()
        for program, environment in _list_ancestors():
            if LAUNCHER_PROGRAMS.fullmatch(program) or rank_entry not in environment:
                return False
            if INTERPRETERS.fullmatch(program):
                return True
        return False

    @property
    def may_use_mpi(self) -> bool:
        """Whether it is safe to start MPI, which must happen once in a launch and on all of its ranks.

        A script, as in a task farm, promises neither.
        """
        if self.is_batch_script:
            return False
        switch = os.environ.get(MPI_SWITCH)
        if switch in ("0", "1"):
            return switch == "1"
        return not self.started_by_script


def current_launch() -> Launch | None:
    """Return the launch that the environment describes, or None if this process is known to be the only one."""
    for rank_variable, size_variable in LAUNCHERS:
        rank = os.environ.get(rank_variable, "")
        size = os.environ.get(size_variable, "") if size_variable else "0"
        if rank.isdecimal() and size.isdecimal():
            return None if size == "1" else Launch(rank_variable, int(rank), int(size))
    return None


def _list_ancestors() -> Iterator[tuple[str, list[bytes]]]:
    """Yield the program and the environment of the parent process, then of its parent, as far as /proc shows them."""
    process = os.getppid()
    try:
        while process > 1:
            program = os.path.basename(os.readlink(f"/proc/{process}/exe"))
            with open(f"/proc/{process}/environ", "rb") as file:
                environment = file.read().split(b"\0")
            yield program, environment
            # The line is "pid (name) state parent ...".
            with open(f"/proc/{process}/stat", "rb") as file:
                after_name = file.read().rpartition(b")")[2]
            process = int(after_name.split()[1])
    except OSError:
        return
