"""The recipes of the manual, with the real programs."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pseudos
import pytest
from cases import DATA, GENERAL_K, blocks
from espresso import COLD, System, run_pw

pytestmark = [pytest.mark.extras, pytest.mark.filterwarnings("ignore")]
GERMANENE = System(
    "germanene",
    "ibrav=4, celldm(1)=7.55, celldm(3)=2.4, ecutwfc=12, noncolin=.true., lspinorb=.true., nbnd=20",
    {"Ge": "Ge.rel-nc.UPF"},
    "Ge 0.3333333333 0.6666666667 0.033; Ge 0.6666666667 0.3333333333 -0.033",
    "6 6 1 0 0 0",
    electrons="conv_thr=1d-7",
)
IRON = f"ibrav=3, celldm(1)=5.42, ecutwfc=24, ecutrho=160, {COLD}, starting_magnetization(1)=0.5"


def first_neighbours(script):
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return np.array(re.findall(r"J_iso: +(\S+)", Path("TB2J_results/exchange.out").read_text())[:8], float)


def test_tb2j_finds_the_same_ferromagnet_from_collinear_spin_and_from_spinors(job):
    """Spin-orbit coupling hardly changes iron's exchange. The grid is too coarse for its converged value."""
    runs = [("us", "nspin=2, nbnd=12", ""), ("rel-us", "noncolin=.true., lspinorb=.true., nbnd=24", "write_tb=.true.")]
    constants = []
    for (kind, spin, variables), recipe in zip(runs, blocks("recipes.md", "bash"), strict=True):
        iron = System("fe", f"{IRON}, {spin}", {"Fe": f"Fe.{kind}.UPF"}, "Fe 0 0 0", "6 6 6 0 0 0", "", "conv_thr=1d-6")
        run_pw(iron.text(), Path(), "pw", [DATA / "pseudo"])
        job("fe", "", variables).succeeded()
        constants.append(first_neighbours(recipe))
    collinear, spinors = constants
    assert len(collinear) == 8 and np.ptp(collinear) < 0.01 and 5 < collinear[0] < 40
    np.testing.assert_allclose(spinors, collinear, rtol=0.05)


def test_germanene_is_a_quantum_spin_hall_insulator_with_edge_states(job):
    pseudos.make(["Ge.rel-nc"], Path("ld1"), Path("ld1"))
    run_pw(GERMANENE.text(), Path(), "pw", [Path("ld1")])
    job("germanene", "", "filham='layer', write_tb=.true., grow_basis=.false.").succeeded()
    found = {}
    exec("\n".join(blocks("recipes.md", "python")), found)
    assert found["z2"] == 1 and found["chern"] == pytest.approx(0, abs=1e-6)

    model = found["model"]
    bands = model.eigenvalues(GENERAL_K)[0]
    np.testing.assert_allclose([found["bulk"].eigh(k) for k in GENERAL_K], bands, atol=1e-3)
    line = model.eigenvalues([(0.5, k, 0) for k in np.linspace(0, 1, 40)])[0]
    at_the_boundary = found["ribbon_bands"][-1]
    assert np.sum((at_the_boundary > line[:, 7].max() + 0.05) & (at_the_boundary < line[:, 8].min() - 0.05)) >= 4

    wannierberri = found["wannierberri"]
    for name in ("system", "from_tb", "from_hr"):
        energies = wannierberri.evaluate_k(found[name], k=GENERAL_K[0], quantities=["energy"])
        np.testing.assert_allclose(energies, bands[0], atol=3e-4)
    np.testing.assert_allclose(*(found[name].get_R_mat("AA") for name in ("system", "from_tb")), atol=1e-6)
