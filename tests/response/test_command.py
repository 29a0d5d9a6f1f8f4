"""`qe-paoflow response` on models of pw.x's runs."""

import json
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, ROOT, blocks
from espresso import System, run, run_pw
from lattices import two_bands

import qe_paoflow
from qe_paoflow.cli.response import EXAMPLES
from qe_paoflow.response.result import Response, components_in_words
from qe_paoflow.response.table import response_table

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def read_table(name):
    """Return the columns of a response's table by their headings."""
    headings = [line for line in Path(name).read_text().splitlines() if line.startswith("#")][-1].split()[1:]
    return dict(zip(headings, np.loadtxt(name, ndmin=2).T, strict=True))


@pytest.mark.parametrize("arguments", ["masses", "fermi --energy -1 --grid 3 3 3"])
def test_a_coarse_grid_gets_a_warning(arguments, model, command):
    qe_paoflow.save_model(model("si_averaged_j"), "x_model.h5")
    assert "grid is the limit" in command("response", "x", *arguments.split()).succeeded().words


@pytest.mark.parametrize(
    ("name", "arguments", "phrase"),
    [
        ("si_small", "optics", "operators=.true."),
        ("si_small", "shc", "needs spinors"),
        ("si_soc_paw", "ahc", "without magnetism"),
        ("si_small", "edelstein", "symmetry forbids"),
        ("si_small", "fermi --grid 3 3 3", "no Fermi surface"),
        ("si_small", "contour", "no Fermi surface"),
        ("si_averaged_j", "fermi --grid 6 6 6", "no Fermi surface"),  # though its rough bands stray into the gap
        ("si_small", "fermi --energy 50", "does not hold"),
        ("si_small", "transport --emin 40 --emax 50", "nbnd"),
        ("si_small", "transport --emin 1 --emax -1", "not below emax"),
        ("si_small", "transport --temperature 0", "0 K"),
        ("si_small", "transport --temperature 300 hot", "none of optics"),
        ("si_small", "transport --doping -1e24 --grid 6 6 6", "beyond the window"),
        ("si_small", "transport --kappa-lattice -1", "0 or more"),
        ("si_small", "transport --tolerance 0", "between 0 and 1"),
        ("si_small", "transport --show epsilon", "power_factor"),
        ("si_small", "transport --grid 0 1 1", "three positive counts"),
        ("si_small", "transport --grid 1000 1000 1000", "limit of 10000000"),
        ("si_small", "colour", "none of optics"),
        ("si_small", "--plot a.png", "one quantity"),
        ("fe_lsda", "transport --scissor 1", "no gap"),
        ("fe_lsda", "contour --plane 1 0 0 2 0 0", "no plane"),
        ("fe_lsda", "masses", "metal"),
        ("si_path", "", "no uniform grid"),
        ("water_gamma", "transport", "single k-point"),
    ],
)
def test_what_a_model_cannot_give_is_refused(name, arguments, phrase, model, command):
    qe_paoflow.save_model(model(name), "x_model.h5")
    command("response", "x", *arguments.split()).refused(phrase)
    assert [path.name for path in Path().iterdir()] == ["x_model.h5"]


def test_only_the_export_needs_wannierberri(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "wannierberri", None)
    assert qe_paoflow.compute_response(model("si_small"), "transport", grid=(4, 4, 4)).tensors["sigma"].any()
    with pytest.raises(qe_paoflow.InputError, match=r'pip install ".\[response\]"'):
        model("si_small").to_wannierberri()


def sample_response():
    """Return the response of tests/formats/text_2.response."""
    tensor = np.arange(18.0).reshape(2, 3, 3) - 4
    tensors = {"sigma": tensor, "Seebeck": -tensor, "kappa_e": tensor / 2, "power factor": tensor / 4}
    tensors |= {"carrier density": np.array([1e18, -1e18]), "Hall coefficient": tensor / 8, "zT": tensor[:, 0]}
    points = np.array([-0.02, 0])
    return Response("transport", points, tensors, ("A remark.",), ("A doubt.",), temperatures=np.full(2, 300.0))


def test_the_table_keeps_its_layout_and_the_columns_of_version_1():
    samples = ROOT / "tests/formats"
    assert b"".join(response_table(sample_response())) == (samples / "text_2.response").read_bytes()
    old, new = (list(read_table(samples / f"text_{version}.response").items()) for version in (1, 2))
    np.testing.assert_equal(new[: len(old)], old)


def test_the_summary_names_every_component_that_is_not_zero():
    """A moment along [110] gives a Hall vector (1, 1, 0)."""
    hall = np.array([[[0, 0, -500], [0, 0, 500], [500, -500, 0]]])
    assert components_in_words(hall, 0) == "xz = -yz = -zx = zy = -500"


