"""Orbitals in space, against their norm, their symmetry, and the position operator."""

import re
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from cases import blocks
from handover_runs import BOHR, read_xsf
from matplotlib.image import imread

import qe_paoflow
from qe_paoflow.orbital_pictures import values
from qe_paoflow.orbital_pictures.drawing import scenes_png
from qe_paoflow.orbital_pictures.scene import make_scene

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def overlap(first, second):
    """⟨first|second⟩ of two orbitals on the same box."""
    np.testing.assert_allclose(first.origin_angstrom, second.origin_angstrom)
    fields = [orbital.values if orbital.spinor is None else orbital.spinor for orbital in (first, second)]
    return np.vdot(*fields) * abs(np.linalg.det(first.steps_angstrom))


def test_a_bond_has_norm_one_and_the_centre_and_spread_of_the_position_operator(projections):
    """The two come by different ways: sums in space here, and finite differences of overlaps there."""
    model = qe_paoflow.build_hamiltonian(projections("si"), orbitals="bonds: Si-Si", operators=True)
    for orbital in qe_paoflow.plot_orbitals(projections("si"), orbitals="bonds: Si-Si"):
        assert orbital.norm == pytest.approx(1, abs=1e-3)
        assert orbital.norm + orbital.outside == pytest.approx(1, abs=1e-6)
        np.testing.assert_allclose(orbital.centre_angstrom, model.centres_angstrom[0, orbital.number - 1], atol=2e-3)
        assert orbital.spread_angstrom2 == pytest.approx(model.spreads_angstrom2[0, orbital.number - 1], rel=0.02)


def test_a_reduced_grid_gives_the_orbitals_of_the_whole_one_with_positive_lobes_along_their_axes(projections):
    settings = {"softness": 3.0, "grow_basis": False, "select": "Si#2: p", "plot_radius": 3}
    reduced, whole = (qe_paoflow.plot_orbitals(projections(name), **settings) for name in ("si_small", "si_nosym"))
    assert [orbital.number for orbital in reduced] == [6, 7, 8]
    site = projections("si_small").run.structure.positions[1] * BOHR
    for ours, theirs, axis in zip(reduced, whole, (2, 0, 1), strict=True):
        np.testing.assert_allclose(ours.values, theirs.values, atol=2e-3)
        dipole = np.tensordot(ours.values**3, ours.points_angstrom - site, 3)
        assert dipole[axis] > 0.99 * np.linalg.norm(dipole)


def test_spinors_are_orthonormal_and_have_the_spin_of_their_label(projections):
    """Norm-conserving, with spin-orbit, on the whole supercell of a reduced grid."""
    up, down = qe_paoflow.plot_orbitals(projections("sic_soc_mixed"), select="C: px", plot_radius=8, grow_basis=False)
    np.testing.assert_allclose([overlap(up, up), overlap(down, down), overlap(up, down)], [1, 1, 0], atol=1e-4)
    assert np.linalg.norm(up.spinor[1]) < 0.02 * np.linalg.norm(up.spinor[0])
    assert np.linalg.norm(down.spinor[0]) < 0.02 * np.linalg.norm(down.spinor[1])


def test_a_shifted_grid_gives_a_real_bond_at_its_site(projections):
    bond = qe_paoflow.plot_orbitals(projections("si_us_shifted"), orbitals="bonds: Si-Si", plot_radius=3)[0]
    site = (projections("si_us_shifted").run.structure.positions[bond.orbital.atom] + bond.orbital.offset) * BOHR
    np.testing.assert_allclose(bond.centre_angstrom, site, atol=0.1)
    assert bond.norm == pytest.approx(1, abs=0.1)  # the augmentation of this silicon is small


def test_one_orbital_at_a_time_gives_the_same(projections, monkeypatch):
    together = qe_paoflow.plot_orbitals(projections("water_gamma"), select="O: p")
    monkeypatch.setattr(values, "BATCH_BYTES", 1)
    for alone, expected in zip(
        qe_paoflow.plot_orbitals(projections("water_gamma"), select="O: p"), together, strict=True
    ):
        np.testing.assert_allclose(alone.values, expected.values, atol=1e-12)


