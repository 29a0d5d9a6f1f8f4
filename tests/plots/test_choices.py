"""Selections, spin, layers, several runs, the look, and the numbers."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, ROOT
from drawings import curves, legend, table, texts, veils
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from supercells import repeated_model, trusted

from qe_paoflow import InputError, band_path, band_structure, plot_bands, plot_dos, plot_overview, write_bands

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def test_selections_have_the_weights_of_projwfc(drawn, case, projections):
    selections = "--select", "1: s", "--select", 'Si: pz as =z, "#1"'
    figure, run = (
        drawn("plot", case("si_path"), *selections, "--panels", "bands", "--data", "d.csv"),
        projections("si_path"),
    )
    assert legend(figure) == ["1: s", '=z, "#1"']
    data, names = table("d.csv"), [(o.atom, o.name) for o in run.orbitals]
    valence = data["band"] <= 4
    for heading, chosen in (("weight: 1: s", [(0, "s")]), ('weight: =z, "#1"', [(0, "pz"), (1, "pz")])):
        expected = run.weights[0][:, [name in chosen for name in names], :4].sum(axis=(1, 2))
        np.testing.assert_allclose(data[heading][valence].reshape(4, -1).sum(axis=0), expected, atol=1e-6)


def test_selected_pdos_is_that_of_projwfc(case, projections):
    run = projections("fe_lsda")
    file = next((DATA / "fe_lsda/expected/full").glob("*wfc#3(d)"))
    expected, ax = np.loadtxt(file), Figure().add_subplot()
    plot_dos(run, ax=ax, select=["Fe: t2g", "Fe: d down"], width=0.03 * 13.605693, emin=-8, emax=3)
    t2g_up, none, _, d_down = (np.interp(expected[:, 0] - run.fermi_energy, *line.get_data()) for line in curves(ax))
    shown = np.abs(expected[:, 0] - run.fermi_energy + 2.5) < 5
    np.testing.assert_allclose(t2g_up[shown], expected[shown][:, [5, 7, 11]].sum(axis=1), atol=0.01)
    np.testing.assert_allclose(-d_down[shown], expected[shown, 2], atol=0.01)
    assert not none.any()


def test_spin_colours_of_a_magnet_along_x(drawn, stored, model):
    iron = model("fe_noncollinear")
    x, z = (band_structure(iron, [[0.1, 0.2, 0.3]], spin=axis).polarisation[0, 0, :8] for axis in "xz")
    assert np.abs(x).min() > 0.99 and np.abs(z).max() < 0.02 and x[0] > 0
    figure = drawn(
        "bands", stored("fe_soc", trusted(model("fe_soc"))), "--spin", "z", "--select", "Fe: d", "--points", 30
    )
    (lines,) = (c for c in figure.axes[0].collections if isinstance(c, LineCollection))
    assert lines.get_clim() == (-1, 1) and lines.get_array().min() < -0.9 and lines.get_array().max() > 0.9
    assert figure.axes[1].get_ylabel() == r"$\langle\sigma_z\rangle$ on Fe: d"


def test_kramers_pairs_have_no_spin(model):
    assert np.abs(band_structure(model("si_soc_paw"), [[0.1, 0.2, 0.3]], spin="y").polarisation[..., :8]).max() < 1e-6


def test_a_layer_map_holds_the_electrons_of_each_layer(drawn, stored, model):
    stack = repeated_model(model("si_upf_v1"), np.diag([1, 1, 2]))
    figure = drawn("dos", stored("stack", stack), "--layers", "--grid", 2, 2, 1, "--width", 0.02, "--emax", 0.2)
    (mesh,) = (c for c in figure.axes[0].collections if isinstance(c, QuadMesh))
    np.testing.assert_allclose(0.01 * mesh.get_array().reshape(-1, 4).sum(axis=0), 4, atol=0.01)


def test_two_runs_share_a_path_and_each_has_its_own_zero(drawn, stored, model):
    other = model("si_small")
    larger = replace(other, structure=replace(other.structure, cell=1.02 * other.structure.cell))
    stored("larger", replace(larger, interpolator=replace(other.interpolator, accuracy=model("si").accuracy)))
    figure = drawn("bands", stored("si"), "--with", "larger", "--points", 30)
    first, second = (
        [c for c in curves(figure.axes[0]) if (c.get_linestyle() == "-") == solid] for solid in (True, False)
    )
    assert legend(figure) == ["si", "larger"]
    np.testing.assert_array_equal(first[3].get_xdata(), second[3].get_xdata())
    assert (first[3].get_ydata()[0], second[3].get_ydata()[0]) == pytest.approx((0, 0), abs=0.01)
    figure = drawn("dos", "si", "--with", "larger", "--labels", "a", "b", "--grid", 3, 3, 3, "--select", "p")
    assert legend(figure) == ["a", "p", "b", "p, b"]


def test_a_model_that_holds_within_a_range_is_veiled_on_both_sides(model):
    si = model("si")
    accuracy = replace(si.accuracy, lowest=si.fermi_energy - 3, trusted=si.fermi_energy + 1)
    narrow = replace(si, interpolator=replace(si.interpolator, accuracy=accuracy))
    above, below = veils(plot_bands(narrow, ax=Figure().add_subplot(), points=20))
    assert (below.y1, above.y0) == pytest.approx((-3, 1), abs=0.01)
    ax = plot_bands([si, narrow], ax=Figure().add_subplot(), points=20)
    dashed = np.concatenate([line.get_ydata() for line in curves(ax) if line.get_linestyle() != "-"])
    assert len(veils(ax)) == 1 and -3.01 < np.nanmin(dashed) < np.nanmax(dashed) < 1.01


def test_the_look(drawn, stored):
    look = "--size", 3, 2, "--dpi", 77, "--title", "Si$_2$", "--colours", "red", "--style", "dark_background"
    figure = drawn("bands", stored("si"), "--points", 20, *look)
    assert tuple(figure.get_size_inches()) == (3, 2) and figure.saved_with["dpi"] == 77 and "Si$_2$" in texts(figure)
    assert to_hex(curves(figure.axes[0])[0].get_color()) == "#ff0000" and to_hex(figure.get_facecolor()) == "#000000"
    assert to_hex(Figure().get_facecolor()) == "#ffffff"


def test_the_table_is_what_is_drawn(drawn, stored, model):
    ax = drawn(
        "bands", stored("fe", trusted(model("fe_lsda"))), "--points", 30, "--emin", -3, "--data", "bands.dat"
    ).axes[0]
    points, data = np.concatenate([line.get_xydata() for line in curves(ax)]), table("bands.dat")
    listed = np.column_stack([data["distance (1/bohr)"], data["E-EF (eV)"]])
    np.testing.assert_allclose(listed, points[np.isfinite(points).all(axis=1)], atol=1e-6)
    assert set(data["spin"]) == {1, 2} and (data["veiled"] == (listed[:, 1] > veils(ax)[0].y0)).all()


def test_the_table_keeps_the_layout_of_version_1(drawn, stored):
    drawn("bands", stored("si"), "--points", 8, "--select", "Si: s", "--emax", -5, "--data", "new.txt")
    sample = ROOT / "tests/formats/picture_1.txt"
    assert sample.read_text().split("\n")[0] == Path("new.txt").read_text().split("\n")[0]
    assert list(table("new.txt")) == list(table(str(sample)))


def test_python_draws_on_the_axes_that_it_is_given(model, projections, case):
    figure = Figure(layout="constrained")
    left, right = figure.subplots(1, 2)
    assert plot_bands(model("fe_lsda"), ax=left, by="shell", points=20) is left
    assert plot_overview(projections("si_path"), ax=right, title="path", output="path.svg") is right
    figure.draw_without_rendering()
    assert [ax.get_title() for ax in figure.axes] == ["spin up", "path", "spin down", ""]
    assert left.get_position().x1 < figure.axes[2].get_position().x0 < right.get_position().x0
    assert b"<svg" in Path("path.svg").read_bytes()


def test_python_writes_the_files_of_the_command(model, stored, drawn):
    drawn("bands", stored("si"), "--points", 20)
    write_bands(band_structure(model("si"), band_path(model("si"), 20)), "mine")
    assert Path("mine.bands.gnu").read_bytes() == Path("si.bands.gnu").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("bands si --select Ge", "species Si"),
        ("dos si --select Si:f", "3s 3p"),
        ("bands si --spin x", "no spinors"),
        ("bands si --spin x --select s --select p", "one selection"),
        ("bands si --with fe_lsda", "different lattices"),
        ("bands si --labels a b", "one for each run"),
        ("bands si --style absent", "ggplot"),
        ("bands si --colours reed", "colours such as"),
        ("bands si --size 0 3", "inches"),
        ("dos si --layers --select s", "layers"),
        ("dos si --data absent/x", "does not exist"),
        ("bands si --unfold", "no smaller cell"),
        ("bands si --unfold 2 2 2", "not commensurate"),
        ("bands si --align", "only one run"),
        ("bands si --zero top", "vbm"),
        ("dos fe_lsda --zero cbm --grid 1 1 1", "no gap"),
        ("bands fe_lsda --scissor 1", "gap"),
        ("bands --unfold si", "whole numbers"),
        ("bands si --plot x.html", 'pip install ".[html]"'),
    ],
)
def test_refusals(arguments, phrase, stored, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.graph_objects", None)
    stored("si"), "fe_lsda" in arguments and stored("fe_lsda")
    command(*arguments.split()).refused(phrase)
    assert not list(Path().glob("si.*"))


@pytest.mark.parametrize(
    "given",
    [{"ax": 1}, {"by": "orbital"}, {"select": 3}, {"emin": "1"}, {"colour": "red"}, {"size": 3}, {"output": "x.doc"}],
)
def test_slips_in_python(given, model, case):
    for draw, cheap in (plot_bands, {"points": 4}), (plot_dos, {"grid": (1, 1, 1)}):
        with pytest.raises(InputError):
            draw(model("si"), **given, **cheap)
        with pytest.raises(InputError, match="build_hamiltonian"):
            draw("si_model.h5")


def test_a_few_bands_near_the_fermi_level_are_veiled_where_others_are_missing(drawn, stored, model):
    stored("large", repeated_model(model("si"), np.diag([2, 1, 1])))
    few, whole = (drawn("bands", "large", "--points", 8, *more).axes[0] for more in (["--nbands", 8], []))
    deepest = [line.get_ydata() for line in curves(whole)][4]
    np.testing.assert_allclose(curves(few)[0].get_ydata(), deepest, atol=1e-5)
    assert veils(few)[-1].y1 == pytest.approx(np.nanmax(deepest), abs=0.01)
    few, whole = (drawn("dos", "large", "--grid", 2, 2, 2, *more).axes[0] for more in (["--nbands", 8], []))
    energies, values = curves(few)[1].get_data()
    np.testing.assert_allclose(values, np.interp(energies, *curves(whole)[1].get_data()), atol=0.01 * values.max())
    assert veils(few)[-1].x1 == pytest.approx(energies[0], abs=0.02)
