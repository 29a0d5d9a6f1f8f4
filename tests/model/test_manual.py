"""The examples of docs/models.md."""

import numpy as np
import pytest
from cases import blocks

import qe_paoflow


@pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
def test_the_examples_on_silicon(model, case):
    si = model("si")
    qe_paoflow.save_model(si, "si_model.h5")
    qe_paoflow.write_wannier90(si, "si")
    names = {}
    exec("\n".join(blocks("models.md", "python")[:-1]), names)  # the last is of a large cell
    assert names["p_weights"][0, 0, 0] < 1e-6 and names["p_weights"][0, 0, 1:4].min() > 0.9  # Γ1 and Γ25'
    assert qe_paoflow.band_edges(names["opened"]).gap == pytest.approx(1.17)
    assert names["split"].edges.gap == pytest.approx(si.edges.gap - 0.1, abs=2e-3)
    assert names["chain"].edges.gap == pytest.approx(0.8)
    np.testing.assert_allclose(names["levels"], si.eigenvalues([0.5, 0, 0.5])[0, 0], atol=1e-4)
