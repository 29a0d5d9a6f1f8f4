"""The gauge for other programs, against pw.x's energies and identities that the overlaps must obey."""

import json
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import blocks
from handover_runs import read_hamiltonian, read_mmn, read_u
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.io import FortranFile

import qe_paoflow
from qe_paoflow.building.frozen_gauge import freeze, polar_factor
from qe_paoflow.crystal.run import Grid
from qe_paoflow.exports.gauge import wannier90_files
from qe_paoflow.exports.gauge.neighbours import find_shells
from qe_paoflow.files import large_files

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
BONDS = {"orbitals": "bonds: Si-Si"}


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(0, 4))
def test_freezing_keeps_the_rows_orthonormal_and_holds_the_frozen_states_whole(seed, count):
    random = np.random.default_rng(seed)
    rotation = polar_factor(random.normal(size=(4, 7)) + 1j * random.normal(size=(4, 7)))
    frozen = random.permutation(7) < count
    result = freeze(rotation, frozen)
    np.testing.assert_allclose(result @ result.conj().T, np.eye(4), atol=1e-10)
    np.testing.assert_allclose(np.linalg.norm(result[:, frozen], axis=0), 1, atol=1e-10)
    np.testing.assert_allclose(freeze(result, frozen), result, atol=1e-10)


@settings(max_examples=15)
@given(st.lists(st.integers(-6, 6), min_size=9, max_size=9), st.tuples(*[st.integers(2, 6)] * 3))
def test_the_neighbours_of_any_lattice_give_a_gradient(entries, shape):
    cell = np.reshape(entries, (3, 3)) + np.sin(np.arange(9.0) ** 2).reshape(3, 3) / 10  # no lengths agree by chance
    assume(abs(np.linalg.det(cell)) > 60)
    shells = find_shells(cell, Grid(shape))
    assert len(shells.steps) <= 12
    np.testing.assert_allclose(shells.vectors.T * shells.weights @ shells.vectors, np.eye(3), atol=1e-6)


def test_the_files_give_the_energies_of_pw_x_in_the_frozen_range(job, projections):
    """Collinear iron has 12 bands for 9 orbitals, and a reduced grid."""
    result = job("fe_lsda", "", "write_gauge=.true.").succeeded()
    assert "Error of V^+ E V" in result.out and "will take about" in result.out
    run = projections("fe_lsda")
    for tag, exact in zip(("up", "dn"), run.energies, strict=True):
        kpoints, hamiltonian = read_hamiltonian(Path(f"fe_lsda_{tag}"))
        apart = run.kpoints[:, None] - kpoints
        places = np.abs(apart - apart.round()).sum(axis=2).argmin(axis=1)
        levels = np.linalg.eigvalsh(hamiltonian[places])
        window = exact[:, : levels.shape[1]] < run.fermi_energy + 2
        assert len(kpoints) == 64 and window.sum() > 4 * len(exact)
        np.testing.assert_allclose(levels[window], exact[:, : levels.shape[1]][window], atol=1e-8)


def test_a_reduced_grid_gives_what_the_whole_one_does(projections, tmp_path):
    reduced = qe_paoflow.write_gauge(projections("si_small"), tmp_path / "reduced", **BONDS)
    whole = qe_paoflow.write_gauge(projections("si_nosym"), tmp_path / "whole", **BONDS)
    assert reduced.bands == range(4) and "exclude_bands = 5-8" in (tmp_path / "reduced.win").read_text()
    np.testing.assert_allclose(reduced.invariant_spread_angstrom2, whole.invariant_spread_angstrom2, rtol=1e-4)
    np.testing.assert_allclose(reduced.spreads_angstrom2, whole.spreads_angstrom2, rtol=1e-3)
    np.testing.assert_allclose(reduced.centres_angstrom[0], reduced.model.sites_angstrom, atol=1e-3)


