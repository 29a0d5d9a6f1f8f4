"""Every way to the sums over plane waves gives what the plain complex products give."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import special

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.harmonics import real_harmonics
from qe_paoflow.orbitals.plane_waves import expand
from qe_paoflow.orbitals.pseudo import Radial
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.projection import brackets
from qe_paoflow.projection.overlap import overlap_operator
from qe_paoflow.projection.two_centre import find_separations

CELL, Q_MAX = np.array([[9.0, 0.4, 0.0], [1.5, 8.0, 0.3], [-0.7, 1.1, 10.0]]), 3.5
KINDS = np.array([0, 1, 0, 2, 1, 0, 3])
ORBITALS = ([0, 1, 2], [0, 3], [1], [], [0])  # l of the shells of each species; the last has no atom
PROJECTORS = ([0, 0, 1], [2], [], [1], [0])


def gaussians(degrees, structure, decay):
    r = np.linspace(0, 10, 801)
    shells = tuple(
        tuple(
            Shell(Radial("", l, None, r, np.full(len(r), r[1]), r ** (l + 1) * np.exp(-decay(n) * r**2)), n + 1, 1)
            for n, l in enumerate(own)
        )
        for own in degrees
    )
    return expand(Basis(shells, KINDS), structure, 1, Q_MAX)


def in_plane_waves(degrees, structure, decay, q):
    """[function, G], from the analytic transform of a Gaussian."""
    length, rows = np.linalg.norm(q, axis=0), []
    harmonics = real_harmonics(3, q / np.maximum(length, 1e-12))
    for kind, own in enumerate(degrees):
        for position in structure.positions[kind == KINDS]:
            for n, l in enumerate(own):
                radial = special.gamma(1.5) * length**l * np.exp(-(length**2) / (4 * decay(n)))
                radial /= 2 ** (l + 1) * decay(n) ** (l + 1.5)
                rows += list(1j**l * harmonics[l * l : (l + 1) ** 2] * radial * np.exp(-1j * position @ q))
    return 4 * np.pi / np.sqrt(structure.volume) * np.array(rows)


@pytest.mark.parametrize("by_pairs", [False, True])
@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("k", ["gamma only", (0, 0, 0), (0.5, 0, -0.5), (0, -0.5, 1.5), (0.11, 0.5, -0.3)])
def test_shares_add_up_to_the_plain_products(k, ideal, by_pairs, monkeypatch):
    monkeypatch.setattr(brackets, "two_centre_cost", lambda *_: 0 if by_pairs else np.inf)
    monkeypatch.setattr(brackets, "LONGEST_BLOCK", 70)
    monkeypatch.setattr(brackets, "READ_BYTES", 3000)
    random, half = np.random.default_rng(1), k == "gamma only"
    x = random.integers(-3, 7, (len(KINDS), 3)) / [2, 3, 2] if ideal else 2 * random.random((len(KINDS), 3))
    structure = Structure(CELL, x @ CELL, KINDS, tuple("ABCDE"), tuple("HHHHH"), 1.0, 0)
    k = np.zeros(3) if half else np.array(k, float)
    miller = random.permutation(np.indices((19, 19, 19)).reshape(3, -1).T - 9).T
    miller = miller[:, np.linalg.norm((miller.T + k) @ structure.reciprocal, axis=1) < Q_MAX]
    q = structure.reciprocal.T @ (miller + k[:, None])
    sets = (ORBITALS, structure, lambda n: 0.5 + 0.1 * n), (PROJECTORS, structure, lambda n: 1.0 + n)
    phi, beta = (in_plane_waves(*given, q) for given in sets)
    psi = random.normal(size=(5, len(phi))) @ phi if half else random.normal(size=(5, miller.shape[1], 2)) @ [1, 1j]
    kept = np.array([4, 2, 1]) @ np.sign(miller) >= 0 if half else slice(None)

    def read(start, stop, waves):
        return psi[:, kept][waves, start:stop]

    count, given = miller[:, kept].shape[1], (*(gaussians(*s) for s in sets), structure, k, miller[:, kept], read, 5)
    shares = [brackets.sum_brackets(*given, range(*ends), half) for ends in pairwise([0, 0, 1, count // 3, count])]
    expected = [a.conj() @ b.T for b in (phi, psi) for a in (phi, beta)] + [np.sum(np.abs(psi) ** 2, axis=1)]
    for parts, want in zip(zip(*shares, strict=True), expected, strict=True):
        assert len({part.dtype for part in parts}) == 1  # ranks exchange them as plain buffers
        np.testing.assert_allclose(sum(parts), want, atol=2e-8 * np.abs(want).max())


def test_a_sphere_that_lacks_a_plane_wave_is_not_halved():
    miller = np.indices((3, 3, 3)).reshape(3, -1) - 1
    np.testing.assert_array_equal(brackets.find_opposites(np.zeros(3), miller), np.arange(27)[::-1])
    assert brackets.find_opposites(np.zeros(3), miller[:, 1:]) is None


def test_a_supercell_given_to_ten_decimals_has_few_separations():
    x = (np.indices((3, 3, 3)).reshape(3, -1).T / 3).round(10)
    assert len(find_separations(x, x).vectors) == 1 + 26 // 2


def test_projectors_whose_charge_is_rounding_noise_are_left_out(projections):
    save = projections("si_us_shifted").source
    (pseudo,) = save.pseudopotentials
    is_p = np.array([beta.l == 1 for beta in pseudo.projectors])
    for factor, size in (1e-17, 2 * 2), (1e-8, 2 * 8):
        scaled = replace(pseudo, augmentation=pseudo.augmentation * np.where(np.outer(is_p, is_p), factor, 1))
        assert overlap_operator([scaled], save.run.structure, 1, 5.0).projectors.size == size
