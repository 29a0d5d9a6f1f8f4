"""Runs off the common path, mimicked by editing those of pw.x 6.7. test_runs_live.py has those that 6.7 can make."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, snapshot
from compare import assert_same_output
from save_edits import drop, edited, fill, floats, put, relabel_second_atom, reorder_bands

import qe_paoflow
from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.job.check import check_folder
from qe_paoflow.job.run import run_job
from qe_paoflow.support.units import HARTREE

BANDS, CONTROL = "output/band_structure", "input/control_variables"


def version(root, number):
    root.find("general_info/creator").set("VERSION", number)


@pytest.mark.parametrize(("number", "degauss"), [("6.4", 0.02), ("6.4.1", 0.02), ("6.5", 0.01), ("7.5", 0.01)])
def test_degauss_is_in_rydberg_before_6_5(number, degauss, case, command):
    with edited(case("fe_lsda")) as root:
        version(root, number)
        root.find(f"{BANDS}/smearing").set("degauss", str(degauss))
    out = command("-in", "file_smearing.in").succeeded().out
    assert_same_output(Path(), out, DATA / "fe_lsda/expected/file_smearing")


@pytest.mark.parametrize("name", ["al_tetra", "al_tetra_opt", "fe_lsda", "fe_soc"])
def test_a_missing_fermi_level_is_that_of_pw(name, case):
    with edited(save := case(name)) as root:
        fermi = float(root.findtext(f"{BANDS}/fermi_energy")) * HARTREE
        drop(root, f"{BANDS}/fermi_energy")
        put(root, f"{BANDS}/highestOccupiedLevel", "6.952662200211640e-310")
    bands = read_run(save).bands
    assert bands.reference == bands.fermi_energy == pytest.approx(fermi, abs=1e-5)


def test_occupations_from_the_input_give_the_highest_occupied_state(case):
    with edited(save := case("water_gamma")) as root:
        drop(root, f"{BANDS}/fermi_energy")
        put(root, f"{BANDS}/highestOccupiedLevel", "6.9e-310")
        put(root, f"{BANDS}/occupations_kind", "from_input")
        fill(root.find(f"{BANDS}/ks_energies/occupations"), [1, 1, 1, 0.5, 0, 0.5])
    bands = read_run(save).bands
    assert bands.reference == bands.energies[0, 0, 5]


@pytest.mark.parametrize("kind", ["fixed", "smearing"])
def test_an_empty_spin_channel_has_no_level(kind, case):
    with edited(save := case("o2_gamma_lsda")) as root:
        homo = float(root.findtext(f"{BANDS}/highestOccupiedLevel"))
        put(root, f"{BANDS}/nelec", 7)
        put(root, f"{BANDS}/two_fermi_energies", f"{homo} 0.0151")
        put(root, f"{BANDS}/occupations_kind", kind)
        put(root, f"{BANDS}/smearing", "gaussian")
        root.find(f"{BANDS}/smearing").set("degauss", "1e-4")
        fill(root.find(f"{BANDS}/ks_energies/occupations"), [1] * 7 + [0] * 9)
    bands = read_run(save).bands
    assert bands.reference == pytest.approx(homo * HARTREE)
    np.testing.assert_array_equal(bands.energies <= bands.fermi_levels[:, None, None], bands.occupations > 0.5)


def test_each_spin_of_a_fixed_moment_keeps_its_level(case, projections):
    with edited(case("fe_fixed_moment")) as root:
        levels = floats(root.find(f"{BANDS}/two_fermi_energies")) * HARTREE
    qe_paoflow.save_projections(projections("fe_fixed_moment"), "p.h5")
    np.testing.assert_allclose(qe_paoflow.load_projections("p.h5").run.bands.fermi_levels, levels)


def test_the_level_of_an_nscf_run_on_a_path_gets_a_notice(case):
    with edited(save := case("si_path")) as root:
        put(root, f"{CONTROL}/calculation", "nscf")
        put(root, f"{BANDS}/occupations_kind", "smearing")
        put(root, f"{BANDS}/smearing", "gaussian")
        root.find(f"{BANDS}/smearing").set("degauss", "0.01")
    with pytest.warns(qe_paoflow.Notice, match="calculation='bands'"):
        read_run(save)


def test_a_hybrid_run_is_not_told_to_make_an_nscf_run(case, command):
    save = case("si_small")
    assert "nscf" in command("check", save).succeeded().out
    with edited(save) as root:
        put(root, "output/dft/hybrid", "")
    out = command("check", save).succeeded().out
    assert "nscf" not in out and "scf run with K_POINTS" in out


def test_a_metal_on_a_path_without_a_level_gets_a_notice(case):
    with edited(save := case("si_path")) as root:
        drop(root, f"{BANDS}/fermi_energy")
        put(root, f"{BANDS}/nelec", 9)
    with pytest.warns(qe_paoflow.Notice, match="no Fermi level"):
        assert read_run(save).bands.reference > read_run(DATA / "si_path/out/si_path.save").bands.reference + 0.5


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({f"{BANDS}/wf_collected": "false", "status": 2}, "did not converge"),
        ({"output/convergence_info/wf_collected": "false", "exit_status": 255}, "stopped early"),
        ({f"{BANDS}/wf_collected": "false", f"{CONTROL}/calculation": "relax"}, "relaxation stopped early"),
        ({f"{CONTROL}/disk_io": "nowf"}, "disk_io='nowf'"),
    ],
)
def test_an_earlier_runs_wavefunctions_are_refused(changes, phrase, case, command):
    with edited(save := case("si_small")) as root:
        for path, text in changes.items():
            put(root, path, text)
    before = snapshot(".")
    for arguments in (["-in", "cold.in"], ["check", save], ["plot", save]):
        command(*arguments).refused(phrase, "earlier run")
    assert snapshot(".") == before


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"exit_status": 2}, "before its electrons converged"),
        ({"input/electron_control/max_nstep": 1, "output/convergence_info/scf_conv/scf_error": 0.1}, "its electrons"),
        ({"output/two_chem": "", "output/two_chem/twochem": "true"}, "two chemical potentials"),
        ({f"{CONTROL}/calculation": "md"}, "molecular dynamics"),
        ({f"{CONTROL}/calculation": "nscf", "input/bands/tot_charge": 2}, "another tot_charge"),
    ],
)
def test_doubtful_runs_get_a_notice(changes, phrase, case, job):
    with edited(case("si_small")) as root:
        for path, text in changes.items():
            put(root, path, text)
    assert phrase in job("si_small").succeeded().words


@pytest.mark.parametrize("step", [1e-4, 0.3])
def test_an_unfinished_relaxation_is_named(step, case, job, command):
    with edited(save := case("o2_gamma_lsda")) as root:
        put(root, f"{CONTROL}/calculation", "relax")
        put(root, "output/convergence_info/opt_conv", "")
        put(root, "output/convergence_info/opt_conv/convergence_achieved", "false")
        for atom, sign in zip(root.iterfind("output/atomic_structure/atomic_positions/atom"), (1, -1), strict=True):
            fill(atom, floats(atom) + np.array([0, 0, sign * step]))
    done = job("o2_gamma_lsda")
    assert done.status == (step > 0.1) and "damaged" not in done.out
    assert "relaxation stopped early" in done.words and "may not belong together" in done.words
    assert "ready" not in command("check", save).out


def test_weights_that_miss_the_spin_degeneracy(case, command):
    with edited(case("si_small")) as root:
        for point in root.iterfind(f"{BANDS}/ks_energies/k_point"):
            point.set("weight", str(float(point.get("weight")) / 2))
    done = command("-in", "cold.in").succeeded()
    assert "weights add up to 1," in done.words
    assert_same_output(Path(), done.out, DATA / "si_small/expected/cold")


@pytest.mark.parametrize("weight", [0, 1e-9])
def test_a_path_without_weight_beside_a_grid(weight, case):
    """The path comes first, so the grid's sources are not the first k-points."""
    plain, path = read_run(save := case("si_small")), case("si_path")
    with edited(path) as other, edited(save) as root:
        section, riders = root.find(BANDS), other.findall(f"{BANDS}/ks_energies")
        for point in riders:
            point.find("k_point").set("weight", str(weight))
            fill(point.find("occupations"), [int(weight > 0)] * 4 + [0] * 4)
            section.insert(0, point)
        drop(root, f"{BANDS}/starting_k_points/monkhorst_pack")
        put(section, "nks", len(riders) + len(plain.bands.kpoints))
    run = read_run(save)
    assert find_grid(run).grid == plain.bands.grid
    np.testing.assert_array_equal(find_grid(run).source, find_grid(plain).source + len(riders))
    assert (run.bands.occupations.sum(axis=2) == 4).all()
    assert run.bands.reference == run.bands.energies[..., 3].max()


