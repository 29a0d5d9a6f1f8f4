"""The real programs that read projwfc.x's and Wannier90's files get the same from ours."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, GENERAL_K, unpack

import qe_paoflow

CASES = ["si", "fe_lsda", "fe_noncollinear", "fe_soc", "si_soc_paw", "sic_paw_mixed"]


@pytest.fixture
def both(case, command, tmp_path):
    """both(name) gives two folders after the same job: ours, and projwfc.x's."""

    def run(name):
        case(name)
        out = command("-in", "full.in").succeeded().out
        theirs = tmp_path / "theirs"
        shutil.copytree(DATA / name / "expected/full", theirs)
        shutil.move(theirs / "atomic_proj.xml", unpack(name, theirs))
        for folder, text in ((tmp_path, out), (theirs, (theirs / "stdout").read_text())):
            (folder / "pdos.out").write_text(text)
        return tmp_path, theirs

    return run


def assert_alike(ours, theirs, **tolerances):
    for a, b in zip(ours, theirs, strict=True):
        assert np.abs(b).max() > 0
        np.testing.assert_allclose(a, b, **tolerances)


@pytest.mark.live
@pytest.mark.parametrize("name", CASES)
def test_sumpdos(name, both):
    def summed(folder):
        files = sorted(path.name for path in folder.glob("*pdos_atm*"))
        out = subprocess.run(["sumpdos.x", *files], cwd=folder, capture_output=True, text=True, check=True).stdout
        return np.loadtxt(io.StringIO(out)).T

    assert_alike(*map(summed, both(name)), rtol=0.01, atol=1e-4)


@pytest.mark.live
def test_plotband(job, command):
    job("si", "", "").succeeded()
    command("bands", "si").succeeded()
    answers = "si.bands\n-7 8\nsi.xmgr\nsi.ps\n6\n2 6\n"
    out = subprocess.run(["plotband.x"], input=answers, capture_output=True, text=True, check=True).stdout
    assert "high-symmetry point:  0.0000 0.0000 0.0000" in out and Path("si.ps").stat().st_size > 5000
    theirs = np.loadtxt(sorted(Path().glob("si.xmgr*"))[0])
    np.testing.assert_allclose(theirs[:50], np.loadtxt("si.bands.gnu")[:50], atol=1e-3)


@pytest.fixture(scope="module")
def computer():
    from aiida import load_profile, orm
    from aiida.storage.sqlite_temp import SqliteTempBackend

    load_profile(SqliteTempBackend.create_profile("tests"), allow_switch=True)
    return orm.Computer("here", "localhost", transport_type="core.local", scheduler_type="core.direct").store()


@pytest.mark.consumers
@pytest.mark.parametrize("name", CASES)
def test_aiida(name, both, computer):
    from aiida import orm
    from aiida.common import LinkType
    from aiida_quantumespresso.parsers.projwfc import ProjwfcParser

    def parsed(folder):
        node = orm.CalcJobNode(computer=computer, process_type="aiida.calculations:quantumespresso.projwfc")
        node.set_option("output_filename", "pdos.out")
        node.set_option("resources", {"num_machines": 1, "num_mpiprocs_per_machine": 1})
        retrieved = orm.FolderData()
        retrieved.base.repository.put_object_from_file(str(folder / "pdos.out"), "pdos.out")
        retrieved.base.links.add_incoming(node.store(), LinkType.CREATE, "retrieved")
        retrieved.store()
        shutil.copy(folder / f"out/{name}.save/data-file-schema.xml", folder)
        results, process = ProjwfcParser.parse_from_node(
            node, store_provenance=False, retrieved_temporary_folder=str(folder)
        )
        assert process.is_finished_ok
        arrays = {key: data for key, data in sorted(results.items()) if isinstance(data, orm.ArrayData)}
        orbitals = [
            str(o) for data in arrays.values() if isinstance(data, orm.ProjectionData) for o in data.get_orbitals()
        ]
        return orbitals, [data.get_array(part) for data in arrays.values() for part in sorted(data.get_arraynames())]

    (orbitals, ours), (expected, theirs) = map(parsed, both(name))
    assert orbitals == expected and len(ours) == len(theirs) > 2 * len(orbitals)
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a, b, rtol=0.01, atol=1.1e-3)


@pytest.mark.consumers
@pytest.mark.parametrize("name", ["si", "fe_lsda", "fe_soc", "si_soc_paw", "sic_paw_mixed"])
def test_pyprocar(name, both):
    from pyprocar.io.qe import QEParser

    def parsed(folder):
        (folder / "scf.in").write_text(f"prefix='{name}'\noutdir='out'\n")  # it wants one variable on a line
        (folder / "pdos.in").write_text(f"filpdos='{name}'\nfilproj='proj'\n")
        (folder / "scf.out").write_text("the Fermi energy is 0.0 ev")
        shutil.copy(folder / f"out/{name}.save/data-file-schema.xml", folder / f"out/{name}.xml")
        parser = QEParser(folder, *(folder / file for file in ("scf.in", "bands.in", "pdos.in", "kpdos.in")))
        pdos = [] if "soc" in name else [parser.dos.projected]  # with spin-orbit it gets zeros from projwfc.x too
        return parser.ebs.bands, parser.ebs.projected, parser.dos.total, *pdos

    assert_alike(*map(parsed, both(name)), rtol=0.01, atol=1e-4)


READ_WITH_PAOFLOW = """
import sys, numpy
from PAOFLOW import PAOFLOW
paoflow = PAOFLOW.PAOFLOW(savedir=sys.argv[1])
paoflow.read_atomic_proj_QE()
numpy.save("read.npy", paoflow.data_controller.data_dicts()[0]["U"])
"""


@pytest.mark.paoflow
@pytest.mark.parametrize("name", ["si", "fe_lsda", "fe_soc", "sic_paw_mixed"])
def test_paoflow(name, both):
    def read(folder):
        subprocess.run([sys.executable, "-c", READ_WITH_PAOFLOW, f"out/{name}.save"], cwd=folder, check=True)
        return [np.load(folder / "read.npy")]

    assert_alike(*map(read, both(name)), atol=5e-6)


def with_pythtb(stem):
    import pythtb

    return pythtb.w90(".", stem).model().solve_all(GENERAL_K).T


def with_tbmodels(stem):
    import tbmodels

    files = {"hr_file": f"{stem}_hr.dat", "xyz_file": f"{stem}_centres.xyz", "win_file": f"{stem}.win"}
    return tbmodels.Model.from_wannier_files(**files).eigenval(GENERAL_K)


def with_sisl(stem):
    import sisl

    hamiltonian = sisl.get_sile(f"{stem}.win").read_hamiltonian(cutoff=0, dtype=np.complex128)
    return [hamiltonian.eigh(k) for k in GENERAL_K]


@pytest.mark.consumers
@pytest.mark.parametrize("reader", [with_pythtb, with_tbmodels, with_sisl])
@pytest.mark.parametrize(("name", "stem"), [("si_us_shifted", "tb"), ("fe_lsda", "tb_up"), ("fe_soc", "tb")])
def test_tight_binding_codes(reader, name, stem, job):
    job(name, "", "filham='tb'").succeeded()
    np.testing.assert_allclose(reader(stem), qe_paoflow.load_model("tb_model.h5").eigenvalues(GENERAL_K)[0], atol=1e-4)
