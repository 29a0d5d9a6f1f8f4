"""The recipes of the manual, with the real programs."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, GENERAL_K, blocks
from espresso import System, run_pw

pytestmark = [pytest.mark.extras, pytest.mark.filterwarnings("ignore")]
SILICENE = System(
    "silicene",
    "ibrav=4, celldm(1)=7.25, celldm(3)=2.6, ecutwfc=10, noncolin=.true., lspinorb=.true., nbnd=20",
    {"Si": "Si.rel-nc.UPF"},
    "Si 0.3333333333 0.6666666667 0.025; Si 0.6666666667 0.3333333333 -0.025",
    "6 6 1 0 0 0",
    electrons="conv_thr=1d-8",
)


def first_neighbours(script):
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return np.array(re.findall(r"J_iso: +(\S+)", Path("TB2J_results/exchange.out").read_text())[:8], float)


@pytest.mark.parametrize(("name", "recipe", "variables"), [("fe_lsda", 0, ""), ("fe_soc", 1, "write_tb=.true.")])
def test_tb2j_finds_iron_ferromagnetic(name, recipe, variables, job):
    """Converged, J1 is 10 to 20 meV. These runs have very coarse grids."""
    job(name, "", f"filham='fe', {variables}").succeeded()
    constants = first_neighbours(blocks("recipes.md", "bash")[recipe])
    assert len(constants) == 8 and np.ptp(constants) < 0.01 and 5 < constants[0] < 40


def test_silicene_is_a_quantum_spin_hall_insulator_with_edge_states(job):
    run_pw(SILICENE.text(), Path(), "pw", [DATA / "pseudo"])
    job("silicene", "", "filham='layer', write_tb=.true., grow_basis=.false.").succeeded()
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
