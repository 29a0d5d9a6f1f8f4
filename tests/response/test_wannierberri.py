"""Every integral beside WannierBerri's, on the same k-points."""

from dataclasses import replace

import numpy as np
import pytest
from cases import GENERAL_K
from scipy import constants

import qe_paoflow
from qe_paoflow import compute_response
from qe_paoflow.response.operators import atomic_angular_momentum

pytestmark = [pytest.mark.extras, pytest.mark.filterwarnings("ignore")]
GRID = (3, 4, 5)
QUIET = {"save_mode": "", "print_comment": False}
KT = 1500 * constants.k / constants.e


@pytest.fixture
def magnet(with_operators, tmp_path, monkeypatch):
    """Iron with spin-orbit coupling, without its symmetry, so that both codes visit the very same points.

    A field and a twist of the hoppings take away every degeneracy, and leave no component zero.
    """
    monkeypatch.chdir(tmp_path)
    model = with_operators("fe_soc")
    series = model.hoppings
    noise = np.random.default_rng(0).normal(size=(2, *series.terms.shape[2:]))
    terms = series.terms * np.exp(1j * series.vectors @ (0.11, 0.23, 0.37))[:, None, None]
    field = 0.1 * (noise[0] + 1j * noise[1])
    terms[0, ~series.vectors.any(axis=1)] += field + field.conj().T
    changed = model.with_hamiltonian(qe_paoflow.LatticeSum(series.vectors, terms))
    return replace(changed, accuracy=replace(changed.accuracy, trusted=changed.fermi_energy + 8))


def integrate(system, module, name, **settings):
    """Return the result of one of WannierBerri's calculators on GRID."""
    import wannierberri

    calculator = getattr(getattr(wannierberri.calculators, module), name)(**settings, **QUIET)
    grid = wannierberri.Grid(system, NKdiv=1, NKFFT=GRID)
    return wannierberri.run(system, grid, {"x": calculator}, parallel=False).results["x"].data


def assert_equal(ours, theirs):
    assert np.abs(theirs).max() > 0
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6 * np.abs(theirs).max())


@pytest.mark.parametrize("temperature", [0, 1500])
def test_the_absorptive_part_of_the_optical_conductivity(magnet, temperature):
    """Its other part has Lorentzian lines there. Ours has a Drude term too, which a tiny τ takes away."""
    ours = compute_response(magnet, "optics", grid=GRID, emax=5, step=0.1, tau=1e-12, temperature=temperature)
    kt = temperature * constants.k / constants.e
    settings = {"Efermi": [magnet.fermi_energy], "omega": ours.points, "kBT": kt, "smr_fixed_width": 0.2}
    theirs = integrate(magnet.to_wannierberri(), "dynamic", "OpticalConductivity", smr_type="Gaussian", **settings)[0]
    sigma = ours.tensors["Re sigma"] + 1j * ours.tensors["Im sigma"]
    assert_equal(*(x + x.conj().swapaxes(1, 2) for x in (sigma, theirs / 100)))


def test_the_hall_conductivities(magnet):
    system = magnet.to_wannierberri()
    ours = compute_response(magnet, "ahc", grid=GRID)
    levels = magnet.fermi_energy + ours.points
    assert_equal(ours.tensors["AHC"][:, [1, 2, 0], [2, 0, 1]], integrate(system, "static", "AHC", Efermi=levels) / 100)

    simple = {"Efermi": levels, "kwargs_formula": {"spin_current_type": "simple"}}
    assert_equal(
        compute_response(magnet, "shc", grid=GRID).tensors["SHC"], integrate(system, "static", "SHC", **simple) / 100
    )

    # With 2 L in the place of σ, its spin Hall conductivity is the orbital one.
    system.set_R_mat("SS", 2 * np.moveaxis(atomic_angular_momentum(magnet), 0, 2), R=[0, 0, 0], reset=True)
    assert_equal(
        compute_response(magnet, "ohc", grid=GRID).tensors["OHC"], integrate(system, "static", "SHC", **simple) / 100
    )


def test_the_berry_curvature(magnet):
    import wannierberri

    system = magnet.to_wannierberri()
    theirs = [
        wannierberri.evaluate_k(system, k=k, quantities=["berry_curvature"])[[2, 6]].sum(axis=0) for k in GENERAL_K
    ]
    assert_equal(compute_response(magnet, "curvature", path=GENERAL_K, bands=[3, 7]).tensors["Omega"], theirs)


