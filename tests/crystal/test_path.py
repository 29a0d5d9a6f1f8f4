"""Paths and their labels."""

import numpy as np
import pytest
from supercells import CUBE, crystal, repeated

from qe_paoflow.crystal.path import automatic_path, crossings, through

FCC = np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2
BULK = np.zeros((0, 3))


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
    path = through(np.array([[0, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0]]), [7, 7], "GXM", chain)
    which, places = crossings(np.array([[0.5, 0, 0], [1, -1, 0], [0.1, 0.2, 0.3]]), path, np.diag([3, 1, 1]))
    assert which.tolist() == [1, 0, 1, 0]
    np.testing.assert_allclose(places.distances, [0, 1 / 6, 1 / 3, 1 / 2], atol=1e-12)
