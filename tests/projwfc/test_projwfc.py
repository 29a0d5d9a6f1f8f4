"""The main job against projwfc.x, and what it does beyond it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, RUNS, edit
from compare import assert_same_output, assert_same_stdout
from espresso import QE_PAOFLOW
from hdf5_copy import convert_to_hdf5


@pytest.mark.parametrize(("name", "run"), RUNS)
def test_output_is_that_of_projwfc(name, run, case, command):
    case(name)
    result = command("-in", f"{run}.in").succeeded()
    assert_same_output(Path(), result.out, DATA / name / "expected" / run)


@pytest.mark.parametrize(
    ("name", "run"), [("fe_lsda", "full"), ("fe_soc", "full"), ("water_gamma", "full"), ("si_small", "boxes")]
)
def test_hdf5_save_folders(name, run, case, command):
    convert_to_hdf5(case(name))
    assert_same_output(Path(), command("-in", f"{run}.in").succeeded().out, DATA / name / "expected" / run)


def test_header_serves_parsers_and_names_us(job):
    out = job("si_small").succeeded().out
    assert "Program PROJWFC v.7.5" in out.split("\n")[1] and "This is qe-paoflow 0." in out
    assert out.index("k = ") > out.index("state #") and out.endswith("-=\n") and "JOB DONE." in out


@pytest.mark.parametrize(
    "flags", ["-i cold.in", "-inp cold.in -nk 2 -ndiag 1", "--input=cold.in -pd .true. -nb 1 -ni 1 -nt 1"]
)
def test_flags_of_qe(flags, case, command):
    case("si_small")
    assert_same_stdout(command(*flags.split()).succeeded().out, (DATA / "si_small/expected/cold/stdout").read_text())


def test_standard_input_and_tmpdir_through_a_symlink_named_projwfc(case):
    case("si_small")
    Path("projwfc.x").symlink_to(Path(sys.executable).with_name("qe-paoflow"))
    text = Path("cold.in").read_text().replace(", outdir='out'", "")
    done = subprocess.run(
        ["./projwfc.x"], input=text, text=True, capture_output=True, env=os.environ | {"ESPRESSO_TMPDIR": "out"}
    )
    assert_same_output(Path(), done.stdout, DATA / "si_small/expected/cold")


def test_a_plain_run_imports_nothing_slow(case):
    case("si_small")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *QE_PAOFLOW[1:], "-in", "cold.in"], text=True, capture_output=True
    )
    assert "JOB DONE" in done.stdout
    assert not re.findall(r"\| +(scipy|matplotlib|h5py|mpi4py|xmlschema|seekpath)\b", done.stderr)


def test_failure_prints_the_error_block_of_qe(job):
    result = job("si_small", "degaus=0.1")
    result.refused("degauss")
    assert re.search(r" %{78}\n     Error in routine .*\n(.+\n)+ %{78}\n", result.out)


def test_filowdin_takes_the_charges(job):
    out = job("si_small", "filowdin='charges.txt'").succeeded().out
    expected = (DATA / "si_small/expected/cold/stdout").read_text()
    assert "Lowdin" not in out
    assert_same_stdout(Path("charges.txt").read_text(), expected[expected.index("Lowdin") :])


def charges_by_m(out):
    return np.array(re.findall(r" p[123xyz]= *([\d.]+)", out), float).reshape(-1, 3)


def test_diag_basis_at_gamma_keeps_charges_that_are_diagonal_already(job):
    ours = charges_by_m(job("water_gamma", "diag_basis=.true.").succeeded().out)
    theirs = charges_by_m((DATA / "water_gamma/expected/full/stdout").read_text())
    np.testing.assert_allclose(np.sort(ours), np.sort(theirs), atol=1e-4)
    job("fe_soc", "diag_basis=.true.").refused("non-collinear")


def test_pawproj_at_gamma_keeps_less_than_a_state_in_the_sphere(job):
    result = job("water_gamma", "pawproj=.true., degauss=0.03").succeeded()
    _, total, spheres = np.loadtxt("water_gamma.pdos_tot").sum(axis=0) * 0.25
    assert total == pytest.approx(12, abs=0.01) and 0.3 * total < spheres < total
    assert "H has no all-electron partial waves" in result.words


def test_lgww_takes_the_energies_of_bands_dat(job):
    Path("bands.dat").write_text("6\n" + "".join(f"{n} 0.0 0.0 {n}.5 0.0\n" for n in range(1, 7)))
    out = job("water_gamma", "lgww=.true., lbinary_data=.true.").succeeded().out
    assert re.findall(r"= +(\S+) eV ==", out) == [f"{n}.50000" for n in range(1, 7)]
    assert "lbinary_data has no effect" in out


def test_a_slightly_imprecise_cell_still_symmetrises(case, command):
    edit(case("si_small") / "data-file-schema.xml", r"(<output>.*?<a1>)-5\.10000", r"\1-5.10001")
    out = command("-in", "cold.in").succeeded().out
    assert_same_stdout(
        *(text[text.index("Lowdin") :] for text in (out, (DATA / "si_small/expected/cold/stdout").read_text()))
    )


def test_tetrahedra_on_a_molecule_warn_of_the_sum_rule(case, job):
    edit(case("water_gamma") / "data-file-schema.xml", "<occupations_kind>fixed", "<occupations_kind>tetrahedra")
    words = job("water_gamma").succeeded().words
    assert "breaks the sum rule" in words and "Set degauss" in words
    assert "sum rule" not in job("al_tetra_opt").succeeded().words


def test_no_orbitals_at_all_are_generated(job):
    result = job("si_no_orbitals").succeeded()
    spillings = [
        float(re.search(r"Spilling Parameter: +(\S+)", text)[1])
        for text in (result.out, (DATA / "si_upf_v1/expected/full/stdout").read_text())
    ]
    assert "generated" in result.words and spillings[0] == pytest.approx(spillings[1], abs=0.003)
    job("si_no_orbitals", "", "generate_orbitals=.false.").refused("no orbitals", "generate_orbitals")


def test_some_species_without_orbitals_keep_the_numbering_unless_asked(job):
    result = job("sic_half_bare").succeeded()
    assert "Si gets no projection" in result.words and "generate_orbitals" in result.words
    assert "natomwfc = 4" in result.words
    assert "natomwfc = 8" in job("sic_half_bare", "", "generate_orbitals=.true., hamiltonian=.false.").succeeded().words


def test_shells_reach_the_pdos_only_when_asked(job):
    assert "natomwfc = 8" in job("si_small", "", "shells='Si: 3S 3P d'").succeeded().words
    assert "natomwfc = 18" in job("si_small", "", "shells='Si: 3S 3P d', pdos_shells=T").succeeded().words
    assert Path("si_small.pdos_atm#2(Si)_wfc#3(d)").exists()


def test_lmspin_splits_the_same_pdos_by_real_orbital_and_spin(job):
    out = job("fe_soc", "degauss=0.03", "lmspin=.true., hamiltonian=.false.").succeeded().out
    ours = np.loadtxt("fe_soc.pdos_atm#1(Fe)_wfc#3(d)")
    theirs = sum(np.loadtxt(path)[:, 1] for path in (DATA / "fe_soc/expected/full").glob("*(d_j*"))
    np.testing.assert_allclose(ours[:, 1] + ours[:, 2], theirs, rtol=0.01, atol=1e-4)
    assert "s_z=-0.5" in out and not list(Path().glob("*_hr.dat"))


def test_spin_texture_points_along_the_magnetisation(job, projections):
    """pw.x's moment is along x in one run and along z in the other."""
    for name, axis in (("fe_noncollinear", 0), ("fe_soc", 2)):
        job(name, "", "lmspin=.true., hamiltonian=.false.").succeeded()
        charges = projections(name).run.bands.charges.ravel()
        moment = charges @ np.loadtxt(f"{name}.spin")[:, 2:].reshape(9, -1, 3).sum(axis=0)
        xml = Path(f"out/{name}.save/data-file-schema.xml").read_text()
        assert moment[axis] == pytest.approx(float(re.search("<absolute>(.*?)<", xml)[1]), rel=0.1)
        assert np.abs(np.delete(moment, axis)).max() < 0.02