def state_values(model, formula):
    """Return the energies [state] from the Fermi level, and WannierBerri's value [state, ...] of a formula in each."""
    import wannierberri
    from wannierberri.calculators.tabulate import Tabulator, TabulatorAll
    from wannierberri.formula import covariant

    system = model.to_wannierberri()
    path = wannierberri.Path(system, k_list=np.indices(GRID).reshape(3, -1).T / GRID)
    table = TabulatorAll({"x": Tabulator(getattr(covariant, formula), **QUIET)}, mode="path")
    results = wannierberri.run(system, path, {"path": table}, parallel=False).results["path"].results
    values = results["x"].data
    return results["Energy"].data.ravel() - model.fermi_energy, values.reshape(-1, *values.shape[2:])


def test_the_thermal_integrals(magnet):
    """WannierBerri rounds each energy to its grid of Fermi levels. So take its terms, and add them up here."""
    from wannierberri import factors

    choices = {"grid": GRID, "temperature": 1500, "emin": -0.2, "emax": 0.2, "step": 0.2}
    ours = compute_response(magnet, "transport", tau=1, **choices)
    per_volume = 1 / np.prod(GRID) / abs(np.linalg.det(magnet.to_wannierberri().real_lattice))
    energies, velocities = state_values(magnet, "VelVel")
    x = energies - ours.points[:, None]
    slope = 1 / (4 * KT * np.cosh(x / (2 * KT)) ** 2)
    first, second, third = (
        factors.factor_ohmic * per_volume * np.tensordot(slope * x**n, velocities, 1) for n in range(3)
    )
    resistivity = np.linalg.inv(first)
    assert_equal(ours.tensors["sigma"], first / 100)
    assert_equal(ours.tensors["Seebeck"], -1e6 * resistivity @ second / 1500)
    assert_equal(ours.tensors["kappa_e"], (third - second @ resistivity @ second) / 1500)

    # σ_ab,c = (e³τ²) ε_ijc Σ (-∂f/∂E) v_a M_bi v_j
    epsilon = np.cross(np.eye(3)[:, None], np.eye(3))
    products = np.tensordot(slope, state_values(magnet, "VelMassVel")[1], 1)
    hall = -factors.factor_hall_classic * per_volume * np.einsum("ijc,rabij->rabc", epsilon, products)
    coefficient = 0.5e6 * np.einsum("dab,rai,rijc,rjb->rdc", epsilon, resistivity, hall, resistivity)
    assert_equal(ours.tensors["Hall coefficient"], coefficient)

    spins = np.tensordot(slope, state_values(magnet, "VelSpin")[1], 1).swapaxes(1, 2) / np.prod(GRID)
    moments = spins * 1e-15 * constants.e / constants.hbar / 10
    assert_equal(compute_response(magnet, "edelstein", tau=1, **choices).tensors["spin Edelstein"], moments)

    curvatures = factors.factor_ahc * per_volume * state_values(magnet, "Omega")[1]
    filled = np.exp(-np.logaddexp(0, x / KT))
    entropy = np.logaddexp(0, -x / KT) + filled * x / KT
    warm = compute_response(magnet, "ahc", **choices).tensors
    assert_equal(warm["AHC"][:, [1, 2, 0], [2, 0, 1]], filled @ curvatures / 100)
    assert_equal(warm["Nernst"][:, [1, 2, 0], [2, 0, 1]], -constants.k / constants.e * entropy @ curvatures)


@pytest.mark.parametrize(
    ("name", "spin"), [("fe_soc", None), ("fe_lsda", None), ("fe_lsda", 1), ("sic_soc_mixed", None)]
)
def test_wannierberri_gets_the_bands_and_a_true_point_group(name, spin, with_operators):
    model = with_operators(name)
    system, bands = model.to_wannierberri(spin), model.eigenvalues(GENERAL_K[:1])[:, 0]
    import wannierberri

    found = wannierberri.evaluate_k(system, k=GENERAL_K[0], quantities=["energy"])
    np.testing.assert_allclose(found, np.sort(bands.ravel()) if spin is None else bands[spin], atol=1e-4)
    assert system.pointgroup.size == {"fe_soc": 16, "fe_lsda": 96 if spin else 16, "sic_soc_mixed": 48}[name]
    system.pointgroup.symmetries = system.pointgroup.symmetries[::5]
    assert max(system.check_symmetry(kpoint=GENERAL_K[0])[0].values()) < 0.02
