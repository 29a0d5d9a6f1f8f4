"""The MPI ranks that share a job. This module imports neither NumPy nor, in a serial run, mpi4py."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

Value = TypeVar("Value")
MESSAGE_BYTES = 2**30  # MPI counts in 32-bit integers, so a longer array travels in pieces


@dataclass(frozen=True)
class Share:
    """One rank's part of the plane waves of one task. A task is one k-point of one spin channel."""

    task: int
    part: int = 0
    parts: int = 1

    def span(self, count: int) -> range:
        """Return which of the task's `count` plane waves belong to this part."""
        return range(count * self.part // self.parts, count * (self.part + 1) // self.parts)


@dataclass(frozen=True)
class Ranks:
    """The MPI ranks that share a job, as one of them sees it. The default is a single process with no MPI."""

    comm: Any = None  # an mpi4py communicator, or None for one process
    rank: int = 0
    size: int = 1

    @property
    def is_root(self) -> bool:
        """Whether this is rank 0, which reads the input, holds the results and prints."""
        return self.rank == 0

    def shares(self, tasks: int) -> list[Share]:
        """Return this rank's shares of that many tasks.

        Whole tasks go round the ranks. Those left over, fewer than the ranks, are each split by plane waves among
        several. Task t is always finished by rank t % size, which has its part 0.
        """
        left_over = tasks % self.size
        whole = tasks - left_over
        shares = [Share(task) for task in range(self.rank, whole, self.size)]
        if left_over:
            part, group = divmod(self.rank, left_over)
            ranks_in_group = len(range(group, self.size, left_over))
            shares.append(Share(whole + group, part, ranks_in_group))
        return shares

    def sum_parts(self, share: Share, tasks: int, arrays: tuple[Any, ...]) -> None:
        """Add the contiguous arrays of all parts of a split task into those of its part 0, along a binary tree."""
        ranks_between_parts = tasks % self.size
        distance = 1  # between the two parts that are added in this round
        while distance < share.parts:
            if share.part & distance:
                for piece in _cut_into_messages(*arrays):
                    self.comm.Send(piece, self.rank - distance * ranks_between_parts)
                return
            if share.part + distance < share.parts:
                for piece in _cut_into_messages(*arrays):
                    received = piece.copy()
                    self.comm.Recv(received, self.rank + distance * ranks_between_parts)
                    piece += received
            distance *= 2

    def send(self, array: Any, destination: int) -> None:
        """Send a contiguous array of any size to the rank that calls `receive`."""
        for piece in _cut_into_messages(array):
            self.comm.Send(piece, destination)

    def receive(self, array: Any, source: int) -> None:
        """Fill a contiguous array with the one that another rank sends."""
        for piece in _cut_into_messages(array):
            self.comm.Recv(piece, source)

    def broadcast_array(self, array: Any) -> None:
        """Fill each rank's contiguous array with rank 0's."""
        if self.comm is None:
            return
        self.wait()
        for piece in _cut_into_messages(array):
            self.comm.Bcast(piece)

    def broadcast(self, value: Any) -> Any:
        """Return rank 0's value on every rank. It may be any object that can be pickled, of any size."""
        if self.comm is None:
            return value
        from mpi4py.util.pkl5 import Intracomm

        self.wait()
        received = Intracomm(self.comm).bcast(value if self.is_root else None)
        return value if self.is_root else received

    def gather(self, value: Value) -> list[Value]:
        """Return the small values of all ranks, in their order, on every rank."""
        return [value] if self.comm is None else self.comm.allgather(value)

    def wait(self) -> None:
        """Wait until every rank has come this far. Sleeping leaves the core to whoever still works."""
        if self.comm is None:
            return
        request = self.comm.Ibarrier()
        while not request.Test():
            time.sleep(0.002)

    def abort(self) -> None:
        """End all ranks with a failure. A single process goes on."""
        if self.comm is not None:
            self.comm.Abort(1)


SERIAL = Ranks()


def join_same_job(signature: bytes, standard_input: bytes) -> Ranks | None:
    """Return the ranks of this launch that have the same job, or None if mpi4py is missing or is for another MPI.

    Two ranks have the same job if their signatures are equal, and their standard input is equal or one has none.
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
    first_with_this_job = next(
        rank
        for rank, (other_signature, other_input) in enumerate(world.allgather((signature, standard_input)))
        if other_signature == signature and standard_input in (b"", other_input)
    )
    comm = world.Split(first_with_this_job, world.Get_rank())
    if comm.Get_size() == 1:
        return SERIAL
    return Ranks(comm, comm.Get_rank(), comm.Get_size())


def _cut_into_messages(*arrays: Any) -> Iterator[Any]:
    """Yield flat views of contiguous arrays, each short enough for one message."""
    for array in arrays:
        flat = array.reshape(-1, order="A")
        length = MESSAGE_BYTES // flat.itemsize
        for start in range(0, len(flat), length):
            yield flat[start : start + length]
