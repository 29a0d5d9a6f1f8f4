"""What the job and `check` report, as text and as numbers."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, edit

import qe_paoflow


@pytest.fixture
def results(job, command):
    """results(name, paoflow) runs the job with --json, and gives its output and its numbers."""

    def run(name, paoflow=None):
        job(name)  # this lays out the run
        second = "" if paoflow is None else f"&PAOFLOW {paoflow} /\n"
        Path("job.in").write_text(f"&PROJWFC prefix='{name}', outdir='out', DeltaE=1 /\n{second}")
        out = command("-in", "job.in", "--json", "job.json").succeeded().out
        return out, json.loads(Path("job.json").read_text())

    return run


def test_a_good_run_has_no_warning_and_leads_with_its_result(results):
    out, numbers = results("si", "")
    assert "Warning" not in out and numbers["warnings"] == [] and numbers["advice"] is None
    labels = ["Model:", "Files:", "Gap:", "Estimated error:", "Trusted window:", "Scheme:", "To repeat it:"]
    places = [out.index(label) for label in labels]
    assert places == sorted(places) and out.count("Gap:") == 1
    assert f"{numbers['gap_eV']:.3f} eV" in out and f"{1e3 * numbers['model']['estimated_error_eV']:.2f} meV" in out


@pytest.mark.parametrize("name", ["fe_lsda", "si_soc_paw"])
def test_the_charges_are_those_of_projwfc(name, results):
    numbers = results(name)[1]
    expected = (DATA / name / "expected/full/stdout").read_text()
    totals = dict(re.findall(r"Atom # +(\d+): total charge = +([\d.]+)", expected))
    ours = [atom["electrons"] for atom in numbers["lowdin_charges"]]
    assert ours == pytest.approx([float(total) for total in totals.values()], abs=1e-4)
    assert numbers["spilling"] == pytest.approx(float(re.search(r"Spilling Parameter: +(\S+)", expected)[1]), abs=1e-4)
    moments = [atom["moment_bohr_magnetons"] for atom in numbers["lowdin_charges"] if "moment_bohr_magnetons" in atom]
    assert moments == pytest.approx([float(x) for x in re.findall(r"polarization = +(-?[\d.]+)", expected)], abs=1e-4)


@pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
def test_the_printed_settings_repeat_a_small_model_of_two_spins(results):
    out, numbers = results("fe_lsda", "orbitals='Fe: d'")
    assert numbers["gap_eV"] is None and numbers["gap_uncertainty_eV"] is None
    first = qe_paoflow.load_model("fe_lsda_model.h5")
    repeat = out.split("To repeat it:")[1].split("\n")[0]
    assert "energy_range" in repeat
    results("fe_lsda", repeat)
    np.testing.assert_allclose(
        qe_paoflow.load_model("fe_lsda_model.h5").hoppings.terms, first.hoppings.terms, atol=1e-8
    )


def test_check_says_nothing_of_a_schema_that_it_does_not_have(case, command):
    save = case("si_small")
    assert "valid under" in command("check", save).succeeded().out
    edit(save / "data-file-schema.xml", r"qes_\d+\.xsd", "qes_991231.xsd")
    out = command("check", save).succeeded().out
    assert "Schema" not in out and "xsd" not in out
