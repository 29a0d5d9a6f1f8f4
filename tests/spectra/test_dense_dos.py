"""The DOS on a dense grid."""

import tracemalloc

import numpy as np
import pytest
from drawings import table

import qe_paoflow
from qe_paoflow.model import bands
from qe_paoflow.spectra.dos import dense
from qe_paoflow.spectra.dos.curves import DosRequest, model_density

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


@pytest.mark.parametrize(("width", "step"), [(0.002, 0.02), (0.05, 0.0004)])
def test_no_electron_falls_between_the_steps(width, step, model, command):
    qe_paoflow.save_model(si := model("si"), "si_model.h5")
    command("dos", "si", "--width", width, "--step", step, "--grid", 3, 3, 3, "--plot", "dos.svg").succeeded()
    energies, total = np.loadtxt("si.dos", usecols=(0, 1)).T
    assert step * total[energies < si.fermi_energy + 0.25].sum() == pytest.approx(8, rel=2e-3)
    np.testing.assert_allclose(np.diff(energies), step, rtol=1e-3)


def test_a_large_plane_is_done_in_blocks_with_progress(model, monkeypatch):
    si, shown = model("si_upf_v1"), []
    whole = qe_paoflow.dense_dos(si, (1, 50, 50))
    for module in (dense, bands):
        monkeypatch.setattr(module, "CHUNK", 2**14)
    tracemalloc.start()
    dos = model_density(si, DosRequest(grid=(1, 50, 50), progress=shown.append), each_orbital=True)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(dos.columns[:, :, 0], whole.columns[:, :, 0], atol=1e-9)
    assert len(shown) > 5 and shown == sorted(shown) and shown[-1] == 1
    assert peak < 2 * 50 * 50 * 16 * len(si.interpolator.orbitals) ** 2  # the plane's matrices and eigenvectors


@pytest.mark.parametrize("plain", [False, True])
def test_the_orbitals_of_a_grown_basis_hold_the_electrons_of_projwfc(plain, projections, command):
    run = projections("si")
    grown = qe_paoflow.build_hamiltonian(run, window=7)
    orbitals = grown.bands(plain).orbitals
    assert len(orbitals) > len(run.orbitals)
    qe_paoflow.save_model(grown, "si_model.h5")
    arguments = "--grid", *grown.grid.shape, "--width", 0.02, "--dpi", 30, "--data", "drawn.txt"
    command("dos", "si", *arguments, *["--plain"] * plain).succeeded()
    rows, drawn = np.loadtxt("si.dos"), table("drawn.txt")
    electrons = 0.01 * rows[rows[:, 0] < grown.fermi_energy + 0.2, 2:].sum(axis=0)
    charges = np.einsum("skon,skn->o", run.weights, run.run.bands.charges)
    for l, letter in enumerate("sp"):
        expected = charges[[o.l == l for o in run.orbitals]].sum()
        assert electrons[[o.l == l for o in orbitals]].sum() == pytest.approx(expected, abs=0.01)
        assert 0.01 * drawn[f"PDOS: Si {letter}"][drawn["E-EF (eV)"] < 0.2].sum() == pytest.approx(expected, abs=0.01)
    assert not electrons[[o.shell.islower() for o in orbitals]].any()
