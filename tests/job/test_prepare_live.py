"""`prepare --run` with pw.x, on each kind of run. pw.x itself says whether the new run is of the same system."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, snapshot
from espresso import System, run_pw, with_hubbard
from make_reference_data import iron, silicon

from qe_paoflow.espresso.save_folder import read_run

pytestmark = pytest.mark.live


def ordinary(system, calculation="scf", more=""):
    """Return an input with pw.x's default accuracy of the empty bands, and `more` namelists."""
    text = system.text(calculation).replace(" diago_full_acc=.true.,", "")
    return text.replace("ATOMIC_SPECIES", f"{more}ATOMIC_SPECIES")


@pytest.fixture
def prepared(command):
    """prepared(text, *options) runs pw.x on the text and then `prepare --run`. It gives the JSON and both runs."""

    def run(text, *options):
        run_pw(text, Path(), "scf", [DATA / "pseudo"])
        before = snapshot("out")
        command("prepare", "scf.in", "--run", "pw.x", "--json", "done.json", *options).succeeded()
        assert snapshot("out") == before
        results = json.loads(Path("done.json").read_text())
        return results, read_run(next(Path("out").glob("*.save"))), read_run(Path(results["save_folder"]))

    return run


def assert_same_levels_at_gamma(old, new, tolerance=2e-3):
    filled = round(old.bands.electrons / old.spin.degeneracy / old.spin.channels) - 2
    assert not old.bands.kpoints[0].any() and not new.bands.kpoints[0].any()
    np.testing.assert_allclose(new.bands.energies[:, 0, :filled], old.bands.energies[:, 0, :filled], atol=tolerance)


@pytest.mark.parametrize("lattice", ["celldm(1)=10.5", "A=5.55"])
def test_a_relaxed_cell_is_written_as_it_ended(lattice, prepared):
    system = silicon("si", "nc", "ecutwfc=10")
    system = replace(system, settings=f"ibrav=2, {lattice}, ecutwfc=10", atoms="Si 0 0 0; Si 0.26 0.26 0.26")
    text = ordinary(replace(system, electrons="conv_thr=1d-7"), "vc-relax", "&IONS /\n&CELL press_conv_thr=5 /\n")
    _, relaxed, new = prepared(text, "--grid", 2, 2, 2)
    assert_same_levels_at_gamma(relaxed, new)
    # An nscf run reads the structure from the save folder. An scf run shows what the input itself says.
    text = Path("si.nscf.in").read_text().replace("'nscf'", "'scf'").replace("out_nscf", "again")
    run_pw(text, Path(), "again", [])
    written = read_run(Path("again/si.save")).structure
    np.testing.assert_allclose(written.cell, relaxed.structure.cell, atol=1e-6)
    np.testing.assert_allclose(written.positions, relaxed.structure.positions, atol=1e-6)


def test_a_magnet_with_hubbard_u_keeps_its_state(prepared):
    system = iron("fe", "us", "nspin=2, occupations='smearing', degauss=0.02", "2 2 2 0 0 0")
    system = replace(system, electrons="conv_thr=1d-8")
    system = with_hubbard(system, "Fe-3d", 3)
    _, old, new = prepared(ordinary(system), "--grid", 3, 3, 3)
    assert_same_levels_at_gamma(old, new, 5e-3)
    assert Path("fe_up_hr.dat").exists() and Path("fe_dn_hr.dat").exists()


def test_spinors_get_twice_the_bands(prepared):
    system = silicon("si", "rel-nc", "ecutwfc=10, noncolin=.true., lspinorb=.true.")
    results, old, new = prepared(ordinary(system), "--grid", 3, 3, 3)
    assert_same_levels_at_gamma(old, new)
    assert new.bands.reach > results["conduction_minimum"]["energy_eV"] + 4


def test_a_hybrid_functional_gets_an_scf_run_with_the_same_exchange(prepared):
    system = silicon("si", "nc", "ecutwfc=8, input_dft='pbe0', nqx1=1, nqx2=1, nqx3=1", "1 1 1 0 0 0")
    results, _, new = prepared(ordinary(replace(system, electrons="conv_thr=1d-5")), "--grid", 2, 2, 2)
    assert new.hybrid and new.calculation == "scf" and new.bands.grid.shape == (2, 2, 2)
    assert "nscf" not in json.dumps(results["warnings"])


@pytest.mark.parametrize("occupations", ["fixed", "from_input"])
def test_a_molecule_stays_at_gamma(occupations, prepared):
    settings = f"ibrav=1, celldm(1)=12, ecutwfc=12, occupations='{occupations}', nbnd=1"
    cards = "OCCUPATIONS\n2.0" if occupations == "from_input" else ""
    results, old, new = prepared(
        ordinary(System("h2", settings, {"H": "H.nc.UPF"}, "H 0 0 0; H 0 0 0.12", "gamma", cards))
    )
    assert "K_POINTS gamma" in Path("h2.nscf.in").read_text() and results["advice"] is None
    assert new.bands.energies[0, 0, 0] == pytest.approx(old.bands.energies[0, 0, 0], abs=2e-3)


def test_a_crystal_at_gamma_gets_a_grid(prepared):
    _, old, new = prepared(ordinary(silicon("si", "nc", "ecutwfc=10", "gamma")), "--grid", 3, 3, 3)
    assert_same_levels_at_gamma(old, new)


def test_pw_keeps_the_listed_grid_of_a_crystal_less_symmetric_than_its_lattice(command):
    system = replace(silicon("si", "nc", "ecutwfc=8"), atoms="Si 0 0 0; Si 0.26 0.25 0.25")
    run_pw(ordinary(system), Path(), "scf", [DATA / "pseudo"])
    command("prepare", "scf.in", "--for", "epw", "--grid", 3, 3, 3, "--nbnd", 6).succeeded()
    run_pw(Path("si.nscf.in").read_text(), Path(), "nscf", [])
    expected = np.indices((3, 3, 3)).reshape(3, -1).T / 3
    np.testing.assert_allclose(read_run(Path("out_nscf/si.save")).bands.kpoints, expected, atol=1e-8)
