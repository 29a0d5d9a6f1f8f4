"""What mpirun, srun and their like tell a process. This module imports neither NumPy nor mpi4py."""

import os
import re
from dataclasses import dataclass

# (rank, size) as each launcher announces them. Slurm sets the step's size only under srun.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("PMIX_RANK", ""),
    ("PALS_RANKID", ""),
    ("ALPS_APP_PE", ""),
)
# Equal on all processes of one launch, and different in the next.
NAMES = ("PMIX_NAMESPACE", "OMPI_MCA_ess_base_jobid", "PMI_JOBID", "PMI_KVSNAME", "PALS_APID", "ALPS_APP_ID")
INTERPRETERS = re.compile(r"(a|ba|c|da|fi|k|tc|z)?sh|busybox|g?make|julia|xargs|(perl|python|ruby)[\d.]*")
LAUNCHER_PROGRAMS = re.compile(r"mpirun.*|mpiexec.*|[op]rte(d|run)?|hydra.*|pmi_proxy|slurmstepd|srun")
SWITCH = "QE_PAOFLOW_MPI"


@dataclass(frozen=True)
class Launch:
    variable: str  # the one that gave the rank
    rank: int
    size: int  # 0 if untold
    name: str  # empty if untold

    @property
    def scripted(self) -> bool:
        """Whether the launcher started a script, which started us. Only Linux tells."""
        process, mark = os.getppid(), f"{self.variable}={self.rank}".encode()
        try:
            while process > 1:
                program = os.path.basename(os.readlink(f"/proc/{process}/exe"))
                with open(f"/proc/{process}/environ", "rb") as file:
                    if LAUNCHER_PROGRAMS.fullmatch(program) or mark not in file.read().split(b"\0"):
                        return False
                if INTERPRETERS.fullmatch(program):
                    return True
                with open(f"/proc/{process}/stat", "rb") as file:
                    process = int(file.read().rpartition(b")")[2].split()[1])
        except OSError:
            pass
        return False

    @property
    def may_use_mpi(self) -> bool:
        """MPI can start only once in a launch, and on all ranks. A script, as in a task farm, promises neither."""
        if self.variable == "SLURM_PROCID" and not self.size:  # a batch script, not a step of srun
            return False
        return {"0": False, "1": True}.get(os.environ.get(SWITCH, ""), not self.scripted)


def launch_name(variable: str) -> str:
    names = [os.environ.get(name, "") for name in NAMES]
    if variable == "SLURM_PROCID" and "SLURM_STEP_ID" in os.environ:
        names += [os.environ.get("SLURM_JOB_ID", ""), os.environ["SLURM_STEP_ID"]]
    return " ".join(filter(None, names))


def current_launch() -> Launch | None:
    """From the environment alone. None for a process that is known to be the only one."""
    for variable, counter in (*LAUNCHERS, ("SLURM_PROCID", "")):
        rank, size = (os.environ.get(name, "") for name in (variable, counter))
        if rank.isdecimal() and (size.isdecimal() or not counter):
            return None if size == "1" else Launch(variable, int(rank), int(size or 0), launch_name(variable))
    return None
