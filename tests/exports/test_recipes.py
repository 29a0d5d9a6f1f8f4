"""The recipes of the manual, with the real programs."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pseudos
import pytest
from cases import DATA, GENERAL_K, blocks
from espresso import COLD, System, run_pw

import qe_paoflow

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


def test_the_recipes_for_a_layer_on_germanene(job):
    pseudos.make(["Ge.rel-nc"], Path("ld1"), Path("ld1"))
    run_pw(GERMANENE.text(), Path(), "pw", [Path("ld1")])
    job("germanene", "", "filham='layer', write_tb=.true., grow_basis=.false.").succeeded()
    found = {}
    exec("\n".join(blocks("recipes.md", "python")), found)
    assert found["z2"] == 1 and "NumOccupied = 8" in Path("wt.in").read_text()

    model = found["model"]
    bands = model.eigenvalues(GENERAL_K)[0]
    np.testing.assert_allclose([found["bulk"].eigh(k) for k in GENERAL_K], bands, atol=1e-3)
    line = model.eigenvalues([(k, 0.3, 0) for k in np.linspace(0, 1, 400)])[0]
    for energy in model.fermi_energy + np.array([-2.0, -0.8, 0.0, 0.9]):
        rising = np.sum((line[:-1] < energy) & (line[1:] > energy))
        assert found["transmission"](energy, k=(0, 0.3, 0)) == pytest.approx(rising, abs=0.01)

    wannierberri = found["wannierberri"]
    for name in ("system", "from_tb", "from_hr"):
        energies = wannierberri.evaluate_k(found[name], k=GENERAL_K[0], quantities=["energy"])
        np.testing.assert_allclose(energies, bands[0], atol=3e-4)
    np.testing.assert_allclose(*(found[name].get_R_mat("AA") for name in ("system", "from_tb")), atol=1e-6)


def test_a_barrier_on_one_site_of_a_chain_has_the_textbooks_transmission(case):
    """T = 1 / (1 + (V / 2t sin k)²), at E = -2t cos k."""
    chain = qe_paoflow.model_from_hoppings(np.diag([2, 15, 15]), [[0, 0, 0]], {(1, 0, 0): [[-1]]}, 1)
    qe_paoflow.write_wannier90(chain, "layer")
    Path("layer_centres.xyz").write_text("1\n\nX 0 0 0\n")  # with no atom, which would be named X as the centre is
    exec(next(block for block in blocks("recipes.md", "python") if "sisl" in block), found := {})
    for k in (0.7, 1.9):
        expected = 1 / (1 + (0.8 / (2 * np.sin(k))) ** 2)
        assert found["transmission"](-2 * np.cos(k), barrier=0.8) == pytest.approx(expected, abs=1e-4)
