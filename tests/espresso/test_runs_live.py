"""Runs off the common path that the packaged pw.x can make. The references are its output and projwfc.x's."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, GENERAL_K
from compare import assert_same_output
from espresso import COLD, System, run, run_pw
from make_reference_data import FULL, aluminium, silicon
from old_formats import SILICON_GTH, as_rrkj3, as_semilocal, as_vanderbilt
from save_edits import drop, edited, put, with_spin_flips

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

pytestmark = [pytest.mark.live, pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")]
SI = silicon("x", "nc", "ecutwfc=10, nbnd=8")
SI_US = silicon("x", "us", "ecutwfc=10, ecutrho=60, nbnd=8")
H2 = System("x", "ibrav=1, celldm(1)=8, ecutwfc=14, ecutrho=60", {"H": "H.nc.UPF"}, "H 0 0 0; H 0 0 0.2", "gamma")
SAVE = Path("out/x.save")


def pw(text, folder=Path()):
    """pw.x's output, also if it gives up."""
    try:
        return run_pw(text, folder, "pw", [DATA / "pseudo"])
    except RuntimeError:
        out = (folder / "pw.out").read_text()
        assert "JOB DONE" in out, out[-1000:]
        return out


def control(text, variables):
    return text.replace("&CONTROL\n", f"&CONTROL\n {variables},").replace(
        "ATOMIC_SPECIES", "&IONS\n/\n&CELL\n/\nATOMIC_SPECIES"
    )


def charges(out):
    return np.array(re.findall(r"= *(-?\d+\.\d{4})\b", out.partition("Lowdin Charges")[2]), float)


@pytest.fixture
def x(command):
    def job(variables="", paoflow=""):
        Path("job.in").write_text(f"&PROJWFC prefix='x', outdir='out', DeltaE=0.1, {variables} /\n{paoflow}")
        return command("-in", "job.in")

    return job


def test_the_fermi_level_of_blochls_tetrahedra(case):
    system = replace(aluminium("x", "tetrahedra"), kpoints="5 5 4 0 0 0")
    fermi = float(re.search(r"Fermi energy is *(\S+)", pw(system.text()))[1])
    with edited(SAVE) as root:  # as QE 6.4 writes it
        drop(root, "output/band_structure/fermi_energy")
        put(root, "output/band_structure/highestOccupiedLevel", "6.9e-310")
    assert read_run(SAVE).bands.reference == pytest.approx(fermi, abs=1e-4)


def test_a_cation_with_one_electron(case):
    out = pw(H2.text(extra="nspin=2, tot_charge=1, tot_magnetization=1, nbnd=2"))
    assert read_run(SAVE).bands.reference == pytest.approx(float(re.search(r"level \(ev\): *(\S+)", out)[1]), abs=1e-4)


def test_an_nscf_run_inherits_the_charge(x):
    pw(SI.text(extra=f"{COLD}, tot_charge=1"))
    pw(SI.text("nscf", extra=COLD))
    assert read_run(SAVE).bands.electrons == 7
    assert charges(x().succeeded().out)[0] == pytest.approx(3.5, abs=0.05)


def test_a_run_that_gave_up_after_a_good_one(x):
    pw(SI.text())
    pw(replace(SI, electrons="electron_maxstep=2").text(extra="input_dft='pbe'"))
    x().refused("did not converge", "earlier run")
    pw(replace(SI, electrons="electron_maxstep=2, scf_must_converge=.false., conv_thr=1d-10").text())
    assert "before its electrons converged" in x().succeeded().words


@pytest.mark.parametrize(
    ("calculation", "phrase"), [("relax", "stopped early"), ("vc-relax", "stopped early"), ("md", "molecular dynamics")]
)
def test_atoms_that_moved_on(calculation, phrase, x):
    system = replace(SI_US, atoms="Si 0 0 0; Si 0.26 0.26 0.26", electrons="conv_thr=1d-5")
    pw(control(system.text(calculation, extra="nosym=.true." * (calculation == "md")), "nstep=1"))
    words = x().words
    assert phrase in words and "damaged" not in words and "earlier run" not in words
    pw(system.text())  # the advice
    assert "Warning" not in x().succeeded().out


def test_a_finished_relaxation_gets_no_notice(x):
    pw(control(replace(H2, electrons="conv_thr=1d-7").text("relax"), "nstep=20"))
    assert "Warning" not in x().succeeded().out


@pytest.mark.parametrize("extra", ["", "nspin=2, tot_magnetization=0"])
def test_open_grid(extra, x):
    pw(replace(SI, kpoints="3 3 3 0 0 0").text(extra=extra))
    expected, dos = charges(x("degauss=0.03").succeeded().out), np.loadtxt("x.pdos_tot")
    run("open_grid.x", "&INPUTPP prefix='x', outdir='out' /\n", Path(), "open")
    done = x("prefix='x_open', degauss=0.03").succeeded()
    assert "were rescaled" in done.words
    np.testing.assert_allclose(charges(done.out), expected, atol=2e-4)
    np.testing.assert_allclose(np.loadtxt("x_open.pdos_tot"), dos, rtol=1e-2, atol=1e-4)


def test_a_hybrid_run_with_a_grid_and_a_path(x):
    grid = [f"{a / 2} {b / 2} {c / 2} 1" for a, b, c in np.ndindex(2, 2, 2)]
    points = "\n".join(["10", *grid, "0.1 0.1 0.1 0", "0.3 0.3 0.3 0"])
    pw(replace(SI, electrons="conv_thr=1d-5").text(kpoints=points, extra="input_dft='pbe0', nqx1=1, nqx2=1, nqx3=1"))
    x("", "&PAOFLOW /").succeeded()
    assert read_run(SAVE).hybrid and Path("x_hr.dat").exists()


