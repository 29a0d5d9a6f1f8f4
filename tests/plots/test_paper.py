"""Pictures for a paper: colours, legends, labels, the zero and the scissor."""

import json
import shlex
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from cases import blocks
from drawings import curves, dots, legend, rules, table, texts
from matplotlib.colors import to_hex
from matplotlib.text import Text
from sample_charts import every_mark
from supercells import crystal, repeated_model, trusted

import qe_paoflow
from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.plots.figure import chart_figure
from qe_paoflow.plots.labels import shown_tick_labels
from qe_paoflow.plots.look import Look
from qe_paoflow.plots.palette import COLOURS
from qe_paoflow.plots.table import chart_table
from qe_paoflow.plots.text import convert_to_html, make_printable
from qe_paoflow.selection.groups import Colouring, make_groups

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def colours(ax):
    """Of its legend's entries, by their labels."""
    pairs = zip(ax.get_legend().get_texts(), ax.get_legend().legend_handles, strict=True)
    return {t.get_text(): to_hex(h.get_color() if hasattr(h, "get_color") else h.get_facecolor()) for t, h in pairs}


def test_a_selection_keeps_its_colour_from_command_to_command(drawn, stored, case):
    bands = colours(drawn("bands", stored("si"), "--points", 8, "--select", "pz", "--select", "Si:p as P").axes[0])
    dos = colours(drawn("dos", "si", "--grid", 1, 1, 1, "--select", "3p", "--select", "s", "--select", "pz").axes[0])
    bonds = colours(drawn("bonds", case("si_small")).axes[0])
    assert bands["P"] == dos["3p"] == bonds["Si p"] and dos["s"] == bonds["Si s"] and bands["pz"] == dos["pz"]
    assert len(set(dos.values())) == 4


@pytest.mark.parametrize(
    "selections",
    [
        ["Ti: t2g", "Ti: eg", "O: p", "Ti: d"],
        ["Ti", "O"],
        ["Ti: dxy", "Ti: dxz", "Ti: dz2"],
        ["1: d", "O: px", "O: pz"],
    ],
)
def test_selections_that_are_drawn_together_want_different_colours(selections):
    oxide = crystal(7.9 * np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2, "Ti 0 0 0; O .5 .5 .5")
    shells = [(0, "Ti", "4S", 0), (0, "Ti", "3D", 2), (1, "O", "2S", 0), (1, "O", "2P", 1)]
    orbitals = [Orbital(*shell, m, None, None, None) for shell in shells for m in range(2 * shell[3] + 1)]
    ranks = make_groups(Colouring(select=selections), orbitals, oxide, SpinMode.UNPOLARISED).ranks
    assert len({rank % len(COLOURS) for rank in ranks.values()}) == len(selections)


def assert_nothing_collides(figure):
    figure.draw_without_rendering()
    boxes = [(text.get_text(), text.get_window_extent()) for text in figure.texts]
    for ax in figure.axes:
        low, high = ax.get_ylim()
        found = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts, *shown_tick_labels(ax)]
        found += [label for label in ax.get_yticklabels() if low <= label.get_position()[1] <= high]
        if ax.get_legend():
            assert ax.get_legend().get_window_extent().y0 >= ax.bbox.y1
            found += ax.get_legend().findobj(Text)
        boxes += [(t.get_text(), t.get_window_extent()) for t in found if t.get_text() and t.get_visible()]
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.padded(-0.5).overlaps(other)] == []
    assert [a for a, box in boxes if figure.bbox.padded(1).count_contains(box.corners()) < 4] == []


@pytest.mark.parametrize("arguments", ["plot out/fe_lsda.save --path card", "bonds out/fe_lsda.save", "bands fe --fat"])
def test_labels_do_not_collide_at_one_columns_width(arguments, drawn, case, stored, model):
    case("fe_lsda"), stored("fe", trusted(model("fe_lsda")))
    corners = {"G": 0, "X": 0.3, "U|K": 0.32, "W": 0.35, "L": 0.5}
    Path("card").write_text("K_POINTS crystal_b\n5\n" + "".join(f"{x} 0 0 3 ! {n}\n" for n, x in corners.items()))
    assert_nothing_collides(drawn(*arguments.split(), "--size", 3.4, 3.2, "--title", "Iron"))


def test_each_panel_has_its_own_legend_and_the_table_has_every_mark():
    figure = chart_figure(every_mark(), Look())
    assert_nothing_collides(figure)
    assert list(colours(figure.axes[0])) == ["spin"] and "total" in colours(figure.axes[2])
    text = b"".join(chart_table(every_mark(), "\t")).decode()
    assert all(part in text for part in ('"u"\t"v"', '"A"', "# note: A note.", 'text at x = 0 and y = 0 "Γ"'))


def test_unfolded_bands_have_a_scale_and_lie_under_the_hosts(drawn, stored, model):
    stored("big", repeated_model(model("si"), np.diag([2, 1, 1])))
    figure = drawn("bands", "big", "--unfold", "--with", stored("si"), "--points", 20, "--data", "drawn.txt")
    ax = figure.axes[0]
    assert legend(figure) == ["big", "si", "weight 1", "weight 0.5", "weight 0.1"]
    assert min(line.get_zorder() for line in curves(ax)) > dots(ax).get_zorder()
    samples = zip(ax.get_legend().get_texts(), ax.get_legend().legend_handles, strict=True)
    whole = next(handle for text, handle in samples if text.get_text() == "weight 1")
    assert np.median(dots(ax).get_sizes()) == pytest.approx(whole.get_markersize() ** 2, rel=1e-3)


