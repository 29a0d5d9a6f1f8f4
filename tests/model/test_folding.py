"""Finding the host's cell in a supercell with defects."""

from dataclasses import replace

import numpy as np
import pytest
from supercells import CUBE, SKEW, crystal, repeated

from qe_paoflow import InputError
from qe_paoflow.model.folding.primitive import find_folding

FCC = np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2
HEXAGONAL = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1]])
HOSTS = {
    "diamond": crystal(10.2 * FCC, "Si 0 0 0; Si .25 .25 .25"),
    "rock salt": crystal(10.6 * FCC, "Na 0 0 0; Cl .5 .5 .5"),
    "fluorite": crystal(10.3 * FCC, "Ca 0 0 0; F .25 .25 .25; F .75 .75 .75"),
    "Heusler": crystal(11.2 * FCC, "Mn 0 0 0; Al .5 .5 .5; Cu .25 .25 .25; Cu .75 .75 .75"),
    "perovskite": crystal(7.4 * np.eye(3), "Sr 0 0 0; Ti .5 .5 .5; O .5 .5 0; O .5 0 .5; O 0 .5 .5"),
    "hcp": crystal(HEXAGONAL * [6, 6, 9.8], "Mg .33333 .66667 .25; Mg .66667 .33333 .75"),
}


def spoilt(structure, defect, rng):
    """With one defect, every atom moved by about 0.1 Å, and all shifted and shuffled."""
    kinds, positions = structure.kinds.copy(), structure.positions + rng.normal(0, 0.1, structure.positions.shape)
    if defect == "dopant":
        kinds[0] = len(structure.species)
    if defect == "alloy":
        kinds[rng.permutation(np.flatnonzero(kinds == 0))[::2]] = len(structure.species)
    if defect == "interstitial":
        kinds, positions = np.append(kinds, 0), np.vstack([positions, positions[0] + [2.6, 0.3, 0.2]])
    order = rng.permutation(np.arange(defect == "vacancy", len(kinds)))
    names = {"species": (*structure.species, "Ge"), "elements": (*structure.elements, "Ge")}
    return replace(structure, positions=positions[order] + [0.7, 1.9, -4.1], kinds=kinds[order], **names)


@pytest.mark.parametrize("defect", ["none", "vacancy", "dopant", "alloy", "interstitial"])
@pytest.mark.parametrize("name", HOSTS)
def test_the_host_is_found(name, defect):
    host = HOSTS[name]
    for matrix in (2 * np.eye(3, dtype=int), SKEW @ np.diag([2, 1, 2])):
        folding = find_folding(spoilt(repeated(host, matrix), defect, np.random.default_rng(1)))
        change = folding.cell @ np.linalg.inv(host.cell)
        np.testing.assert_allclose(change, change.round(), atol=1e-9)
        assert abs(np.linalg.det(change)) == pytest.approx(1)
        assert len(folding.primitive.kinds) == len(host.kinds)


@pytest.mark.parametrize("defect", ["vacancy", "dopant"])
def test_a_cube_of_eight_atoms(defect):
    assert find_folding(spoilt(repeated(HOSTS["diamond"], CUBE), defect, np.random.default_rng(2))).count == 4


def test_a_multiple_of_the_cell_keeps_its_axes():
    matrix = np.diag([3, 1, 2])
    assert (find_folding(repeated(HOSTS["diamond"], matrix)).matrix == matrix).all()


def test_a_thick_slab_does_not_repeat_across_its_vacuum():
    slab = crystal(np.diag([5, 5, 120]), "; ".join(f"Po 0 0 {n / 24}" for n in range(21)))
    assert (find_folding(repeated(slab, np.diag([2, 2, 1]))).matrix == np.diag([2, 2, 1])).all()


@pytest.mark.parametrize("name", ["diamond", "rock salt", "fluorite", "perovskite", "hcp"])
def test_a_primitive_cell_is_refused(name):
    with pytest.raises(InputError, match="no smaller cell"):
        find_folding(HOSTS[name])


@pytest.mark.parametrize("matrix", [(2, 2, 2), (2, 1, 1), (1.5, 1, 1), (1, 1, 0), SKEW, (999, 999, 999)])
def test_a_matrix_that_is_not_commensurate_is_refused(matrix):
    with pytest.raises(InputError, match="not commensurate"):
        find_folding(repeated(HOSTS["diamond"], CUBE), matrix)


def test_the_matrix_in_the_advice_is_accepted():
    cube = repeated(HOSTS["diamond"], CUBE)
    with pytest.raises(InputError) as caught:
        find_folding(cube, (2, 2, 2))
    assert find_folding(cube, caught.value.cure.split()[-9:]).count == 4


def two_lattices():
    """2x2 cells of one hexagonal layer under √3x√3 cells of another."""
    lower = "; ".join(f"Al {x} {y} 0.35" for x in (0, 0.5) for y in (0, 0.5))
    upper = "; ".join(f"Mg {1 / 6 + n / 3} {(1 / 12 + 2 * n / 3) % 1} 0.6" for n in range(3))
    return crystal(HEXAGONAL * [10.2, 10.2, 20.8], f"{lower}; {upper}")


@pytest.mark.parametrize(("matrix", "element"), [((2, 2, 1), "Al"), ((2, 1, 0, -1, 1, 0, 0, 0, 1), "Mg")])
def test_a_bilayer_unfolds_onto_either_layer(matrix, element):
    host = find_folding(two_lattices(), matrix).primitive
    assert [host.elements[kind] for kind in host.kinds] == [element]


def test_without_a_matrix_a_bilayer_is_told_that_of_each_layer():
    with pytest.raises(InputError) as caught:
        find_folding(two_lattices())
    choices = caught.value.cure.partition(": ")[2].split(", or ")
    foldings = [find_folding(two_lattices(), choice.split()[:9]) for choice in choices]
    assert [folding.count for folding in foldings] == [4, 3]
    assert all(folding.matrix[2].tolist() == [0, 0, 1] for folding in foldings)