def test_occupations_of_one_atom(x):
    settings = "ibrav=1, celldm(1)=8, ecutwfc=18, ecutrho=140, nbnd=9, nosym=.true., occupations='from_input'"
    iron = System("x", f"{settings}, one_atom_occupations=.true.", {"Fe": "Fe.us.UPF"}, "Fe 0 0 0", "gamma")
    pw(
        replace(
            iron, cards="OCCUPATIONS\n2 0 0 0 1.2 1.2 1.2 1.2 1.2", electrons="startingwfc='atomic', conv_thr=1d-4"
        ).text()
    )
    assert (np.diff(read_run(SAVE).bands.energies) < -1).any()
    x("degauss=0.02").succeeded()
    assert np.loadtxt("x.pdos_tot")[:, 1].sum() * 0.1 == pytest.approx(18, abs=0.02)


@pytest.mark.parametrize(
    ("system", "file", "convert"),
    [
        (SI_US, "Si.van", as_vanderbilt),
        (SI_US, "Si.RRKJ3", as_rrkj3),
        (SI, "Si.old", as_semilocal),
        (SI, "Si.bhs", None),
        (H2, "H_US.van", None),
        (H2, "HUSPBE.RRKJ3", None),
    ],
)
def test_old_formats_against_projwfc(system, file, convert, command, tmp_path_factory):
    peer, expected = tmp_path_factory.mktemp("peer"), tmp_path_factory.mktemp("expected")
    ((label, upf),) = system.species.items()
    if convert:
        (peer / "pseudo").mkdir()
        (peer / "pseudo" / file).write_text(convert((DATA / "pseudo" / upf).read_text()))
    pw(replace(system, species={label: file}, electrons="conv_thr=1d-3").text(), peer)
    shutil.copytree(peer / "out", "out")
    run("projwfc.x", f"&PROJWFC prefix='x', outdir='out', {FULL}, filproj='' /\n", peer, "job")
    shutil.move(peer / "job.out", expected / "stdout")
    for path in [*peer.glob("*.pdos_*"), peer / SAVE / "atomic_proj.xml"]:
        shutil.move(path, expected)
    assert_same_output(Path(), command("-in", peer / "job.in").succeeded().out, expected)


def test_gth_orbitals_span_the_valence_bands(x):
    Path("pseudo").mkdir()
    Path("pseudo/Si.gth").write_text(SILICON_GTH)
    pw(replace(SI, species={"Si": "Si.gth"}).text())
    assert 0 < float(re.search(r"Spilling Parameter: *(\S+)", x().succeeded().out)[1]) < 0.015


def test_the_advice_for_an_unknown_format_works(x):
    """UPF in QE's XML schema is one that pw.x reads and we do not."""
    pw(SI.text())
    expected, upf = charges(x().succeeded().out), SAVE / "Si.nc.UPF"
    run(["upfconv.x", "-x", upf.name], "", SAVE, "convert")
    shutil.move(SAVE / "Si.nc.xml", upf)
    x().refused("upfconv.x -u")
    run(["upfconv.x", "-u", upf.name], "", SAVE, "convert")
    shutil.move(next(SAVE.glob("*.UPF2")), upf)
    np.testing.assert_allclose(charges(x().succeeded().out), expected, atol=1e-4)


def test_operations_that_swap_the_spins(x):
    """An altermagnet of the rutile type, in which the two spins have different bands, against a run without them."""
    ligands = "H 0.32 0.32 0; H -0.32 -0.32 0; H 0.82 0.18 0.5; H 0.18 0.82 0.5"
    settings = f"ibrav=6, celldm(1)=8, celldm(3)=0.62, ecutwfc=16, ecutrho=110, nbnd=12, {COLD}"
    species = {"O1": "O.us.UPF", "O2": "O.us.UPF", "H": "H.nc.UPF"}
    magnet = System("x", settings, species, f"O1 0 0 0; O2 0.5 0.5 0.5; {ligands}", "3 3 1 0 0 0")
    pw(replace(magnet, electrons="conv_thr=1d-11").text(extra="nspin=2, starting_magnetization=0.6,-0.6"))
    plain = replace(magnet, atoms=magnet.atoms.replace("O2", "O1"), kpoints="1 1 1 0 0 0", electrons="conv_thr=10")
    pw(plain.text(), Path("plain"))
    bands = read_run(SAVE).bands
    assert np.abs(bands.energies[0] - bands.energies[1]).max() > 0.02

    def results():
        found = [charges(x("lsym=.true.", "&PAOFLOW grow_basis=.false. /").succeeded().out)]
        found += [np.loadtxt(path) for path in sorted(Path().glob("x.pdos_*"))]
        found += [qe_paoflow.load_model("x_model.h5").hamiltonian(GENERAL_K)]
        bonding = qe_paoflow.analyse_bonds(SAVE, centres="O1: p", step=0.2)
        found += [bonding.populations.lowdin.values, [centre.centre for centre in bonding.centres]]
        out = x("diag_basis=.true.").succeeded().out
        found += [np.array(" ".join(re.findall(r"eigenvalues:\n(.*)", out)).split(), float)]
        for kind in ("tetrahedra_lin", "smearing"):
            with edited(SAVE) as root:
                put(root, "output/band_structure/occupations_kind", kind)
            x().succeeded()
            found += [np.loadtxt(path) for path in sorted(Path().glob("x.pdos_*"))]
        return found

    expected = results()
    with_spin_flips(SAVE, Path("plain") / SAVE)
    flipped = read_run(SAVE)
    assert flipped.swaps_spins and len(flipped.bands.kpoints) < len(bands.kpoints)
    assert float(re.search(r"polarization = *(\S+),", x().out)[1]) > 0.1
    for ours, theirs in zip(results(), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-2, atol=2e-3)
