"""Our own formats. tests/formats keeps a sample of every released version, which must never be remade."""

import shutil
from dataclasses import fields, is_dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
from cases import GENERAL_K, ROOT

import qe_paoflow

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
SAMPLES = ROOT / "tests" / "formats"


def assert_whole(loaded, original):
    if is_dataclass(original):
        for field in fields(original):
            if field.name != "source":
                assert_whole(getattr(loaded, field.name), getattr(original, field.name))
    elif isinstance(original, tuple):
        for pair in zip(loaded, original, strict=True):
            assert_whole(*pair)
    else:
        np.testing.assert_equal(loaded, original)


@pytest.mark.parametrize("name", ["fe_lsda", "fe_soc", "water_gamma", "si_path", "al_tetra", "sic_half_bare"])
def test_projections_and_models_load_back_whole(name, projections, model, tmp_path):
    qe_paoflow.save_projections(projections(name), tmp_path / "p.h5")
    assert_whole(qe_paoflow.load_projections(tmp_path / "p.h5"), projections(name))
    qe_paoflow.save_model(model(name), tmp_path / "m.h5")
    assert_whole(qe_paoflow.load_model(tmp_path / "m.h5"), model(name))


def test_filhdf5_gives_a_model_without_the_wavefunctions(job, projections):
    job("fe_soc", "", "filhdf5='p.h5', hamiltonian=.false.").succeeded()
    shutil.rmtree("out")
    a, b = (
        qe_paoflow.build_hamiltonian(p, grow_basis=False)
        for p in (qe_paoflow.load_projections("p.h5"), projections("fe_soc"))
    )
    np.testing.assert_allclose(a.eigenvalues(GENERAL_K), b.eigenvalues(GENERAL_K), atol=1e-8)


@pytest.mark.parametrize("version", [1, 2])
def test_projections_of_each_format(version, projections):
    old, now = qe_paoflow.load_projections(SAMPLES / f"projections_{version}.h5"), projections("si_upf_v1")
    assert old.orbitals == now.orbitals and old.overlaps.shape == (1, 3, 8, 8)
    np.testing.assert_allclose(old.energies, now.energies, atol=1e-3)
    assert old.spilling == pytest.approx(now.spilling, abs=1e-5)


@pytest.mark.parametrize("version", ["1", "2", "2_sparse", "3"])
def test_models_of_each_format(version, projections):
    old, now = qe_paoflow.load_model(SAMPLES / f"model_{version}.h5"), projections("si_upf_v1")
    assert old.settings.scheme == "smooth" and old.structure.elements == ("Si",)
    for source in (old, old.interpolator):
        np.testing.assert_allclose(source.eigenvalues(now.kpoints)[..., :4], now.energies[..., :4], atol=1e-3)


@pytest.mark.parametrize("version", ["1", "2", "2_sparse", "3"])
def test_old_models_get_what_their_files_lack(version, projections):
    """The grid of 2x2x2 points has Γ and X, and is too coarse for a search between them."""
    edges = qe_paoflow.band_edges(qe_paoflow.load_model(SAMPLES / f"model_{version}.h5"))
    levels = projections("si_upf_v1").energies[0]
    assert edges.valence.energy == pytest.approx(levels[:, 3].max(), abs=0.01)
    assert abs(edges.gap - (levels[:, 4].min() - levels[:, 3].max())) < 2 * edges.gap_uncertainty


def test_operators_of_format_2():
    """On a 2x2x2 grid, silicon's orbitals are centred on their atoms."""
    old = qe_paoflow.load_model(SAMPLES / "model_2.h5")
    np.testing.assert_allclose(old.centres[0], old.structure.positions.repeat(4, axis=0), atol=1e-5)
    assert old.spreads.shape == (1, 8) and len(old.symmetry) >= 48


def test_other_files_are_named(case):
    with pytest.raises(qe_paoflow.InputError, match="projections file, not a qe-paoflow model"):
        qe_paoflow.load_model(SAMPLES / "projections_1.h5")
    with h5py.File(shutil.copy(SAMPLES / "model_1.h5", "new.h5"), "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(qe_paoflow.InputError, match=r"new\.h5.*version 99.*Upgrade"):
        qe_paoflow.load_model(Path("new.h5"))


@pytest.mark.parametrize("ending", [".spin", "_orbitals.txt", ".dos"])
def test_text_formats_keep_the_layout_of_version_1(ending, job, command):
    job("si_soc_paw", "", "lmspin=.true., grow_basis=.false.").succeeded()
    command("dos", "si_soc_paw", "--grid", 2, 2, 2).succeeded()
    sample = (SAMPLES / f"text_1{ending}").read_text().splitlines()
    for old, new in zip(sample, Path(f"si_soc_paw{ending}").read_text().splitlines(), strict=False):
        assert new == old if old.startswith("#") else (len(new), len(new.split())) == (len(old), len(old.split()))


@pytest.mark.parametrize("kind", ["model", "projections"])
def test_damage_anywhere_is_refused_or_harmless(kind, model, projections, tmp_path):
    original, path = {"model": model, "projections": projections}[kind]("si_small"), tmp_path / "file.h5"
    getattr(qe_paoflow, f"save_{kind}")(original, path)
    data, refused = path.read_bytes(), 0
    for start in np.linspace(0, len(data) - 4096, 40).astype(int):
        path.write_bytes(data[:start] + bytes(4096) + data[start + 4096 :])
        try:
            assert_whole(getattr(qe_paoflow, f"load_{kind}")(path), original)
        except qe_paoflow.InputError as error:
            refused += "file.h5" in str(error)
    assert refused > 30


def test_a_band_path_leaves_the_model_of_a_grid(job):
    job("si_small", "", "filham='si'").succeeded()
    before = Path("si_model.h5").read_bytes()
    words = job("si_path", "", "filham='si', hopping_cutoff=0.01").succeeded().words
    assert Path("si_model.h5").read_bytes() == before and qe_paoflow.load_model("si_path_model.h5").grid is None
    assert "goes to si_path_model.h5" in words and "hopping_cutoff has no effect" in words
