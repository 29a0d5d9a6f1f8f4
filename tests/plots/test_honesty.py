"""A picture is seen without its log, so it must itself show what cannot be trusted."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA
from drawings import curves, dots, legend, levels, rules, table, texts, ticks, veils
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from supercells import CUBE, repeated_model

import qe_paoflow
from qe_paoflow import band_structure
from qe_paoflow.crystal.run import Grid
from qe_paoflow.plots.chart import Axis, Chart, Mark, Panel, Sheet
from qe_paoflow.plots.figure import chart_figure
from qe_paoflow.plots.look import Look
from qe_paoflow.plots.palette import COLOURS
from qe_paoflow.support.units import HARTREE

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def in_xml(name, tag):
    text = (DATA / name / f"out/{name}.save/data-file-schema.xml").read_text()
    return np.array(re.search(f"<{tag}>(.*?)</{tag}>", text, re.DOTALL)[1].split(), float)


def within(ax, energies):
    return np.sort(energies[(energies > ax.get_ylim()[0]) & (energies < ax.get_ylim()[1])])


def test_an_insulator_on_a_coarse_grid_gets_the_levels_of_pw_and_the_reason(drawn, case, projections):
    figure, run = drawn("plot", case("si_upf_v1")), projections("si_upf_v1")
    ax = figure.axes[0]
    assert not curves(ax) and ticks(ax) == ["Γ", "L", "X"]
    np.testing.assert_allclose(levels(ax), within(ax, run.energies - run.fermi_energy), atol=1e-6)
    assert re.search(r"2x2x2 grid is too coarse.* off by about \d\.\d eV", texts(figure))


def test_bands_from_a_coarse_grid_are_faint_and_its_own_points_are_marked(drawn, stored, projections, model):
    figure, run = drawn("bands", stored("si_upf_v1")), projections("si_upf_v1")
    ax, exact = figure.axes[0], run.energies.ravel() - model("si_upf_v1").fermi_energy
    assert max(line.get_linewidth() for line in curves(ax)) < 0.6 and "too coarse" in texts(figure)
    marked = dots(ax).get_offsets()[:, 1]
    assert len(marked) > 10 and np.abs(marked[marked < 2, None] - exact).min(axis=1).max() < 0.02


def test_the_dos_is_veiled_where_the_model_ends(drawn, stored, model):
    figure, si = drawn("dos", stored("si"), "--emax", 9, "--grid", 4, 4, 4), model("si")
    (veil,) = veils(figure.axes[0])
    assert (veil.x0, veil.x1) == pytest.approx((si.interpolator.accuracy.trusted - si.fermi_energy, 9), abs=0.02)
    assert "does not hold" in texts(figure)


def test_a_run_is_veiled_above_its_last_band(drawn, case, projections):
    figure, run = drawn("plot", case("si_path"), "--emax", 15), projections("si_path")
    for ax in figure.axes:
        assert veils(ax)[0].y0 == pytest.approx(run.energies[..., -1].min() - run.fermi_energy, abs=0.01)


def test_a_solid_with_one_k_point_has_no_trusted_dispersion(drawn, stored, projections):
    whole = projections("si_small")
    first = {name: getattr(whole.run.bands, name)[:, :1] for name in ("energies", "occupations")}
    bands = replace(whole.run.bands, kpoints=np.zeros((1, 3)), weights=np.array([2.0]), grid=Grid((1, 1, 1)), **first)
    run = replace(whole.run, bands=bands)
    gamma = replace(whole, run=run, coefficients=whole.coefficients[:, :1], overlaps=None, source=None)
    figure = drawn("bands", stored("gamma", qe_paoflow.build_hamiltonian(gamma)))
    ax = figure.axes[0]
    assert "one k-point along b1, b2, b3" in texts(figure) and "one k-point along" in figure.words
    assert max(line.get_linewidth() for line in curves(ax) if np.nanstd(line.get_ydata()) > 0.01) < 0.6
    at_gamma = [x for x, name in zip(ax.get_xticks(), ticks(ax), strict=True) if name == "Γ"]
    np.testing.assert_allclose(np.unique(dots(ax).get_offsets()[:, 0]), at_gamma, atol=1e-9)


def test_a_molecule_is_drawn_as_levels(drawn, stored, projections):
    ax, run = drawn("bands", stored("water_gamma"), "--emax", 1).axes[0], projections("water_gamma")
    assert not curves(ax) and not ticks(ax)
    np.testing.assert_allclose(levels(ax), within(ax, run.energies - run.fermi_energy), atol=2e-3)


def test_the_zero_is_the_valence_top_even_if_the_grid_misses_it(drawn, stored, model):
    si = model("si")
    edges = qe_paoflow.band_edges(si)
    # As after a shifted grid, pw.x's highest occupied state lies below the valence top.
    figure = drawn("bands", stored("si", replace(si, fermi_energy=si.fermi_energy - 0.4)))
    assert np.nanmax(curves(figure.axes[0])[3].get_ydata()) == pytest.approx(0, abs=2e-3)
    assert f"Gap: {edges.gap:.3f} eV" in figure.words and "at (0.000, 0.000, 0.000)" in figure.words


def test_each_spin_has_its_own_fermi_level(drawn, case):
    figure = drawn("plot", case("fe_fixed_moment"), "--panels", "bands", "pdos")
    up, down = HARTREE * in_xml("fe_fixed_moment", "two_fermi_energies")
    zero = max(up, down)
    assert abs(up - down) > 0.1 and f"$E_\\mathrm{{F}}$ up, {up:.3f} eV" in legend(figure)
    for ax, expected in zip(figure.axes, ([up], [down], [up, down]), strict=True):
        np.testing.assert_allclose(rules(ax), np.array(expected) - zero, atol=1e-6)


def test_a_magnet_along_x_is_split_along_its_magnetisation(drawn, case, stored):
    moment = in_xml("fe_noncollinear", "absolute")[0]
    save = case("fe_noncollinear")
    for arguments in ("plot", save, "--panels", "pdos", "--width", 0.1), ("dos", stored(save.stem), "--grid", 2, 2, 2):
        figure = drawn(*arguments, "--data", "dos.txt")
        data = table("dos.txt")
        excess = (data["DOS up"] - data["DOS down"])[data["E-EF (eV)"] < 0].sum() * 0.01
        assert moment > 1 and excess == pytest.approx(moment, rel=0.25) and "up (1 0 0)" in texts(figure)


def test_a_grown_basis_shows_the_character_of_projwfc(projections, drawn, stored):
    run = projections("si")
    grown = qe_paoflow.build_hamiltonian(run, window=7)
    assert len(grown.interpolator.orbitals) > len(run.orbitals)
    bands = band_structure(qe_paoflow.load_model(f"{stored('si', grown)}_model.h5"), run.kpoints, by="shell")
    held = run.energies < run.fermi_energy + 6
    on_p = run.weights[:, :, [orbital.l == 1 for orbital in run.orbitals]].sum(axis=2)
    for label, expected in (("Si p", on_p), ("not atomic", 1 - run.projectability)):
        assert np.abs(bands.weights[label][..., : held.shape[2]] - expected)[held].max() < 0.02
    assert legend(drawn("bands", "si", "--fat", "--points", 20)) == ["Si s", "Si p", "not atomic"]


@pytest.mark.parametrize("kind", ["ribbon", "dots"])
def test_the_ink_of_each_weight_is_its_share_whatever_the_order_and_slope(kind):
    x, shares = np.linspace(0.1, 0.9, 300), {"a": 0.25, "b": 0.5, "c": 0.25}
    columns = {"x": x, "y": np.array([0.05 + 0 * x, 3 * x - 0.5])} | {name: np.array(w) for name, w in shares.items()}
    sheet = Sheet(columns, tuple(Mark(kind, "x", "y", "", index, name) for index, name in enumerate(shares)))
    chart = Chart((Panel(Axis(span=(0, 1)), Axis(span=(0, 1)), (sheet,)),))
    canvas = FigureCanvasAgg(chart_figure(chart, Look(size=(2, 2))))
    canvas.figure.set_dpi(600)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[..., :3] / 255
    ink = np.array([np.sum(np.abs(pixels - to_rgb(colour)).max(axis=2) < 0.2) for colour in COLOURS[:3]])
    np.testing.assert_allclose(ink / ink.sum(), list(shares.values()), atol=0.04)


def test_equivalent_atoms_get_equal_weights_in_degenerate_bands(drawn, stored):
    drawn("bands", stored("si"), "--fat", "atom", "--points", 40, "--emax", 0.1, "--data", "bands.txt")
    data = table("bands.txt")
    np.testing.assert_allclose(data["weight: Si #1"], data["weight: Si #2"], atol=1e-5)


def test_many_atoms_do_not_swamp_the_legend(drawn, stored, model):
    large = repeated_model(model("si_upf_v1"), CUBE @ np.diag([1, 1, 2]))
    figure = drawn("bands", stored("large", large), "--fat", "atom", "--points", 10)
    assert [entry for entry in legend(figure) if "Si" in entry] == ["Si #1-16"] and "--select" in figure.words


def test_labels_of_a_card_are_kept(drawn, stored):
    labels = ["G", "U|K", "-K", "K'", "$\\Gamma$", "X_1", "G", "$\\bar M$", "L | W  the last", "$\\nonsense{$"]
    points = [0, 0.1, 0.2, 0.3, 1, 0.4, 0.5, 0.6, 0.7, 0.8]
    rows = "".join(f"{x} 0 0 2 ! {label}\n" for x, label in zip(points, labels, strict=True))
    Path("card").write_text(f"K_POINTS crystal_b\n{len(labels)}\n{rows}")
    figure = drawn("bands", stored("si"), "--path", "card")
    figure.draw_without_rendering()
    assert ticks(figure.axes[0])[:-1] == ["Γ", "U|K", "−K", "K'", "Γ", "X$_{1}$", "G", "$\\bar M$", "L|W"]
