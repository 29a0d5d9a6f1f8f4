"""Our files open while the user has them open too."""

import shutil

import h5py
import numpy as np
import pytest
from cases import ROOT

import qe_paoflow


@pytest.mark.parametrize("flags", [{"mode": "r"}, {"mode": "r+"}, {"mode": "r", "locking": False}], ids=str)
def test_a_file_that_h5py_has_open(flags, tmp_path):
    model = shutil.copy(ROOT / "tests/formats/model_2.h5", tmp_path)
    projections = shutil.copy(ROOT / "tests/formats/projections_2.h5", tmp_path)
    with h5py.File(model, **flags) as first, h5py.File(projections, **flags) as second:
        np.testing.assert_array_equal(qe_paoflow.load_model(model).structure.cell, first["structure/cell"])
        np.testing.assert_array_equal(
            qe_paoflow.load_projections(projections).run.structure.cell, second["structure/cell"]
        )
