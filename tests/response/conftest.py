from functools import cache

import pytest

import qe_paoflow


@pytest.fixture(scope="session")
def with_operators(projections):
    """with_operators(name): the model of a reference case with its position operator, on pw.x's own orbitals."""
    return cache(lambda name: qe_paoflow.build_hamiltonian(projections(name), operators=True, grow_basis=False))
