"""Paths and their labels."""

import numpy as np
import pytest
from supercells import CUBE, crystal, repeated

from qe_paoflow.crystal.path import automatic_path, find_crossings, listed_path, path_through
from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.path import standard_path

FCC = np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2
BULK, LAYER = np.zeros(3, bool), np.array([False, False, True])


def named(path):
    return {name: path.kpoints[index] for index, name in path.corners.items()}


def test_the_path_does_not_depend_on_the_labels_of_species():
    cell = 7.9 * np.array([[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]])
    atoms = "Ni1 0 0 0; Ni2 .5 .5 .5; O .25 .25 .25; O .75 .75 .75"
    for labelled in (crystal(cell, atoms), crystal(5.4 * np.eye(3), "Fe1 0 0 0; Fe2 .5 .5 .5")):
        text = "; ".join(
            f"{labelled.elements[n]} {x} {y} {z}"
            for n, (x, y, z) in zip(labelled.kinds, labelled.fractional, strict=True)
        )
        a, b = (automatic_path(s, BULK, 100) for s in (labelled, crystal(labelled.cell, text)))
        assert a.corners == b.corners
        np.testing.assert_allclose(a.kpoints, b.kpoints, atol=1e-9)


def test_a_supercell_has_the_points_of_its_own_zone():
    silicon = crystal(10.2 * FCC, "Si 0 0 0; Si .25 .25 .25")
    cube = named(automatic_path(repeated(silicon, CUBE), BULK, 100))
    assert {name: sorted(np.abs(k)) for name, k in cube.items()} == {
        "GAMMA": [0, 0, 0],
        "X": [0, 0, 0.5],
        "M": [0, 0.5, 0.5],
        "R": [0.5, 0.5, 0.5],
    }
    doubled = repeated(silicon, 2 * np.eye(3, dtype=int))
    x = named(automatic_path(doubled, BULK, 100))["X"]
    assert np.linalg.norm(x @ doubled.reciprocal) == pytest.approx(2 * np.pi / 20.4)


def test_crossings_with_the_images_of_a_supercells_points():
    chain = crystal(2 * np.pi * np.eye(3), "H 0 0 0")
    path = path_through(np.array([[0, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0]]), [7, 7], "GXM", chain)
    which, places = find_crossings(np.array([[0.5, 0, 0], [1, -1, 0], [0.1, 0.2, 0.3]]), path, np.diag([3, 1, 1]))
    assert which.tolist() == [1, 0, 1, 0]
    np.testing.assert_allclose(places.distances, [0, 1 / 6, 1 / 3, 1 / 2], atol=1e-12)


@pytest.mark.parametrize("second", [(-2.5, 2.5 * 3**0.5, 0), (2.5, 2.5 * 3**0.5, 0), (12.5, 2.5 * 3**0.5, 0)])
@pytest.mark.parametrize("third", [(0, 0, 30), (3, 1.7, 30)])
def test_a_hexagonal_layer_has_k_whatever_its_adatom_and_its_axes(second, third):
    layer = crystal(np.array([(5, 0, 0), second, third]), "C 0 0 0; H 0.13 0.31 0.07")
    path = standard_path(layer, Grid((6, 6, 1)), 60)
    assert list(path.corners.values()) == ["GAMMA", "M", "K", "GAMMA"]
    # |ΓM| = 2π/(√3 a), |MK| = 2π/(3a) and |KΓ| = 4π/(3a)
    lengths = np.diff(path.distances[list(path.corners)])
    np.testing.assert_allclose(lengths, 2 * np.pi / 5 * np.array([3**-0.5, 1 / 3, 2 / 3]), rtol=1e-9)
    assert not path.kpoints[:, 2].any()
    assert list(listed_path(path.kpoints, layer).corners.values()) == ["GAMMA", "M", "K", "GAMMA"]


@pytest.mark.parametrize(
    ("second", "names"),
    [
        ((0, 5, 0), "X M"),
        ((5, 7, 0), "X S Y"),
        ((2.5, 6, 0), "X S A Y"),
        ((3, 4, 0), "X S A Y"),
        ((1, 7, 0), "X H Y H_1 C"),
    ],
)
def test_the_points_of_other_layers_lie_on_the_rim_of_the_zone(second, names):
    layer = crystal(np.array([(5, 0, 0), second, (0, 0, 30)]), "C 0 0 0")
    points = named(automatic_path(layer, LAYER, 60))
    assert list(points) == ["GAMMA", *names.split()]
    around = np.indices((7, 7, 1)).reshape(3, -1).T - [3, 3, 0]
    for name in names.split():
        distances = np.sort(np.linalg.norm((points[name] - around) @ layer.reciprocal, axis=1))
        assert distances[:2] == pytest.approx(np.linalg.norm(points[name] @ layer.reciprocal))


def test_a_chain_and_a_layer_with_two_points_across_its_vacuum():
    chain = crystal(np.diag([30, 30, 4.0]), "C 0 0 0")
    assert named(standard_path(chain, Grid((1, 1, 8)), 20))["Z"].tolist() == [0, 0, 0.5]
    layer = crystal(np.diag([30, 5, 5.0]), "C 0 0 0")
    assert not standard_path(layer, Grid((2, 8, 8)), 20).kpoints[:, 0].any()
