"""`qe-paoflow response` on models of pw.x's runs."""

import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import GENERAL_K, ROOT, blocks

import qe_paoflow
from qe_paoflow.response.result import Response
from qe_paoflow.response.table import response_table

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def test_masses_of_silicon(model, command):
    """pw.x's own curvatures at the conduction minimum of this run give 0.947 and 0.190."""
    *holes, electrons = qe_paoflow.effective_masses(model("si"))
    np.testing.assert_allclose(electrons.masses, [0.947, 0.190, 0.190], rtol=0.03)
    valley = electrons.extremum.k @ model("si").structure.reciprocal
    assert abs(electrons.directions[0] @ valley) == pytest.approx(np.linalg.norm(valley), rel=1e-3)
    assert [hole.tensor for hole in holes] == [None] * 3 and all(hole.masses.min() > 0.05 for hole in holes)
    qe_paoflow.save_model(model("si"), "si_model.h5")
    words = command("response", "si", "masses").succeeded().words
    assert f"{electrons.masses[0]:.4f} along" in words and "warped" in words


@pytest.mark.parametrize("arguments", ["masses", "fermi --energy -1 --grid 3 3 3"])
def test_a_coarse_grid_gets_a_warning(arguments, model, command):
    for name in ("si_averaged_j", "si"):
        qe_paoflow.save_model(model(name), "x_model.h5")
        out = command("response", "x", *arguments.split()).succeeded()
        assert ("grid is too coarse" in out.words + out.err) == (name != "si")


def colours(name):
    """[component, band, point]"""
    numbers = np.fromfile(name, sep=" ")
    return numbers[14:].reshape(-1, int(numbers[4]), int(numbers[:3].prod()))[1:]


def test_fermi_surfaces_by_orbital_and_by_spin(model, projections, command):
    qe_paoflow.save_model(model("fe_lsda"), "fe_model.h5")
    shares = []
    for orbitals in ("Fe: d", "Fe: s p"):
        command("response", "fe", "fermi", "--colour", orbitals, "--grid", 4, 4, 4, "--plain").succeeded()
        shares.append(colours("fe_dn.frmsf"))
    assert Path("fe_up.bxsf").exists() and shares[0].mean() > 0.6
    np.testing.assert_allclose(sum(shares), 1, atol=1e-5)
    command("response", "fe", "fermi", "--colour", "spin").refused("no spinors")

    magnet = qe_paoflow.build_hamiltonian(projections("fe_noncollinear"), operators=True)
    spins = colours(qe_paoflow.write_fermi_surface(magnet, "x", "spin", grid=(3, 3, 3))[1])
    assert np.median(np.abs(spins[0])) == pytest.approx(1, abs=0.02) and np.abs(spins[1:]).max() < 0.02  # along x


@pytest.mark.parametrize(
    ("name", "arguments", "phrase"),
    [
        ("si_small", "optics", "operators=.true."),
        ("si_small", "shc", "needs spinors"),
        ("si_soc_paw", "ahc", "without magnetism"),
        ("si_small", "fermi --grid 3 3 3", "no Fermi surface"),
        ("si_averaged_j", "fermi --grid 6 6 6", "no Fermi surface"),  # though its rough bands stray into the gap
        ("si_small", "fermi --energy 50", "does not hold"),
        ("si_small", "transport --emin 40 --emax 50", "larger `window`"),
        ("si_small", "transport --temperature 0", "0 K"),
        ("si_small", "transport --grid 0 1 1", "three positive counts"),
        ("si_small", "colour", "none of optics"),
        ("si_small", "--plot a.png", "one quantity"),
        ("fe_lsda", "masses", "metal"),
        ("si_path", "", "no uniform grid"),
        ("water_gamma", "transport", "single k-point"),
    ],
)
def test_what_a_model_cannot_give_is_refused(name, arguments, phrase, model, command):
    qe_paoflow.save_model(model(name), "x_model.h5")
    command("response", "x", *arguments.split()).refused(phrase)
    assert [path.name for path in Path().iterdir()] == ["x_model.h5"]


