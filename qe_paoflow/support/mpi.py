"""The processes that share a run. This module imports neither NumPy nor, in a serial run, mpi4py."""

import os
import time
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Share:
    """This process's part of the plane waves of one task."""

    task: int
    part: int = 0
    parts: int = 1

    def span(self, count: int) -> range:
        return range(count * self.part // self.parts, count * (self.part + 1) // self.parts)


@dataclass(frozen=True)
class Team:
    """Tasks, which are the k-points of each spin, go round the ranks. The last few are shared by plane waves.

    Arrays travel as plain buffers.
    """

    comm: Any = None  # an mpi4py communicator, or None for one process
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def shares(self, tasks: int) -> list[Share]:
        """Task t is finished by rank t % size, which has its part 0."""
        left = tasks % self.size
        shares = [Share(task) for task in range(self.rank, tasks - left, self.size)]
        if left:
            part, group = divmod(self.rank, left)
            shares.append(Share(tasks - left + group, part, len(range(group, self.size, left))))
        return shares

    def add_up(self, share: Share, tasks: int, arrays: tuple[Any, ...]) -> None:
        """Sum the parts of a task into the arrays of its part 0, along a binary tree."""
        stride, reach = tasks % self.size, 1
        while reach < share.parts:
            if share.part & reach:
                for array in arrays:
                    self.comm.Send(array, self.rank - reach * stride)
                return
            if share.part + reach < share.parts:
                for array in arrays:
                    other = array.copy()
                    self.comm.Recv(other, self.rank + reach * stride)
                    array += other
            reach *= 2

    def share(self, array: Any) -> None:
        """Fill each rank's contiguous array with the leader's."""
        if self.comm is not None:
            self.wait()
            self.comm.Bcast(array)

    def wait(self) -> None:
        """Until every rank has come this far. Sleeping, not spinning, leaves the core to whoever still works."""
        if self.comm is not None:
            request = self.comm.Ibarrier()
            while not request.Test():
                time.sleep(0.002)

    def broadcast(self, data: bytes) -> bytes:
        """The leader's bytes, on every rank."""
        if self.comm is None:
            return data
        length = bytearray(len(data).to_bytes(8, "little"))
        self.comm.Bcast(length)
        buffer = bytearray(data if self.leads else int.from_bytes(length, "little"))
        self.comm.Bcast(buffer)
        return bytes(buffer)


def join_team(place: bytes, given: bytes) -> Team | None:
    """The ranks of an MPI launch that have one job; None when mpi4py is missing or was built for another MPI.

    Those are the ranks with the same `place` and with the same standard input `given`, or with none.
    """
    if os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == os.environ.get("OMPI_COMM_WORLD_SIZE", "none"):
        os.environ.setdefault("OMPI_MCA_pml", "ob1")  # on one node, spare Open MPI its 0.2 s search for a network
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    world = MPI.COMM_WORLD
    if world.Get_size() == 1:
        return None
    from hashlib import sha256

    mine = sha256(place).digest() + sha256(given).digest()
    everyone = bytearray(len(mine) * world.Get_size())
    world.Allgather(mine, everyone)
    first = everyone.index(mine if given else mine[: len(mine) // 2]) // len(mine)
    comm = world.Split(first, world.Get_rank())
    return Team(comm, comm.Get_rank(), comm.Get_size()) if comm.Get_size() > 1 else Team()


ALONE = Team()


def on_every_rank(value: Any, team: Team) -> Any:
    """The leader's value."""
    if team.size == 1:
        return value
    import pickle

    team.wait()
    return pickle.loads(team.broadcast(pickle.dumps(value) if team.leads else b""))