@pytest.mark.parametrize(("name", "run"), [("si_small", "cold"), ("al_tetra", "tetra")])
def test_eigenvalues_in_any_order(name, run, case, command):
    bands = read_run(save := case(name)).bands
    command("-in", f"{run}.in").succeeded()
    before = {path: np.loadtxt(path) for path in Path().glob("*.pdos_*")}
    order = [np.roll(np.arange(bands.count), -1 - k % 3) for k in range(len(bands.kpoints))]
    reorder_bands(save, order)
    out = command("-in", f"{run}.in").succeeded().out
    assert float(re.search(r"e\(   1\) = *(\S+)", out)[1]) == pytest.approx(bands.energies[0, 0, 1], abs=1e-5)
    for path, table in before.items():  # tetrahedra depend a little on the order of degenerate states
        np.testing.assert_allclose(np.loadtxt(path), table, atol=1e-4)
    assert (read_run(save).bands.reach, read_run(save).bands.reference) == (bands.reach, bands.reference)


@pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
def test_symmetry_across_two_labels_of_one_pseudopotential(case, job, model):
    save = case("si_small")
    charges = [line for line in job("si_small").succeeded().out.split("\n") if "total charge" in line]
    relabel_second_atom(save)
    assert [line for line in job("si_small", "", "").succeeded().out.split("\n") if "total charge" in line] == charges
    assert job("si_small", "diag_basis=.true.").succeeded()
    k = [[0.1, 0.2, 0.37]]
    found = qe_paoflow.load_model("si_small_model.h5")
    np.testing.assert_allclose(found.hamiltonian(k), model("si_small").hamiltonian(k), atol=1e-6)
    job("si_small", "", "pdos_shells=.true., shells='Si2: 3S'").refused("Si and Si2", "same shells")


def test_symmetry_across_unlike_atoms_is_refused(case, job):
    relabel_second_atom(save := case("si_small"), "C.nc.UPF")
    shutil.copy(DATA / "pseudo/C.nc.UPF", save)
    job("si_small").refused("maps Si onto Si2", "symmetry_with_labels")


def test_generated_shells_have_their_true_names(case, command):
    assert "orbitals 3S 3P (generated)" in command("check", case("si_no_orbitals")).succeeded().out


def test_the_job_from_python(case):
    with Path("log").open("w") as log:
        assert check_folder(case("si_small")).endswith("the folder is ready.\n")
        run_job("cold.in", log)
    assert_same_output(Path(), Path("log").read_text(), DATA / "si_small/expected/cold")
    with pytest.raises(qe_paoflow.InputError, match="open text file"):
        run_job("cold.in", "log")
