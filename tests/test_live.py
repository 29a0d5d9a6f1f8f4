"""Live runs of the pw.x on the PATH, with projwfc.x or a run without symmetry as the reference."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from benchmark_cases import DIAMOND, SILICON_CUBE, listed_atoms
from cases import DATA, GENERAL_K
from compare import assert_same_output
from espresso import COLD, System, listed, run, run_pw, with_hubbard
from hr_reader import band_errors
from make_reference_data import FULL, SPIN_ORBIT, iron, silicon
from supercell import write_supercell

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.spectra.validity import ROUGH

pytestmark = [pytest.mark.live, pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")]
SI, AL, FE = {"Si": "Si.nc.UPF"}, {"Al": "Al.nc.UPF"}, {"Fe1": "Fe.us.UPF", "Fe2": "Fe.us.UPF"}
SOFT, HARD = f"ecutwfc=10, ecutrho=60, {COLD}", f"ecutwfc=20, ecutrho=140, {COLD}"
HCP = "{0} 0.3333333333 0.6666666667 0.25; {0} 0.6666666667 0.3333333333 0.75"
RAW = "lsym=.false., kresolveddos=.true., filproj='raw', DeltaE=0.5, ngauss=-1, degauss=0.04"

# fmt: off
SYSTEMS = [
    (System("triclinic", f"ibrav=14, A=3.8, B=4.0, C=4.2, cosAB=0.4, cosAC=0.45, cosBC=0.5, {SOFT}",
            {"Si": "Si.us.UPF"} | AL, "Si 0 0 0; Al 0.27 0.22 0.3", "2 2 3 1 0 1"), FULL),
    (System("monoclinic", f"ibrav=-12, A=3.2, B=4.1, C=3.6, cosAC=0.2, {SOFT}", SI,
            "Si 0.1 0.25 0.2; Si -0.1 0.75 -0.2", "3 2 2 0 0 0"), RAW),
    (System("base_centred", f"ibrav=9, A=3.3, B=5.9, C=4.4, {SOFT}", AL,
            "Al 0.1 0.1 0.25; Al -0.1 -0.1 0.75", "3 3 2 0 0 0"), FULL),
    (System("face_centred", f"ibrav=10, A=3.9, B=4.3, C=4.6, {SOFT}", AL, "Al 0 0 0", "3 3 3 1 1 1"), FULL),
    (System("rhombohedral_soc", f"ibrav=5, A=4.0, cosAB=0.55, {SOFT}, {SPIN_ORBIT}", {"Si": "Si.rel-paw.UPF"},
            "Si 0.23 0.23 0.23; Si -0.23 -0.23 -0.23", "2 2 2 0 0 0"), FULL),
    (System("screw_axis_soc", f"ibrav=4, A=4.2, C=4.8, {SOFT}, {SPIN_ORBIT}", {"Si": "Si.rel-nc.UPF"},
            "Si 0.25 0 0; Si 0 0.25 0.3333333333; Si -0.25 -0.25 0.6666666667", "2 2 2 0 0 0"), FULL),
    (System("tetragonal_tetra", "ibrav=7, A=3.0, C=4.4, ecutwfc=10, nbnd=6, occupations='tetrahedra_opt'", AL,
            "Al 0 0 0", "5 5 5 1 1 1"), "DeltaE=0.1, Emin=0, Emax=15, filproj='proj'"),
    (System("hcp_tetra", "ibrav=4, A=2.85, C=4.7, ecutwfc=10, nbnd=8, occupations='tetrahedra'", AL,
            HCP.format("Al"), "4 4 3 0 0 0"), "DeltaE=0.1"),
    (System("antiferromagnet", f"ibrav=6, A=2.8, C=3.0, {HARD}, nspin=2, starting_magnetization(1)=0.5, "
            "starting_magnetization(2)=-0.5", FE, "Fe1 0 0 0; Fe2 0.5 0.5 0.5", "2 2 2 1 1 1"), FULL),
    (System("canted_magnet", f"ibrav=1, A=2.9, {HARD}, noncolin=.true., starting_magnetization=0.5,0.5, "
            "angle1=30,90, angle2=0,45", FE, "Fe1 0 0 0; Fe2 0.5 0.5 0.5", "2 2 2 0 0 0"), RAW),
    (iron("magnet_111", "rel-us", f"{COLD}, {SPIN_ORBIT}, angle1(1)=54.7356103, angle2(1)=45", "3 3 3 0 0 0"), FULL),
    (System("hubbard_oxide", f"ibrav=2, A=4.3, {HARD}, nspin=2, starting_magnetization(1)=0.5",
            {"Fe": "Fe.us.UPF", "O": "O.paw.UPF"}, "Fe 0 0 0; O 0.5 0.5 0.5", "2 2 2 0 0 0"), FULL),
    (System("slab", f"ibrav=4, A=2.46, C=7, {HARD}", {"C": "C.pbe-van_bm.UPF"},
            "C 0.3333333333 0.6666666667 0; C 0.6666666667 0.3333333333 0", "3 3 1 0 0 0"), FULL),
    (System("f_shell", f"ibrav=4, A=3.5, C=5.7, {HARD}", {"Ce": "Ce.nc.UPF"}, HCP.format("Ce"), "2 2 1 0 0 0"), FULL),
    (System("gamma_cell", f"ibrav=0, {SOFT}", {"Si1": "Si.us.UPF"} | AL, "Si1 0 0 0; Al 0.3 0.2 0.1; Al -0.3 0.2 0.1",
            "gamma", "CELL_PARAMETERS bohr\n10 0 0\n0 9 1\n0 0 11"), FULL),
    (iron("magnetic_boxes", "us", f"{COLD}, nspin=2", "2 2 2 1 1 1"),
     "tdosinboxes=.true., n_proj_boxes=2, irmax(3,1)=5, irmin(1,2)=12, irmax(1,2)=2, kresolveddos=.true., DeltaE=0.5"),
]
SYMMETRIC = [
    silicon("shifted", "us", "ecutwfc=12, ecutrho=70, nbnd=24", "3 3 3 1 1 1"),
    silicon("spin_orbit", "rel-nc", f"ecutwfc=10, nbnd=36, {SPIN_ORBIT}", "3 3 2 0 0 0"),
    System("screw_axis", f"ibrav=4, A=4.2, C=4.8, {SOFT}, nbnd=36", SI,
           "Si 0.25 0 0; Si 0 0.25 0.3333333333; Si -0.25 -0.25 0.6666666667", "3 3 2 0 0 1"),
    iron("collinear", "us", f"{COLD}, nspin=2, nbnd=18", "3 3 3 1 1 1"),
    iron("noncollinear", "us", f"{COLD}, noncolin=.true., angle1(1)=90, nbnd=32", "3 3 3 0 0 0"),
    iron("magnetic_spin_orbit", "rel-us", f"{COLD}, {SPIN_ORBIT}, nbnd=32", "3 3 3 0 0 0"),
]
# fmt: on


@pytest.mark.parametrize(("system", "variables"), SYSTEMS, ids=[system.name for system, _ in SYSTEMS])
def test_against_projwfc(system, variables, command, tmp_path_factory):
    peer, expected = tmp_path_factory.mktemp("peer"), tmp_path_factory.mktemp("expected")
    if system.name == "hubbard_oxide":
        system = with_hubbard(system, "Fe-3d", 4)
    run_pw(replace(system, electrons="conv_thr=1d-3").text(), peer, "pw", [DATA / "pseudo"])
    shutil.copytree(peer / "out", "out")
    before = set(peer.iterdir())
    run("projwfc.x", f"&PROJWFC prefix='{system.name}', outdir='out', {variables} /\n", peer, "job")
    shutil.move(peer / "job.in", ".")
    shutil.move(peer / "job.out", expected / "stdout")
    for file in [*(set(peer.iterdir()) - before), *peer.glob("out/*.save/atomic_proj.xml")]:
        shutil.move(file, expected)
    assert_same_output(Path(), command("-in", "job.in").succeeded().out, expected)


@pytest.mark.parametrize("system", SYMMETRIC, ids=lambda system: system.name)
def test_the_irreducible_points_give_the_model_of_a_nosym_run(system, tmp_path):
    run_pw(system.text(), tmp_path, "scf", [DATA / "pseudo"])
    save, runs = tmp_path / "out" / f"{system.name}.save", []
    for extra in ("", "nosym=.true., noinv=.true."):
        run_pw(replace(system, electrons="diago_thr_init=1d-11").text("nscf", extra=extra), tmp_path, "nscf", [])
        runs.append(qe_paoflow.project(save))
    few, many = runs
    assert len(few.kpoints) < len(many.kpoints)
    # Symmetry gives a shifted fcc grid its rotated copies, so between the points it knows more than a nosym run.
    shifted = system.name == "shifted"
    for settings in ({"softness": 3.0, "kappa": 8.0, "exact_on_grid": False} if shifted else {}, {"threshold": 0.8}):
        models = (qe_paoflow.build_hamiltonian(run, grow_basis=False, **settings) for run in runs)
        np.testing.assert_allclose(*(m.hamiltonian(many.kpoints if shifted else GENERAL_K) for m in models), atol=1e-3)


def test_a_large_cell_at_gamma_has_the_bands_of_pw_beside_gamma(tmp_path):
    """64 silicon atoms, with bands that end near the top of the window."""
    settings = f"ibrav=1, celldm(1)={SILICON_CUBE}, ecutwfc=14"
    cube, save = System("cube", settings, SI, listed_atoms("Si", DIAMOND), "2 2 2 0 0 0"), tmp_path / "out/cube.save"
    run_pw(cube.text(), tmp_path, "scf", [DATA / "pseudo"])
    run_pw(cube.text("nscf", extra="nbnd=26, nosym=.true."), tmp_path, "nscf", [])
    write_supercell(save, tmp_path / "si64.save", 160)
    model = qe_paoflow.build_hamiltonian(qe_paoflow.project(tmp_path / "si64.save"))

    k = np.array([[0.25, 0, 0], [0.21, 0.33, 0.41]])
    folded = (k[:, None] + np.indices((2, 2, 2)).reshape(3, -1).T) / 2
    run_pw(cube.text("bands", listed(folded.reshape(-1, 3)), "nbnd=24, nosym=.true."), tmp_path, "bands", [])
    exact = np.sort(read_run(save).bands.energies.reshape(len(k), -1))[:, :160]
    levels = model.eigenvalues(k)[0, :, :160]
    assert band_errors(levels, exact, model.fermi_energy + 2)[0] < 1e3 * ROUGH  # meV
