"""The DOS on a dense grid."""

import tracemalloc

import numpy as np
import pytest

import qe_paoflow
from qe_paoflow.model import tight_binding
from qe_paoflow.spectra import dense_dos
from qe_paoflow.spectra.densities import DosRequest, model_density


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
    for module in (dense_dos, tight_binding):
        monkeypatch.setattr(module, "CHUNK", 2**14)
    tracemalloc.start()
    with pytest.warns(qe_paoflow.Notice, match="too coarse"):
        dos = model_density(si, DosRequest(grid=(1, 50, 50), progress=shown.append), each_orbital=True)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(dos.columns[:, :, 0], whole.columns[:, :, 0], atol=1e-9)
    assert len(shown) > 5 and shown == sorted(shown) and shown[-1] == 1
    assert peak < 2 * 50 * 50 * 16 * len(si.interpolator.orbitals) ** 2  # the plane's matrices and eigenvectors
