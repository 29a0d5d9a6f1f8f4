"""The mean over a group by its cosets is the mean over all of its operations."""

import numpy as np
import pytest

from qe_paoflow.crystal.cosets import coset_steps, multiplication_table
from qe_paoflow.orbitals.representation import represent
from qe_paoflow.projection.spin import uncouple


@pytest.mark.parametrize("name", ["si_small", "fe_lsda", "fe_soc", "si_soc_paw", "water_gamma", "si_nosym"])
def test_symmetrising_by_cosets(name, projections):
    given = projections(name)
    r = represent(given.run, uncouple(given.coefficients, given.basis)[1])
    shape = *given.coefficients.shape[:2], r.basis.size, r.basis.size, 2
    h = np.random.default_rng(0).normal(size=shape) @ [1, 1j]
    h += h.conj().swapaxes(2, 3)
    found = r.symmetrised(h)
    for k, stays in enumerate(r.stays):
        images = [r.conjugate(op, r.images[[k], op], h[:, [k]]) for op in np.flatnonzero(stays)]
        np.testing.assert_allclose(found[:, [k]], np.mean(images, axis=0), atol=1e-10)


def test_steps_of_the_cubic_group_and_of_no_group(projections):
    rotations = projections("si_small").run.symmetry.rotations
    table = multiplication_table(rotations, np.zeros(48, bool))
    assert sum(map(len, coset_steps(table, np.ones(48, bool)))) == 6
    assert coset_steps(table, np.arange(48) < 7) == [[1, 2, 3, 4, 5, 6]]
