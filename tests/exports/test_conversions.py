"""Our paths as pymatgen sees them."""

from pathlib import Path

import numpy as np
import pytest

import qe_paoflow as qp
from qe_paoflow.support.units import BOHR

pytestmark = [pytest.mark.extras, pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")]


def test_a_break_between_two_points_of_one_name_stays_a_break(model, case):
    corners = ["0.5 0.5 0.5 10 !L", "0 0 0 10 !G", "0.5 0 0.5 1 !X", "0 0.5 0.5 10 !X", "0 0 0 1 !G"]
    Path("path.in").write_text("\n".join(["K_POINTS crystal_b", "5", *corners, ""]))
    si = model("si_small")
    theirs = qp.to_pymatgen(qp.band_structure(si, "path.in"))
    length = (3**0.5 / 2 + 2) * 2 * np.pi / (si.structure.alat * BOHR)
    # Its own reading of the points and labels must agree too.
    for bands in (theirs, type(theirs).from_dict(theirs.as_dict())):
        assert [branch["name"] for branch in bands.branches] == ["L-\\Gamma", "\\Gamma-X", "X'-\\Gamma"]
        assert bands.distance[-1] == pytest.approx(length)
