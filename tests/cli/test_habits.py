"""What all commands have in common: numbers, names of outputs, the kind of input, and --json."""

import json
from pathlib import Path

import pytest
from cases import ROOT

import qe_paoflow
from qe_paoflow import Notice
from qe_paoflow.cli.options import Matrix, Parser
from qe_paoflow.espresso.save_folder import read_run


@pytest.fixture
def silicon(case, model):
    qe_paoflow.save_model(model("si"), "si_model.h5")


@pytest.fixture
def parser():
    parser = Parser("bands", None)
    parser.add_energy_range()
    parser.add_look()
    parser.add_argument("--unfold", nargs="*", action=Matrix)
    return parser


@pytest.mark.parametrize(("text", "value"), [("-5.", -5), ("-1e3", -1000), ("-.5", -0.5), ("-2.5d-1", -0.25)])
def test_a_negative_number_is_no_option(text, value, parser):
    assert parser.parse_args(["--emin", text]).emin == value


def test_a_matrix_may_start_with_a_minus(parser):
    assert parser.parse_args(["--unfold", "-1,1,1,1,-1,1,1,1,-1"]).unfold == [-1, 1, 1, 1, -1, 1, 1, 1, -1]


def test_a_repeated_option_adds_up_or_is_named(parser):
    with pytest.warns(Notice, match="--emin is given twice"):
        options = parser.parse_args(["--colours", "red", "--emin", "1", "--colours", "blue", "--emin", "2"])
    assert (options.colours, options.emin) == (["red", "blue"], 2)


@pytest.mark.parametrize(
    ("options", "table", "picture"),
    [
        ("-o figs/", "figs/si.bands", "figs/si.bands.png"),
        ("-o bands.pdf", "bands.bands", "bands.pdf"),
        ("-o si.bands.svg", "si.bands", "si.bands.svg"),
        ("--plot figs/", "si.bands", "figs/si.bands.png"),
        ("-o mine --plot figure", "mine.bands", "figure.png"),
    ],
)
def test_an_output_is_what_its_name_looks_like(options, table, picture, silicon, command):
    out = command("bands", "si", "--points", 10, "--dpi", 30, *options.split()).succeeded().out
    written = {str(path) for path in Path().rglob("*") if path.is_file()} - {"si_model.h5"}
    assert written == {table, f"{table}.gnu", picture}
    assert all(name in out for name in written)


def test_the_wrong_kind_of_input_gets_the_right_command(silicon, case, command):
    save = case("si")
    command("bands", save).refused("needs a model", "qe-paoflow bands si", f"qe-paoflow plot {save}")
    command("response", save).refused("needs a model", "qe-paoflow response si")
    command("plot", "si_model.h5").refused("needs a run of pw.x", "qe-paoflow bands si_model.h5")
    command("bonds", "si").refused("needs a run of pw.x", "qe-paoflow bonds out/PREFIX.save")


def test_json_has_the_warnings_and_the_files(case, command):
    case("si_small")
    Path("job.in").write_text("&projwfc prefix='si_small', outdir='out' /\n Emin=0\n")
    command("--json", "job.json", "-in", "job.in").succeeded()
    results = json.loads(Path("job.json").read_text())
    assert (results["format"], results["version"], results["command"]) == ("qe-paoflow results", 1, "job")
    assert "line 2 (Emin=0)" in results["warnings"][0]["cause"] and "before it" in results["warnings"][0]["cure"]
    assert set(results["files"]) == {*map(str, Path().glob("*.pdos_*")), "out/si_small.save/atomic_proj.xml"}


def test_json_keeps_the_keys_of_version_1(job, command):
    job("si_small", paoflow="").succeeded()
    command("-in", "job.in", "--json", "job.json").succeeded()
    sample = json.loads((ROOT / "tests/formats/results_1.json").read_text())
    results = json.loads(Path("job.json").read_text())
    assert {key: type(results[key]) for key in sample} == {key: type(value) for key, value in sample.items()}
    assert set(sample["model"]) <= set(results["model"])


def test_a_gap_between_the_k_points_of_pw_is_not_given_as_the_gap(case, command):
    save = case("si_us_shifted")
    command("plot", save, "--panels", "pdos", "--dpi", 30, "--json", "plot.json").succeeded()
    results = json.loads(Path("plot.json").read_text())
    energies = read_run(save).bands.energies
    assert results["gap_eV"] is None
    assert results["gap_on_kpoints_eV"] == pytest.approx(energies[..., 4].min() - energies[..., 3].max())


@pytest.mark.parametrize(("arguments", "phrase"), [(["absent/x.json"], "does not exist"), ([], "needs a file")])
def test_a_bad_json_file_is_refused_before_the_work(arguments, phrase, case, command):
    case("si_small")
    command("-in", "cold.in", "--json", *arguments).refused(phrase)
    assert not list(Path().glob("*.pdos_*"))
