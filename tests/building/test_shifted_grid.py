"""H(R) from the rotated copies of a shifted grid."""

from itertools import product

import numpy as np
import pytest
from cases import GENERAL_K
from materials import prototype

from qe_paoflow.building.fourier import to_real_space
from qe_paoflow.building.shifted_grid import copies_of
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.lattice_sum import LatticeSum

FCC = "fcc", (4, 4, 4), [(1, 1, 1), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
HEXAGONAL = "triangular layer", (4, 4, 1), [(1, 1, 0), (1, 0, 0), (0, 1, 0)]


@pytest.mark.parametrize(("name", "shape", "halves", "reach"), [(*FCC, 1.9), (*HEXAGONAL, 2.7)])
def test_the_copies_recover_hoppings_beyond_one_supercell(name, shape, halves, reach):
    """One grid alone resolves 1.41 and 2 lattice constants."""
    cell = prototype(name, 1.0, 100.0)[0]
    vectors = np.array(list(product(range(-6, 7), repeat=3)))
    lengths = np.linalg.norm(vectors @ cell, axis=1)
    exact = LatticeSum(vectors[lengths < reach], np.cos(lengths[lengths < reach] + 0j)[None, :, None, None])
    mappings = [GridMap(Grid(shape, tuple(np.array(half) / 2)), None, None) for half in halves]
    copies, _ = copies_of(mappings, Structure(cell, np.zeros((1, 3)), np.zeros(1, int), ("A",), ("H",), 1.0, 0))
    parts = [to_real_space(exact.at(mapping.grid.points), replicas, np.zeros(1, int)) for mapping, replicas in copies]
    np.testing.assert_allclose(sum(part.at(GENERAL_K) for part in parts), exact.at(GENERAL_K), atol=1e-6)


@pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
def test_the_valence_top_of_silicon_stays_threefold(model):
    for source in (model("si_us_shifted"), model("si_us_shifted").interpolator):
        assert np.ptp(source.eigenvalues([0, 0, 0])[0, 0, 1:4]) < 1e-6