def test_the_job_writes_each_spin_of_a_gamma_only_run_as_xsf_or_cube(job):
    result = job("o2_gamma_lsda", "", "plot_orbitals='O#1: pz', plot_radius=3").succeeded()
    assert "pseudo-orbitals" in result.out and Path("o2_gamma_lsda_orbitals.png").exists()
    assert sorted(path.name[13:] for path in Path().glob("*.xsf")) == ["_dn_00002.xsf", "_up_00002.xsf"]
    origin, steps, expected = read_xsf(Path("o2_gamma_lsda_up_00002.xsf"))

    job("o2_gamma_lsda", "", "plot_orbitals='O#1: pz up', plot_radius=3, plot_format='cube'").succeeded()
    (path,) = Path().glob("*.cube")
    lines = path.read_text().splitlines()
    header = np.array([line.split() for line in lines[2:6]], float)
    assert [line.split()[0] for line in lines[6:8]] == ["8", "8"] and header[0, 0] == 2
    np.testing.assert_allclose(header[:, 1:] * BOHR, [origin, *steps], atol=1e-6)
    found = np.array(" ".join(lines[8:]).split(), float).reshape(header[1:, 0].astype(int))
    np.testing.assert_allclose(found, expected * BOHR**1.5, rtol=2e-4, atol=1e-9)


def test_the_picture_of_a_p_orbital_has_a_lobe_of_each_sign(projections):
    (orbital,) = qe_paoflow.plot_orbitals(projections("si_small"), select="Si#1: pz", grow_basis=False)
    structure = projections("si_small").run.structure
    scene = make_scene(orbital, structure)
    assert len(scene.atom_labels) >= 5  # the atom and its four neighbours
    pixels = imread(BytesIO(scenes_png([scene], structure)))
    pixels = pixels[: int(0.85 * len(pixels))]  # without the legend
    redness = pixels[..., 0] - pixels[..., 2]
    positive_rows, negative_rows = np.nonzero(redness > 0.3)[0], np.nonzero(redness < -0.3)[0]
    assert len(positive_rows) > 2000 and len(negative_rows) > 2000
    assert positive_rows.mean() < negative_rows.mean() - 30  # +z is up


@pytest.mark.extras
def test_the_page_has_a_menu_of_the_orbitals_and_needs_no_network(job):
    job("si_small", "", "plot_orbitals=.true., orbitals='bonds: Si-Si'").succeeded()
    page = Path("si_small_orbitals.html").read_text()
    assert len(re.findall(r'"method": ?"restyle"', page)) == 4 and not re.search(r"<script[^>]*src=", page)


def test_too_few_bands_for_an_orbital_get_a_warning(projections):
    with pytest.warns(qe_paoflow.Notice, match="picture shows that part alone.*nbnd="):
        (orbital,) = qe_paoflow.plot_orbitals(projections("si_listed"), select="Si#1: pz", grow_basis=False)
    assert orbital.held < 0.6 and orbital.norm == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "variables", "phrase"),
    [
        ("si_path", "plot_orbitals=.true.", "no uniform grid"),
        ("si_small", "plot_orbitals='Si: f', grow_basis=.false.", "no orbital matches"),
        ("si_small", "plot_orbitals=.true., plot_format='vtk'", "'xsf' or 'cube'"),
        ("si_small", "plot_radius=4", "plot_orbitals=.true."),
    ],
)
def test_bad_requests_are_refused(name, variables, phrase, job):
    job(name, "", variables).refused(phrase)


def test_the_manual(case):
    case("si_small")
    found = {}
    exec("\n".join(blocks("orbitals.md", "python")), found)
    assert found["bond"].norm == pytest.approx(1, abs=1e-3) and Path("si_00004.xsf").exists()
