"""The files for other tight-binding codes, read back without the package."""

from pathlib import Path

import numpy as np
import pytest
from cases import GENERAL_K
from hr_reader import hr_bands
from tb_reader import tb_velocities

import qe_paoflow
from qe_paoflow.support.units import BOHR

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


@pytest.mark.parametrize(
    ("name", "files"),
    [("si_us_shifted", ["tb"]), ("fe_lsda", ["tb_up", "tb_dn"]), ("fe_soc", ["tb"]), ("water_gamma", ["tb"])],
)
def test_the_simplest_reader_gets_the_bands(name, files, job, model):
    words = job(name, "", "filham='tb'").succeeded().words
    for stem, bands in zip(files, model(name).eigenvalues(GENERAL_K), strict=True):
        np.testing.assert_allclose(hr_bands(f"{stem}_hr.dat", GENERAL_K), bands, atol=1e-4)
        assert Path(f"{stem}_centres.xyz").read_text().count("\nX ") == bands.shape[1]
        assert f"num_wann = {bands.shape[1]}\n" in Path(f"{stem}.win").read_text()
    assert all(phrase in words for phrase in ("Kept:", "Trusted window:", "Largest deviation:", "Estimated error:"))


def test_the_printed_settings_repeat_the_file(job):
    out = job("si_small", "", "").succeeded().out
    first = np.loadtxt("si_small_hr.dat", skiprows=20)
    job("si_small", "", out.split("To repeat it:")[1].split("\n")[0]).succeeded()
    np.testing.assert_allclose(np.loadtxt("si_small_hr.dat", skiprows=20), first, atol=2e-6)


def test_hoppings_have_the_signs_of_slater_and_koster(projections):
    si = qe_paoflow.build_hamiltonian(projections("si"), grow_basis=False)
    assert [orbital.name for orbital in si.orbitals[:4]] == ["s", "pz", "px", "py"]
    bond = np.sign(si.structure.positions[1] - si.structure.positions[0])[[2, 0, 1]] / np.sqrt(3)
    h = si.hoppings.terms[0, ~si.hoppings.vectors.any(axis=1)][0, :4, 4:].real
    assert h[0, 0] < -1  # ssσ
    assert h[0, 1:] @ bond > 1 and bond @ h[1:, 0] < -1  # spσ
    assert bond @ h[1:, 1:] @ bond > 1  # ppσ


def test_spinors_alternate_and_spin_orbit_coupling_has_its_sign(model):
    """On site, λ L·S has ⟨px ↑|H|py ↑⟩ = -iλ/2 with λ > 0."""
    si = model("si_soc_paw")
    assert [orbital.name for orbital in si.orbitals[3:7]] == ["pz down", "px up", "px down", "py up"]
    assert -0.05 < si.hoppings.terms[0, ~si.hoppings.vectors.any(axis=1)][0, 4, 6].imag < -0.005


def test_a_path_gets_bands_and_a_word_in_place_of_h_of_r(job, projections):
    words = job("si_path", "", "").succeeded().words
    assert "No _hr.dat is written" in words and not list(Path().glob("*_hr.dat"))
    bands = np.loadtxt("si_path.bands.gnu")[:, 1].reshape(-1, 13).T
    np.testing.assert_allclose(bands[:, :4], projections("si_path").energies[0, :, :4], atol=1e-3)


@pytest.mark.parametrize(("name", "stems"), [("si_us_shifted", ["tb"]), ("fe_lsda", ["tb_up", "tb_dn"])])
def test_the_simplest_reader_gets_the_velocities(name, stems, job):
    words = job(name, "", "filham='tb', write_tb=.true., hopping_cutoff=0.02").succeeded().words
    model = qe_paoflow.load_model("tb_model.h5")
    for stem, bands, velocities in zip(stems, model.eigenvalues(GENERAL_K), model.velocities(GENERAL_K), strict=True):
        energies, found = tb_velocities(f"{stem}_tb.dat", GENERAL_K)
        np.testing.assert_allclose(energies, bands, atol=1e-5)
        np.testing.assert_allclose(np.abs(found), np.abs(velocities) * BOHR, atol=2e-3)
    assert f"{model.spreads[0].sum() * BOHR**2:.4f}" in words and "spreads" in words


def test_an_earlier_tb_file_is_set_aside_and_never_lost(job, model):
    job("si_small", "", "write_tb=.true.").succeeded()
    first = Path("si_small_tb.dat").read_bytes()
    job("si_small", "", "scheme='smooth', kappa=-50").refused("kappa")
    assert Path("si_small_tb.dat").read_bytes() == first
    assert "si_small_tb.dat.old" in job("si_small", "", "").succeeded().words
    Path("si_small_tb.dat").write_text("another")
    qe_paoflow.write_wannier90(model("si_small"), "si_small")
    assert not Path("si_small_tb.dat").exists()
    assert [Path(f"si_small_tb.dat.old{n}").read_bytes() for n in ("", 1)] == [first, b"another"]
