"""Identities that the projections must obey."""

from dataclasses import replace

import numpy as np
import pytest
import qeschema
from cases import DATA, NAMES, edit
from scipy import special

import qe_paoflow
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.orbitals.harmonics import real_harmonics
from qe_paoflow.orbitals.pseudo import Radial
from qe_paoflow.orbitals.radial import spherical_bessel, tabulate
from qe_paoflow.orbitals.rotations import make_rotations
from qe_paoflow.projection.overlap import overlap_operator, to_states_and_bands
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.projwfc.local_frame import local_frames
from qe_paoflow.support.units import HARTREE


@pytest.mark.parametrize(
    "name", ["si_us_shifted", "diamond_paw", "sic_paw_mixed", "water_gamma", "fe_soc", "si_soc_paw"]
)
def test_bands_are_orthonormal_under_s(name, projections):
    save = projections(name).source
    run, sweep = save.run, Sweep(save)
    operator = overlap_operator(save.pseudopotentials, run.structure, run.spin.components, sweep.q_max)

    def augmentation(brackets, spin, k):
        beta_psi = to_states_and_bands(operator.projectors, brackets.beta_psi, run.spin.components)
        return (beta_psi.conj().T @ operator.apply(beta_psi),)

    (added,) = sweep.brackets(sweep.expansion(projections(name).basis), operator.projectors, augmentation)
    for k, matrix in enumerate(added[0]):
        with open_wavefunctions(save, 0, k) as waves:
            psi = waves.read(0, waves.miller.shape[1]).reshape(run.bands.count, -1)
        plain = psi.conj() @ psi.T
        if save.plane_waves.gamma_only:
            plain = 2 * plain.real - np.outer(psi[:, 0], psi[:, 0]).real
        assert np.abs(plain - np.eye(len(psi))).max() > 1e-3
        np.testing.assert_allclose(plain + matrix, np.eye(len(psi)), atol=2e-6)


@pytest.mark.parametrize("name", NAMES)
def test_off_diagonal_projector_elements_obey_the_papers_bound(name, projections):
    found = projections(name)
    for k, p in enumerate(found.projectability[-1]):
        matrix, bound = qe_paoflow.projector_matrix(found, -1, k), p - p**2
        np.testing.assert_allclose(matrix.diagonal(), p, atol=1e-12)
        assert (np.abs(matrix - np.diag(p)) ** 2 <= np.minimum.outer(bound, bound) + 2e-6).all()


def test_a_repeated_orbital_is_named_as_dependent(case):
    save = case("si_small")
    edit(save / "Si.nc.UPF", r"<PP_CHI.1(.*?)</PP_CHI.1>", r"\g<0><PP_CHI.3\1</PP_CHI.3>")
    edit(save / "Si.nc.UPF", 'number_of_wfc="2"', 'number_of_wfc="3"')
    edit(save / "data-file-schema.xml", "<num_of_atomic_wfc>8", "<num_of_atomic_wfc>10")
    with pytest.raises(qe_paoflow.InputError, match=r"Si.nc.UPF.*linearly dependent, above all 3S"):
        qe_paoflow.project(save)


@pytest.mark.parametrize("name", ["si_small", "fe_lsda", "fe_soc"])
def test_xml_reader_agrees_with_qeschema(name, projections):
    document = qeschema.PwDocument(str(DATA / name / "out" / f"{name}.save" / "data-file-schema.xml"))
    run, output = projections(name).run, next(iter(document.to_dict(validation="lax").values()))["output"]
    points = output["band_structure"]["ks_energies"]
    np.testing.assert_allclose(
        np.hstack(run.bands.energies), [np.multiply(k["eigenvalues"]["$"], HARTREE) for k in points]
    )
    np.testing.assert_allclose(
        run.structure.in_alat_units(run.bands.kpoints), [k["k_point"]["$"] for k in points], atol=1e-12
    )
    np.testing.assert_allclose(run.structure.cell, list(output["atomic_structure"]["cell"].values()))


@pytest.mark.parametrize("l", range(4))
def test_radial_transform_of_a_gaussian(l):
    r, q = np.linspace(0, 10, 1201), np.linspace(0, 9, 77)
    table = tabulate([Radial("", l, None, r, np.full(len(r), r[1]), r ** (l + 1) * np.exp(-(r**2)))], 9.0)
    np.testing.assert_allclose(table(q)[0], np.sqrt(np.pi) / 2 ** (l + 2) * q**l * np.exp(-(q**2) / 4), atol=1e-9)
    np.testing.assert_allclose(spherical_bessel(l, r), special.spherical_jn(l, r), atol=1e-13)


def test_harmonics_are_orthonormal():
    z, weights = np.polynomial.legendre.leggauss(8)
    z, phi = (grid.ravel() for grid in np.meshgrid(z, np.arange(16) * np.pi / 8, indexing="ij"))
    y = real_harmonics(3, np.array([np.sqrt(1 - z * z) * np.cos(phi), np.sqrt(1 - z * z) * np.sin(phi), z]))
    np.testing.assert_allclose(y * np.repeat(weights, 16) * np.pi / 8 @ y.T, np.eye(16), atol=1e-13)


def test_rotations_of_harmonics_multiply_as_the_operations_do(projections):
    run = projections("si_small").run
    w = run.symmetry.rotations
    product = next(i for i in range(len(w)) if np.array_equal(w[i], w[7] @ w[29]))
    for d in make_rotations(w, run.structure.cell).orbital:
        np.testing.assert_allclose(d[7] @ d[29], d[product], atol=1e-12)


def test_local_frame_undoes_a_turn_of_the_orbitals(projections):
    water = projections("water_gamma")
    turn, b = np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0], water.coefficients.copy()
    charges = np.sum(water.weights[0, 0, 1:4] * water.run.bands.charges[0, 0], axis=1)
    b[0, 0, 1:4] = turn @ b[0, 0, 1:4]
    identity = Symmetry(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.zeros(1, bool), np.arange(3)[None])
    frame = local_frames(replace(water, coefficients=b, run=replace(water.run, symmetry=identity)))[1]
    assert frame.rotated
    np.testing.assert_allclose(frame.eigenvalues[0], np.sort(charges), atol=1e-6)