def test_the_total_can_be_hidden(drawn, stored):
    figure = drawn("dos", stored("si"), "--grid", 2, 2, 2, "--select", "1: s", "--no-total", "--data", "drawn.txt")
    assert legend(figure) == ["1: s"] and "DOS" not in table("drawn.txt")
    assert figure.axes[0].get_ylim()[1] < 1.1 * table("drawn.txt")["PDOS: 1: s"].max()


@pytest.mark.parametrize("zero", ["absolute", "-2.5", "vbm", "cbm"])
def test_the_zero_can_be_chosen(zero, drawn, case, projections):
    energies = projections("si_path").energies[0]
    expected = {"absolute": 0, "-2.5": -2.5, "vbm": energies[:, 3].max(), "cbm": energies[:, 4].min()}[zero]
    ax = drawn("plot", case("si_path"), "--panels", "bands", "--zero", zero).axes[0]
    assert np.nanmin(curves(ax)[0].get_ydata()) == pytest.approx(energies.min() - expected)
    assert rules(ax) == pytest.approx([energies[:, 3].max() - expected], abs=0.02)


def test_two_runs_are_aligned_on_a_deep_level_and_not_on_their_fermi_levels(projections, model):
    run = projections("si")
    # The same crystal on another scale of energy, with a Fermi level that has moved further.
    bands = replace(run.run.bands, energies=run.energies + 1.5, reference=run.run.bands.reference + 1.8)
    other = replace(run, run=replace(run.run, bands=bands))
    for first in run, model("si"):
        ax = qe_paoflow.plot_dos([first, other], select="s", align=True, zero="absolute", total=False, width=0.4)
        bottoms = [x[np.argmax(y > 0.01)] for x, y in (line.get_data() for line in curves(ax))]
        assert bottoms[0] == pytest.approx(bottoms[1], abs=0.03) and "Aligned on the Si 3s level" in texts(ax.figure)


def test_a_scissor_moves_only_the_conduction_bands(drawn, stored, projections):
    arguments = "bands", stored("si"), "--points", 30, "--json", "out.json"
    drawn(*arguments)
    before, gap = np.loadtxt("si.bands.gnu")[:, 1], json.loads(Path("out.json").read_text())["gap_eV"]
    assert "scissor" in texts(drawn(*arguments, "--gap", 1.17))
    assert json.loads(Path("out.json").read_text())["gap_eV"] == pytest.approx(1.17)
    top = projections("si").fermi_energy
    np.testing.assert_allclose(
        np.loadtxt("si.bands.gnu")[:, 1] - before, (before > top + 0.1) * (1.17 - gap), atol=2e-4
    )
    drawn("dos", "si", "--scissor", 1, "--grid", 6, 6, 6, "--width", 0.02)
    energies, total = np.loadtxt("si.dos", usecols=(0, 1)).T
    assert energies[(energies > top + 0.2) & (total > 1e-3)][0] == pytest.approx(top + gap + 1, abs=0.2)


@pytest.mark.parametrize("name", ["water_gamma", "si_upf_v1"])
def test_plot_gives_the_advice_of_check(name, drawn, case, command):
    drawn("plot", save := case(name), "--panels", "pdos", "--json", "plot.json")
    command("check", save, "--json", "check.json").succeeded()
    plot, check = (json.loads(Path(file).read_text()) for file in ("plot.json", "check.json"))
    assert plot["advice"] == check["advice"]


def test_a_range_beyond_the_model_names_the_window(drawn, stored):
    assert "Warning" not in drawn("dos", stored("si"), "--grid", 2, 2, 2).words
    assert "`window` is the limit" in drawn("dos", "si", "--grid", 2, 2, 2, "--emax", 5).words


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"Im $\varepsilon$", "Im ε"),
        (r"($\hbar/e$) S/cm", "(ħ/<i>e</i>) S/cm"),
        (r"$E - E_{\mathrm{F}\uparrow}$", "<i>E</i> − <i>E</i><sub>F↑</sub>"),
        (r"$\alpha$-Fe$_{2}$O$_3$ at Å$^{-1}$", "α-Fe<sub>2</sub>O<sub>3</sub> at Å<sup>−1</sup>"),
        (r"$\sqrt{3}\times\frac{1}{2}$", "√3×1/2"),
        (r"$\nonsense{$ <b>", r"$\nonsense{$ &lt;b&gt;"),
    ],
)
def test_a_web_page_has_the_symbols_of_a_formula(text, expected):
    assert convert_to_html(make_printable(text)) == expected


def test_the_silicon_examples_of_the_manual(drawn, stored):
    stored("si")
    lines = [line for block in blocks("pictures.md", "bash") for line in block.splitlines() if " si " in line]
    figures = [drawn(*shlex.split(line)[1:], *(["--grid", 2, 2, 2] if " dos " in line else [])) for line in lines]
    assert legend(figures[1]) == ["Si: s", "valence p"] and legend(figures[3]) == ["corrected", "LDA"]
    exec(blocks("pictures.md", "python")[0], names := {})
    assert names["bands"].weights["Si: s"][0, 0, 0] == pytest.approx(1, abs=0.02)  # the bottom at Γ is all s
