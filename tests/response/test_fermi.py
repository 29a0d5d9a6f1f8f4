"""Fermi surfaces and their contours."""

from pathlib import Path

import numpy as np
import pytest
from lattices import A, cubic_band, rashba
from scipy import constants

import qe_paoflow
from qe_paoflow.crystal.run import Grid
from qe_paoflow.response.fermi.chart import contour_chart

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
HOPPINGS = np.array([1.0, 0.6, 0.3])


def band_and_speed(k):
    """Return the energy in eV and the speed in m/s of `cubic_band(-2, HOPPINGS)` at crystal points."""
    slopes = np.linalg.norm(2 * HOPPINGS * np.sin(2 * np.pi * k), axis=1) * A
    return -2 + 2 * (1 - np.cos(2 * np.pi * k)) @ HOPPINGS, slopes * 1e-10 * constants.e / constants.hbar


def read_frmsf(name):
    """Return the energies [band, point] and the colours [component, band, point]."""
    numbers = np.fromfile(name, sep=" ")
    blocks = numbers[14:].reshape(-1, int(numbers[4]), int(numbers[:3].prod()))
    return blocks[0], blocks[1:]


def test_fermi_surface_files_hold_the_band_and_its_speed(tmp_path):
    shape = (4, 5, 6)
    names = qe_paoflow.write_fermi_surface(cubic_band(-2, HOPPINGS), tmp_path / "x", grid=shape, energy=0.5)
    band, speeds = band_and_speed(Grid(shape).points)
    head, energies, colours = np.split(np.fromfile(names[1], sep=" "), [14, 14 + len(band)])
    np.testing.assert_allclose(head, [*shape, 1, 1, *(2 * np.pi / A * np.eye(3)).ravel()], atol=1e-8)
    np.testing.assert_allclose(energies, band - 0.5, atol=1e-5)
    np.testing.assert_allclose(colours, speeds, rtol=1e-5, atol=1e-3)
    lines = (tmp_path / "x.bxsf").read_text().splitlines()
    assert lines[1].split() == ["Fermi", "Energy:", "0.500000"] and lines[6:8] == ["1", "5 6 7"]
    closed = np.array(" ".join(lines[13:-2]).split(), float).reshape(5, 6, 7)
    np.testing.assert_allclose(closed, np.pad(band.reshape(shape), (0, 1), "wrap"), atol=1e-5)


def test_fermi_surfaces_by_orbital_and_by_spin(model, projections, command):
    qe_paoflow.save_model(model("fe_lsda"), "fe_model.h5")
    command("response", "fe", "fermi", "--colour", "Fe: d", "--grid", 4, 4, 4, "--plain").succeeded()
    assert Path("fe_up.bxsf").exists() and read_frmsf("fe_dn.frmsf")[1].mean() > 0.6
    command("response", "fe", "fermi", "--colour", "spin").refused("no spinors")

    magnet = qe_paoflow.build_hamiltonian(projections("fe_noncollinear"), operators=True, grow_basis=False)
    spins = read_frmsf(qe_paoflow.write_fermi_surface(magnet, "x", "spin", grid=(3, 3, 3))[1])[1]
    assert np.median(np.abs(spins[0])) == pytest.approx(1, abs=0.02) and np.abs(spins[1:]).max() < 0.02  # along x


def test_the_colours_of_a_grown_basis_are_the_projections_of_pw_x_s_states(model, projections, tmp_path):
    """The added functions take weight from the p orbitals, so the squares of the eigenvectors would be too small."""
    built, projected = model("si"), projections("si")
    assert built.interpolator.character is not None
    shape = built.grid.shape
    names = qe_paoflow.write_fermi_surface(built, tmp_path / "x", "Si: p", grid=shape, energy=-0.5)
    energies, colours = read_frmsf(names[1])
    is_p = [orbital.l == 1 for orbital in projected.orbitals]
    weights = np.sum(np.abs(projected.coefficients[0][:, is_p]) ** 2, axis=1)
    places = np.ravel_multi_index(np.rint(projected.kpoints * shape).astype(int).T, shape, mode="wrap")
    top = slice(4 - len(energies), 4)
    np.testing.assert_allclose(colours[0][:, places].sum(axis=0), weights[:, top].sum(axis=1), atol=0.02)


@pytest.mark.parametrize("plane", [None, (1, 1, 0), (1, 0, 0, 0, 1, 1)])
def test_a_contour_lies_on_the_surface_and_in_its_plane(plane):
    contour = qe_paoflow.fermi_contour(cubic_band(-2, HOPPINGS), plane=plane, through=(0, 0, 0.1), energy=-0.5)
    normal = {None: (0, 0, 1), (1, 1, 0): (1, 1, 0), (1, 0, 0, 0, 1, 1): (0, -1, 1)}[plane]
    assert contour.lines
    for line in contour.lines:
        band, speeds = band_and_speed(line.k)
        np.testing.assert_allclose(band, -0.5, atol=5e-3)
        np.testing.assert_allclose(line.colours, speeds, rtol=1e-5)
        np.testing.assert_allclose((line.k - (0, 0, 0.1)) @ normal, 0, atol=1e-9)
    if plane is None:
        np.testing.assert_allclose(np.abs(contour.zones[0]), np.pi / A)


def test_the_spins_of_a_rashba_gas_circle_both_ways():
    """H = α(σx ky - σy kx) puts the spin of the upper band along (ky, -kx), and that of the lower against it."""
    contour = qe_paoflow.fermi_contour(rashba(level=0.3), extent=0.5)
    assert [line.band for line in contour.lines] == [0, 1]
    arrows = next(s for s in contour_chart(contour).panels[0].sheets if s.marks[0].kind == "arrows")
    x, y, along_x, along_y = (np.ravel(column) for column in arrows.columns.values())
    radii = np.hypot(x, y)
    is_upper = radii < radii.mean()
    assert 3 < is_upper.sum() < len(radii) - 3
    np.testing.assert_allclose((along_x * y - along_y * x) / radii, np.where(is_upper, 1, -1), atol=0.01)


@pytest.mark.parametrize(
    ("choices", "phrase"),
    [
        ({"plane": (0, 0, 0)}, "no plane"),
        ({"plane": (1, 1, 0, -2, -2, 0)}, "parallel"),
        ({"plane": (1, 1)}, "cartesian normal"),
        ({"plane": (1, np.nan, 0)}, "cartesian normal"),
        ({"through": "X"}, "three crystal coordinates"),
        ({"extent": -1}, "1/A"),
        ({"through": (0.5, 0.5, 0.5), "extent": 0.1}, "this part of the plane"),
    ],
)
def test_a_contour_that_cannot_be_drawn_is_refused(choices, phrase):
    with pytest.raises(qe_paoflow.InputError, match=phrase):
        qe_paoflow.fermi_contour(cubic_band(-2, HOPPINGS), **choices)
