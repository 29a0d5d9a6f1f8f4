"""Messages past the 2 GiB that MPI can count arrive whole."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
from qe_paoflow.support.mpi import join_same_job

ranks = join_same_job(b"", b"")
assert ranks.size == 2
length = 2**31 + 16

def marked():
    array = np.zeros(length, np.uint8)
    if ranks.is_root:
        array[[0, 2**30, -1]] = 1, 2, 3
    return array

array = ranks.broadcast({"array": marked()} if ranks.is_root else None)["array"]
assert len(array) == length and array[[0, 2**30, -1]].tolist() == [1, 2, 3]
array = marked()
ranks.broadcast_array(array)
assert array[[0, 2**30, -1]].tolist() == [1, 2, 3]
array = marked()
ranks.send(array, 1) if ranks.is_root else ranks.receive(array, 0)
assert array[[0, 2**30, -1]].tolist() == [1, 2, 3]
"""


@pytest.mark.mpi
def test_two_gibibytes_arrive():
    flags = ["--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0)]
    command = ["mpirun", *flags, "-np", "2", sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
