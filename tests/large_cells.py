"""Cells small enough for a test, handled as large ones are."""

from contextlib import contextmanager
from unittest import mock

from cases import unpack
from supercell import write_supercell

import qe_paoflow
from qe_paoflow.model import sparse_sum


@contextmanager
def as_if_large():
    with mock.patch.object(sparse_sum, "LARGE", 0), mock.patch.object(sparse_sum, "FULL", 2):
        yield


def sparse_model(projections, **settings):
    with as_if_large():
        result = qe_paoflow.build_hamiltonian(projections, **{"hopping_tolerance": 0.0} | settings)
    assert isinstance(result.hoppings, sparse_sum.SparseSum)
    return result


def silicon_54(folder):
    """The save folder out/si54.save: si_nosym's grid of 3 x 3 x 3 as one cell at gamma."""
    write_supercell(unpack("si_nosym", folder), folder / "out" / "si54.save")
    return folder / "out" / "si54.save"