def test_without_wannierberri_the_message_says_how_to_get_it(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "wannierberri", None)
    for call in (
        model("si_small").to_wannierberri,
        lambda: qe_paoflow.compute_response(model("si_small"), "transport"),
    ):
        with pytest.raises(qe_paoflow.InputError, match=r'pip install ".\[response\]"'):
            call()


def test_the_table_keeps_the_layout_of_version_1():
    tensor = np.arange(18.0).reshape(2, 3, 3) - 4
    response = Response(
        "transport", np.array([-0.02, 0]), {"sigma": tensor, "Seebeck": -tensor}, ("A remark.",), ("A doubt.",)
    )
    assert b"".join(response_table(response)) == (ROOT / "tests/formats/text_1.response").read_bytes()


@pytest.mark.extras
@pytest.mark.parametrize(
    ("name", "spin"), [("fe_soc", None), ("fe_lsda", None), ("fe_lsda", 1), ("sic_soc_mixed", None)]
)
def test_wannierberri_gets_the_bands_and_a_true_point_group(name, spin, projections):
    model = qe_paoflow.build_hamiltonian(projections(name), operators=True, grow_basis=False)
    system, bands = model.to_wannierberri(spin), model.eigenvalues(GENERAL_K[:1])[:, 0]
    import wannierberri

    found = wannierberri.evaluate_k(system, k=GENERAL_K[0], quantities=["energy"])
    np.testing.assert_allclose(found, np.sort(bands.ravel()) if spin is None else bands[spin], atol=1e-4)
    assert system.pointgroup.size == {"fe_soc": 16, "fe_lsda": 96 if spin else 16, "sic_soc_mixed": 48}[name]
    system.pointgroup.symmetries = system.pointgroup.symmetries[::5]
    assert max(system.check_symmetry(kpoint=GENERAL_K[0])[0].values()) < 0.02


@pytest.mark.extras
def test_the_manual(job, command):
    job("si", "", blocks("response.md", "fortran")[0].strip().removeprefix("&PAOFLOW").removesuffix("/")).succeeded()
    before, lines = set(Path().iterdir()), blocks("response.md", "bash")[1].splitlines()
    for line in lines:
        command(*shlex.split(line, comments=True)[1:], "--grid", 8, 8, 8).succeeded()
    assert "Not converged" in command("response", "si", "optics", "--grid", 8, 8, 8, "--emax", 30).succeeded().words
    assert {path.name for path in set(Path().iterdir()) - before} == {
        "si.optics.dat",
        "si.optics.png",
        "si.transport.dat",
        "si.transport.png",
        "si.curvature.dat",
        "si.curvature.png",
        "si.bxsf",
        "si.frmsf",
    }
    table, model = np.loadtxt("si.optics.dat"), qe_paoflow.load_model("si_model.h5")
    assert (
        5 < table[-1, 0] < model.accuracy.trusted - model.fermi_energy
        and "It stops at" in Path("si.optics.dat").read_text()
    )
    assert 12 < table[0, 1] < 19  # 13.5 on a dense grid
    found = {}
    exec(blocks("response.md", "python")[0].replace("(40, 40, 40)", "(8, 8, 8)"), found)
    np.testing.assert_allclose(found["absorption"], table[:, 10], rtol=1e-5, atol=1e-9)


@pytest.mark.extras
def test_the_filter_scheme_gets_a_warning_on_the_picture(job, command):
    job("fe_soc", "", "scheme='filter', threshold=0.5, operators=.true.").succeeded()
    out = command("response", "fe_soc", "shc", "--grid", 4, 4, 4, "--data", "drawn.txt").succeeded()
    assert "wrong sign" in out.words and "wrong sign" in Path("drawn.txt").read_text()
