"""The web page in a real browser, and the table in pandas."""

import base64
import io
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from sample_charts import SHARES, every_mark, weights_chart

from qe_paoflow.plots.figure import chart_figure
from qe_paoflow.plots.look import Look
from qe_paoflow.plots.page import chart_page
from qe_paoflow.plots.palette import COLOURS

pytestmark = pytest.mark.extras
LABEL = "<img src=x onerror=\"document.title='ran'\"> #1 </script>"


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in ["headless", "window-size=1300,900", *quiet.split(), *["no-sandbox"] * root]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def wait_for(browser, condition):
    from selenium.webdriver.support.wait import WebDriverWait

    script = f"const chart = document.getElementById('chart'); return {condition}"
    return WebDriverWait(browser, 30, 0.05).until(lambda _: browser.execute_script(script))


def opened(browser, name):
    browser.get(Path(name).resolve().as_uri())
    wait_for(browser, "chart.querySelector('.nsewdrag')")
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    return browser.find_element("css selector", ".nsewdrag")


def ink(browser):
    """The area that each of the first three colours has in the painted weights, as they lie on each other."""
    source = browser.execute_script("return document.getElementById('chart').layout.images[0].source")
    pixels = imread(io.BytesIO(base64.b64decode(source.partition(",")[2])))
    distances = np.array([np.abs(pixels[..., :3] - to_rgb(colour)).max(axis=2) for colour in COLOURS[:3]])
    shown = distances.min(axis=0) < 0.25
    return np.bincount(distances.argmin(axis=0)[shown], pixels[shown, 3], 3)


def test_hover_zoom_and_switches(browser, stored, command, projections):
    from selenium.webdriver import ActionChains

    selections = "--select", "Si: s", "--select", f"Si: p as {LABEL}"
    command(
        "bands", stored("si"), "--points", 60, *selections, "--emin", -4, "--emax", 4, "--plot", "si.html"
    ).succeeded()
    area = opened(browser, "si.html")
    entries = browser.find_elements("css selector", "text[class^=legend]")
    assert [" ".join(entry.text.split()) for entry in entries] == ["Si: s", LABEL] and browser.title == "qe-paoflow"
    assert "does not hold" in browser.find_element("id", "chart").text

    # The valence top: at Γ, which is the left edge, and halfway up.
    ActionChains(browser).move_to_element_with_offset(area, 2 - area.rect["width"] / 2, 0).perform()
    hover = wait_for(browser, "chart.querySelector('.hovertext')?.textContent")
    assert all(text in hover for text in ("E-EF (eV): 0", "k1: 0", "weight: Si: s: 0", LABEL)), hover
    weight = float(hover.partition(f"{LABEL}: ")[2].partition("k1")[0])
    assert weight == pytest.approx(projections("si").projectability[0, 0, 3], abs=1e-3)

    ActionChains(browser).move_to_element(area).click_and_hold().move_by_offset(60, 40).move_by_offset(
        60, 40
    ).release().perform()
    wait_for(browser, "chart.layout.yaxis.range[1] < 0.1")

    ActionChains(browser).move_to_element(entries[0]).click().perform()
    wait_for(browser, "chart.data.some(trace => trace.name == 'Si: s' && trace.visible == 'legendonly')")
    wait_for(browser, "chart.querySelector('.imagelayer image')")
    assert ink(browser)[0] < 0.01 * ink(browser)[1]


@pytest.mark.parametrize("kind", ["ribbon", "dots"])
@pytest.mark.parametrize("order", ["abc", "bca"])
def test_the_ink_of_each_weight_is_its_share_in_any_order(kind, order, browser, tmp_path):
    (tmp_path / "page.html").write_bytes(chart_page(weights_chart(kind, order), Look()))
    opened(browser, tmp_path / "page.html")
    wait_for(browser, "chart.querySelector('.imagelayer image')")
    np.testing.assert_allclose(ink(browser) / ink(browser).sum(), list(SHARES.values()), atol=0.04)


def test_every_mark_is_drawn_where_the_figure_has_it(browser, tmp_path):
    (tmp_path / "page.html").write_bytes(chart_page(every_mark(), Look()))
    opened(browser, tmp_path / "page.html")
    wait_for(browser, "chart.querySelectorAll('.imagelayer image').length == 3")
    boxes = np.array([area.rect["x"] for area in browser.find_elements("css selector", ".nsewdrag")])
    figure, chart = chart_figure(every_mark(), Look()), browser.find_element("id", "chart").rect
    figure.draw_without_rendering()
    expected = [ax.get_position().x0 for ax in figure.axes[:4]]
    np.testing.assert_allclose((boxes - chart["x"]) / chart["width"], expected, atol=0.005)


@pytest.mark.parametrize(
    ("arguments", "shapes"),
    [
        ("plot out/fe_fixed_moment.save -o", ".scatterlayer .js-fill"),
        ("dos fe_soc --layers --grid 3 3 3 --plot", ".heatmaplayer image"),
        ("bands fe_soc --spin z --points 30 --plot", ".colorbar"),
    ],
)
def test_each_kind_of_picture_is_drawn(arguments, shapes, browser, stored, case, command):
    case("fe_fixed_moment"), stored("fe_soc")
    command(*arguments.split(), "page.html").succeeded()
    opened(browser, "page.html")
    wait_for(browser, f"chart.querySelector('{shapes}')")


@pytest.mark.parametrize(("name", "separator"), [("dos.csv", ","), ("dos.dat", "\t")])
def test_pandas_reads_the_table(name, separator, stored, drawn):
    import pandas

    drawn("dos", stored("si"), "--grid", 2, 2, 2, "--select", f"s as {LABEL}", "--select", "p as 1,=2", "--data", name)
    frame = pandas.read_csv(name, sep=separator, comment="#")
    assert list(frame) == ["E-EF (eV)", "DOS", f"PDOS: {LABEL}", "PDOS: 1,=2", "veiled"] and frame.notna().all().all()