def test_lists_of_numbers_may_stand_before_a_quantity_and_json_has_what_was_printed(command):
    qe_paoflow.save_model(two_bands(0.5, dimensions=2), "x_model.h5")
    arguments = "--temperature 300 600 transport --doping -1e12 1e12 --kappa-lattice 1 --json x.json --width 1"
    words = command("response", "x", *arguments.split()).succeeded().words
    assert "--width is not used" in words and "Converged" in words
    table, stored = read_table("x.transport.dat"), json.loads(Path("x.json").read_text())
    assert table["doping(cm^-2)"].tolist() == [-1e12, 1e12] * 2
    assert table["temperature(K)"].tolist() == [300, 300, 600, 600]
    assert stored["gap_eV"] == pytest.approx(0.5) and stored["advice"] is None and stored["transport"]["converged"]
    kappas = [entry["kappa_e_W_per_m_K"][0][0] for entry in stored["transport"]["values"]]
    np.testing.assert_allclose(kappas, table["kappa_e_xx"], rtol=1e-5)
    assert f"kappa_e: xx = yy = {kappas[0]:.4g}" in words


@pytest.mark.extras
def test_optics_below_the_direct_gap_names_the_window_and_no_peak(with_operators, command):
    """Silicon's direct gap is 2.5 eV, and the default window ends before it."""
    qe_paoflow.save_model(with_operators("si"), "si_model.h5")
    words = command("response", "si", "optics").succeeded().words
    assert "window=" in words and "below the direct gap" in words
    assert "peaks" not in words and "Not converged" not in words


@pytest.mark.extras
def test_the_filter_scheme_gets_a_warning_on_the_picture(projections, command):
    model = qe_paoflow.build_hamiltonian(projections("fe_soc"), scheme="filter", threshold=0.5, operators=True)
    qe_paoflow.save_model(model, "x_model.h5")
    out = command("response", "x", "shc", "--grid", 4, 4, 4, "--data", "drawn.txt").succeeded()
    assert "wrong sign" in out.words and "wrong sign" in Path("drawn.txt").read_text()


@pytest.mark.live
def test_the_static_dielectric_constant_is_that_of_ph_x_without_local_fields(tmp_path):
    """Both sum the same k-points. ph.x has every empty band, and the model only those of its orbitals."""
    atoms = "Si 0 0 0; Si 0.25 0.25 0.25"
    silicon = System("si", "ibrav=2, celldm(1)=10.26, ecutwfc=12, nbnd=20", {"Si": "Si.nc.UPF"}, atoms, "7 7 7 0 0 0")
    run_pw(replace(silicon, electrons="conv_thr=1d-8").text(), tmp_path, "scf", [DATA / "pseudo"])
    model = qe_paoflow.build_hamiltonian(qe_paoflow.project(tmp_path / "out/si.save"), operators=True, window=6)
    ours = qe_paoflow.compute_response(model, "optics", grid=(7, 7, 7), width=0.05).tensors["Re epsilon"][0, 0, 0]
    variables = "prefix='si', outdir='out', epsil=.true., lnoloc=.true., trans=.false., zeu=.false., tr2_ph=1d-10"
    output = run("ph.x", f"Si\n&INPUTPH {variables} /\n0 0 0\n", tmp_path, "ph")
    assert ours == pytest.approx(float(re.search(r"Dielectric constant.*?\( +(\d\S+)", output, re.S)[1]), rel=0.05)


@pytest.mark.extras
def test_the_manual_and_the_help(job, command):
    job("si", "", blocks("response.md", "fortran")[0].strip().removeprefix("&PAOFLOW").removesuffix("/")).succeeded()
    lines = re.findall(r"^ *qe-paoflow (response si\b.*)", "".join([*blocks("response.md", "bash"), EXAMPLES]), re.M)
    assert len(lines) > 8
    for line in lines:
        small = ["--grid", 8, 8, 8] if re.search("optics|transport|fermi", line) else []
        command(*shlex.split(line, comments=True), *small).succeeded()
    assert {path.suffix for path in Path().glob("si.*")} >= {".dat", ".png", ".bxsf", ".frmsf"}

    assert "It stops at" in command("response", "si", "optics", "--emax", 30).succeeded().words
    table, model = read_table("si.optics.dat"), qe_paoflow.load_model("si_model.h5")
    assert 5 < table["photon(eV)"][-1] < model.accuracy.trusted - model.fermi_energy
    found = {}
    exec(blocks("response.md", "python")[0], found)
    np.testing.assert_allclose(found["absorption"], table["absorption_x"], rtol=1e-5, atol=1e-3)