def test_spinors_get_their_spin_matrices(projections, tmp_path):
    """The moment from the .spn file, on the unfolded grid, is the 3.10 along z that pw.x printed."""
    run = projections("fe_soc")
    gauge = qe_paoflow.write_gauge(run, tmp_path / "fe")
    with FortranFile(tmp_path / "fe.spn") as file:
        file.read_record("u1")
        bands, count = file.read_ints()
        elements = np.array([file.read_record(complex).reshape(-1, 3) for _ in range(count)])
    diagonal = elements[:, np.cumsum(np.arange(1, bands + 1)) - 1].real
    order = np.argsort(run.energies, axis=None)
    occupations = np.interp(gauge.energies[0], run.energies.ravel()[order], run.run.bands.occupations.ravel()[order])
    np.testing.assert_allclose(np.einsum("kn,kna->a", occupations, diagonal) / count, [0, 0, 3.10], atol=0.01)


def test_the_files_for_epw_hold_the_gauge_and_overlaps_of_those_for_wannier90(case, command):
    case("si_listed")
    variables = "write_epw=.true., write_gauge=.true., filham='w', orbitals='bonds: Si-Si'"
    Path("job.in").write_text(f"&PROJWFC prefix='si_listed', outdir='out' /\n&PAOFLOW {variables} /\n")
    result = command("-in", "job.in", "--json", "job.json").succeeded()
    assert "nbndsub=4" in result.out and json.loads(Path("job.json").read_text())["gauge"]["orbitals"] == 4

    def numbers(lines):
        return np.array([line.strip("()").split(",") for line in lines], float).view(complex).ravel()

    lines = Path("si_listed.ukk").read_text().splitlines()
    assert [line.split() for line in lines[:5]] == [["4", "0"], ["1"], ["2"], ["3"], ["4"]]
    np.testing.assert_allclose(numbers(lines[5:133]).reshape(8, 4, 4), read_u(Path("w_u.mat"))[1], atol=1e-11)
    overlaps = np.array(list(read_mmn(Path("w.mmn")).values()))
    np.testing.assert_allclose(numbers(Path("si_listed.mmn").read_text().splitlines()), overlaps.swapaxes(1, 2).ravel())


@pytest.mark.parametrize(
    ("name", "variables", "phrases"),
    [
        ("si_small", "write_epw=.true.", ["every point", "prepare", "--for epw"]),
        ("si_nosym", "write_epw=.true.", ["prepare", "--for epw"]),
        ("fe_lsda", "write_epw=.true.", ["collinear"]),
        ("water_gamma", "write_epw=.true.", ["EPW"]),
        ("si_path", "write_gauge=.true.", ["no uniform grid"]),
        ("si_listed", "write_gauge=.true.", ["8 orbitals cannot be made of 4 bands", "nbnd="]),
        ("si_listed", "write_gauge=.true., write_epw=.true.", ["different layouts", "filham"]),
        ("si_listed", "write_gauge=.true., hamiltonian=.false.", ["needs the model's orbitals"]),
    ],
)
def test_what_a_reader_cannot_use_is_refused(name, variables, phrases, job):
    result = job(name, "", variables)
    result.refused()
    assert all(phrase in " ".join(result.err.split()) for phrase in phrases), result.err
    assert not list(Path().glob("*.mmn"))


def test_the_announced_size_is_that_of_the_files(projections, tmp_path, monkeypatch):
    monkeypatch.setattr(large_files, "LARGE", 0)
    with pytest.warns(qe_paoflow.Notice, match="will take about") as notices:
        qe_paoflow.write_gauge(projections("si_small"), tmp_path / "si")
    (text,) = (str(notice.message) for notice in notices if "will take" in str(notice.message))
    written = sum(path.stat().st_size for path in tmp_path.iterdir())
    assert float(text.split()[-2]) * 1e6 == pytest.approx(written, rel=0.1)


def test_stored_projections_are_refused(projections, tmp_path):
    with pytest.raises(qe_paoflow.InputError, match="need the wavefunctions"):
        qe_paoflow.write_gauge(replace(projections("si_small"), source=None), tmp_path / "si")


def test_a_long_record_is_cut_as_gfortran_cuts_it(monkeypatch):
    monkeypatch.setattr(wannier90_files, "LONGEST_RECORD", 4)
    expected = struct.pack("=i4si i4si i2si", -4, b"abcd", 4, -4, b"efgh", -4, 2, b"ij", -2)
    assert b"".join(wannier90_files._record(b"abcdefghij")) == expected


def test_the_manual(case):
    case("si_small")
    found = {}
    exec("\n".join(blocks("handover.md", "python")), found)
    assert found["hamiltonian"].shape == (27, 4, 4) and Path("si.chk").exists()
