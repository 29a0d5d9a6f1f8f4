"""Advice, tested by following it."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import DATA, edit
from espresso import run_pw
from make_reference_data import silicon

import qe_paoflow

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def built(projections, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = qe_paoflow.build_hamiltonian(projections, **settings)
    return model, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("labels", [("0S", "0P"), ("3S", "0P"), ("", ""), ("Xn", "Xn"), ("3s", "3p")])
def test_printed_shell_names_are_accepted(labels, case, job, command):
    upf = case("si_small") / "Si.nc.UPF"
    for old, new in zip(("3S", "3P"), labels, strict=True):
        if old != new:
            edit(upf, rf'(<PP_CHI[^>]*label=")\s*{old}', rf"\g<1>{new}")
    printed = re.search(r"M = 8 \(Si: (.*?)\)", job("si_small", "", "grow_basis=F").succeeded().out)[1]
    checked = re.search(r"orbitals (\w+ \w+)", command("check", "out/si_small.save").succeeded().out)[1]
    assert printed == checked == "3S 3P"
    for names in (printed, "1S 2P", *([" ".join(labels)] if "0P" in labels else [])):
        assert "M = 8 (Si: 3S 3P)" in job("si_small", "", f"shells='Si: {names}'").succeeded().out


def test_a_basis_that_runs_out_of_bands_is_named_as_the_limit(projections):
    """The s shell alone holds O₂'s two lowest levels nearly whole, and has no more."""
    oxygen = projections("o2_gamma_lsda")
    short = replace(oxygen, coefficients=oxygen.coefficients / np.sqrt(oxygen.projectability[:, :, None]), source=None)
    short.coefficients[..., -1] = short.coefficients[..., -2]
    text = built(short, window=20)[1]
    assert "basis is the limit" in text


def test_the_advised_window_is_reached(projections):
    text = built(projections("si"), window=9, grow_basis=False)[1]
    window = float(re.search(r"set window=([\d.]*\d)", text)[1])
    assert "basis is the limit" not in built(projections("si"), window=window, grow_basis=False)[1]


def test_kappa_alone_says_that_it_selects_the_filter(projections):
    model, text = built(projections("si_small"), kappa=8.0)
    assert model.settings.scheme == "filter" and "kappa alone selects the paper's filter scheme" in text
    for scheme in ("filter", "smooth"):
        model, text = built(projections("si_small"), scheme=scheme, kappa=8.0)
        assert model.settings.scheme == scheme and "kappa alone" not in text


@pytest.mark.live
@pytest.mark.parametrize("kpoints", ["4 2 2 1 0 0", "gamma"])
def test_following_the_advice_ends_it(kpoints, tmp_path):
    system, save = silicon("si", "nc", "ecutwfc=16", kpoints), tmp_path / "out/si.save"
    run_pw(system.text(), tmp_path, "scf", [DATA / "pseudo"])
    text = built(qe_paoflow.project(save))[1]
    grid, bands = re.search(r"K_POINTS ((?:\d+ ){5}\d)", text)[1], re.search(r"nbnd=\d+", text)[0]
    run_pw(system.text("nscf", grid, bands), tmp_path, "nscf", [])
    model, text = built(qe_paoflow.project(save))
    assert text == "" and model.accuracy.estimate < 0.01
