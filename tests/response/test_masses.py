"""Effective masses: of lattice models, of silicon, of doped cells and of unfolded bands."""

import json
from pathlib import Path

import numpy as np
import pytest
from check_masses import DIAMOND, masses_beside_pw
from espresso import System
from lattices import DIRAC_SLOPE, A, honeycomb, two_bands
from scipy import constants
from supercells import repeated_model

import qe_paoflow
from qe_paoflow.response.masses.compute import DOUBTFUL

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
UNIT = constants.hbar**2 / (constants.m_e * constants.e * 1e-20)  # ħ²/m_e in eV Å²
DIRAC_MASS = 0.5 * UNIT / DIRAC_SLOPE**2  # Δ / v²


def test_masses_of_a_gapped_dirac_cone_and_of_none():
    masses = qe_paoflow.effective_masses(honeycomb(mass=0.5))
    assert [mass.edge for mass in masses] == ["valence", "conduction"]
    for mass in masses:
        np.testing.assert_allclose(mass.tensor, np.diag([DIRAC_MASS, DIRAC_MASS, 0]), atol=1e-5 * DIRAC_MASS)
    with pytest.warns(qe_paoflow.Notice, match="Dirac point"):
        assert qe_paoflow.effective_masses(honeycomb()) == []


def test_a_layer_s_tensor_has_no_entry_across_the_vacuum(command):
    qe_paoflow.save_model(honeycomb(mass=0.5), "layer_model.h5")
    lines = command("response", "layer", "masses", "--json", "x.json").succeeded().out.splitlines()
    assert [line.split() for line in lines[-2:]] == [
        ["tensor", "x", f"{DIRAC_MASS:.4f}", "0.0000"],
        ["y", "0.0000", f"{DIRAC_MASS:.4f}"],
    ]
    electrons = json.loads(Path("x.json").read_text())["masses"]["bands"][-1]
    np.testing.assert_allclose(electrons["tensor_m_e"], DIRAC_MASS * np.eye(2), atol=1e-5)


def test_masses_of_silicon_and_their_uncertainty(model, command):
    """pw.x's own curvatures at the conduction minimum of this run give 0.947 and 0.190."""
    *holes, electrons = qe_paoflow.effective_masses(model("si"))
    truth = np.array([0.947, 0.190, 0.190])
    np.testing.assert_allclose(electrons.masses, truth, rtol=0.03)
    assert (np.abs(electrons.masses - truth) < 2 * electrons.uncertainties).all()
    assert (electrons.uncertainties < DOUBTFUL * truth).all()  # so that these good masses cause no warning
    valley = electrons.extremum.k @ model("si").structure.reciprocal
    assert abs(electrons.directions[0] @ valley) == pytest.approx(np.linalg.norm(valley), rel=1e-3)
    assert [hole.tensor for hole in holes] == [None] * 3 and all(hole.masses.min() > 0.05 for hole in holes)
    qe_paoflow.save_model(model("si"), "si_model.h5")
    words = command("response", "si", "masses").succeeded().words
    assert f"{electrons.masses[0]:.4f} along" in words and "warped" in words


@pytest.mark.live
def test_masses_from_a_run_without_empty_bands_name_nbnd_and_cover_pw_x_s(tmp_path):
    silicon = System("si", "ibrav=2, celldm(1)=10.2, ecutwfc=16", {"Si": "Si.nc.UPF"}, DIAMOND, "8 8 8 0 0 0")
    with pytest.warns(qe_paoflow.Notice) as caught:
        masses, true_masses = masses_beside_pw(silicon, tmp_path)
    assert any("nbnd" in str(one.message) and "valence masses" in str(one.message) for one in caught)
    for mass, truth in zip(masses, true_masses, strict=True):
        assert (np.abs(mass.masses - truth) < 2 * mass.uncertainties).all()


@pytest.mark.parametrize("electrons", [2.01, 1.95])
def test_a_doped_cell_has_the_masses_of_its_gap(electrons):
    """m = ħ² / 2 t a², with t = 0.5 for the holes and 1 for the electrons."""
    model = two_bands(1.0, electrons)
    assert qe_paoflow.band_edges(model).valence is None
    for mass, hopping in zip(qe_paoflow.effective_masses(model), (0.5, 1.0), strict=True):
        np.testing.assert_allclose(mass.tensor, UNIT / (2 * hopping * A**2) * np.eye(3), atol=1e-5)
    with pytest.raises(qe_paoflow.InputError, match="metal"):
        qe_paoflow.effective_masses(two_bands(1.0, 3))


def test_unfolding_parts_the_valleys_that_a_supercell_folds_together_and_passes_over_a_defect():
    """In 3x3 cells K and K' both fall on Γ. The defect's level lies in the gap, and is the supercell's own edge."""
    supercell = repeated_model(honeycomb(mass=0.5), np.diag([3, 3, 1]))
    for mass in qe_paoflow.effective_masses(supercell, unfold=(3, 3, 1)):
        np.testing.assert_allclose(mass.masses, DIRAC_MASS, rtol=0.02)
        np.testing.assert_allclose(np.abs(mass.extremum.k), [1 / 3, 1 / 3, 0], atol=1e-3)

    supercell = repeated_model(two_bands(6.0, dimensions=2), np.diag([4, 4, 1]))
    hoppings = dict(zip(map(tuple, supercell.hoppings.vectors.tolist()), supercell.hoppings.terms[0], strict=True))
    hoppings[0, 0, 0][1, 1] -= 8
    cell = supercell.structure.cell_angstrom
    defective = qe_paoflow.model_from_hoppings(cell, supercell.sites_angstrom, hoppings, 32)
    assert qe_paoflow.effective_masses(defective)[-1].extremum.band == 16
    # The next state at Γ holds most of the weight of the host's conduction minimum.
    step = 0.01  # 1/Å
    energies = defective.eigenvalues([[0, 0, 0], [step * 4 * A / (2 * np.pi), 0, 0]])[0, :, 17]
    host = qe_paoflow.effective_masses(defective, unfold=(4, 4, 1))[-1]
    assert host.extremum.energy == pytest.approx(energies[0])
    np.testing.assert_allclose(host.masses, UNIT * step**2 / (2 * (energies[1] - energies[0])), rtol=0.01)
