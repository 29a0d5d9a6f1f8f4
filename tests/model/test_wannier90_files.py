"""Reading Wannier90's files: against lattices with known bands, our own exports, and wannier90.x itself."""

import re
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from cases import GENERAL_K

import qe_paoflow as qp
from qe_paoflow.orbitals.harmonics import PAULI

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")

# A chain on a grid of two points. R = ±1 is listed with the degeneracy 2, and _wsvec.dat sends the whole hopping
# between the two sites to the nearer image. So E = ±|1 + 0.6 exp(ik)|.
CHAIN = {
    ".win": """\
! A dimerised chain
Num_Wann : 2
mp_grid 2, 1, 1
fermi_energy = -1.d-1  # in the gap
Begin Unit_Cell_Cart
Bohr
4.0 0 0
0 30 0
0 0 30
End Unit_Cell_Cart
begin atoms_frac
li1 0 0 0
H 0.45 0 0
end atoms_frac
""",
    "_hr.dat": """\
 written on  1Jan2026 at 12:00:00
           2
           3
    2    1    2
   -1    0    0    1    1    0.000000    0.000000
   -1    0    0    2    1    0.600000    0.000000
   -1    0    0    1    2    0.600000    0.000000
   -1    0    0    2    2    0.000000    0.000000
    0    0    0    1    1    0.000000    0.000000
    0    0    0    2    1    1.000000    0.000000
    0    0    0    1    2    1.000000    0.000000
    0    0    0    2    2    0.000000    0.000000
    1    0    0    1    1    0.000000    0.000000
    1    0    0    2    1    0.600000    0.000000
    1    0    0    1    2    0.600000    0.000000
    1    0    0    2    2    0.000000    0.000000
""",
    "_centres.xyz": "4\n centres\nX 0 0 0\nX 0.95 0 0\nLi 0 0 0\nH 0.95 0 0\n",
}
SHIFTS = {(-1, 2, 1): 2, (1, 1, 2): -2}
CHAIN["_wsvec.dat"] = "## written with use_ws_distance=.true.\n" + "".join(
    f"{r} 0 0 {m} {n}\n1\n{SHIFTS.get((r, m, n), 0)} 0 0\n" for r, m, n in product((-1, 0, 1), (1, 2), (1, 2))
)


@pytest.fixture
def chain(case):
    """chain(ending, old, new) writes the files, with one change to one of them."""

    def write(ending=None, old="", new=""):
        for name, text in CHAIN.items():
            assert name != ending or old in text
            Path("chain" + name).write_text(text.replace(old, new) if name == ending else text)
        return "chain"

    return write


def write_hr(stem, hoppings, win):
    size = len(next(iter(hoppings.values())))
    lines = ["by hand", str(size), str(len(hoppings)), "1 " * len(hoppings)]
    for (vector, h), n, m in product(hoppings.items(), range(size), range(size)):
        lines.append("{} {} {} ".format(*vector) + f"{m + 1} {n + 1} {h[m, n].real} {h[m, n].imag}")
    Path(f"{stem}_hr.dat").write_text("\n".join(lines))
    Path(f"{stem}.win").write_text(f"begin unit_cell_cart\n2.5 0 0\n-1.25 2.165 0\n0 0 12\nend unit_cell_cart\n{win}")


def haldane(flux):
    near, second = np.array([[0, -1], [0, 0]]), 1j * flux * PAULI[2]
    half = {(0, 1, 0): near + second, (-1, 0, 0): near - second, (-1, -1, 0): second}
    return {(0, 0, 0): near + near.T + 0j} | half | {tuple(-np.array(r)): h.conj().T for r, h in half.items()}


def test_degeneracies_and_images_give_the_chain_s_bands(chain):
    with pytest.warns(qp.Notice, match="error of this model is unknown"):
        model = qp.read_wannier90(chain())
    exact = np.abs(1 + 0.6 * np.exp(2j * np.pi * np.array(GENERAL_K)[:, 0]))
    np.testing.assert_allclose(model.eigenvalues(GENERAL_K)[0], np.outer(exact, [-1, 1]), atol=1e-12)
    assert model.edges.gap == pytest.approx(0.8) and model.edges.gap_uncertainty is None
    assert model.accuracy.estimate is None and model.fermi_energy == -0.1 and model.electrons == 2
    assert model.structure.elements == ("Li", "H") and [orbital.atom for orbital in model.orbitals] == [0, 1]
    np.testing.assert_allclose(model.centres_angstrom[0, 1], [0.95, 0, 0])
    np.testing.assert_allclose(model.bands().orbital_weights(GENERAL_K, "H"), 0.5)


def test_a_model_without_a_fermi_level_claims_no_gap(chain):
    with pytest.warns(qp.Notice, match="Fermi level is unknown"):
        assert qp.read_wannier90(chain(".win", "fermi_energy", "!")).edges.gap is None
    assert qp.read_wannier90("chain", electrons=2).edges.gap == pytest.approx(0.8)
    assert qp.read_wannier90(chain(".win", "fermi_energy = -1.d-1", "num_valence_bands 1")).electrons == 2


@pytest.mark.parametrize(
    ("ending", "old", "new", "words"),
    [
        (".win", ": 2", ": 3", "num_wann is 3"),
        (".win", "2, 1, 1", "3 1 1", "mp_grid"),
        (".win", "end atoms_frac", "", "cut short"),
        (".win", "0 30 0", "0 30", "line 8"),
        ("_hr.dat", "    1    0    0    2    2    0.000000    0.000000\n", "", "cut short"),
        (
            "_hr.dat",
            "1    0    0    2    2    0.000000    0.000000\n",
            "1    0    0    2    2    0.000000    0.0",
            "long|short",
        ),
        ("_hr.dat", "2    1    1.000000", "2    1 **********", "line 10"),
        ("_hr.dat", "2    1    1.000000", "2    1    1.500000", "adjoint"),
        ("_hr.dat", "2    1    1.000000", "1    1    1.000000", "each pair"),
        ("_wsvec.dat", "1 0 0 2 2\n1\n0 0 0\n", "", "each element"),
        ("_centres.xyz", "X 0 0 0\n", "", "cut short"),
    ],
)
def test_cut_or_inconsistent_files_are_refused(chain, ending, old, new, words):
    with pytest.raises(qp.InputError, match=words):
        qp.read_wannier90(chain(ending, old, new))


def test_a_file_cut_at_any_byte_is_refused_or_whole(chain):
    expected = qp.read_wannier90(chain()).hamiltonian(GENERAL_K)
    text = CHAIN["_hr.dat"]
    for length in range(0, len(text) - 1, 3):
        Path("chain_hr.dat").write_text(text[:length])
        with pytest.raises(qp.InputError, match=r"chain_hr\.dat"):
            qp.read_wannier90("chain")
    Path("chain_hr.dat").write_bytes(text.rstrip().replace("\n", "\r\n").encode("utf-8-sig"))
    np.testing.assert_equal(qp.read_wannier90("chain").hamiltonian(GENERAL_K), expected)


@pytest.mark.parametrize("order", ["in turn", "in blocks"])
@pytest.mark.parametrize(("down", "magnetic"), [(-0.1, False), (0.1, True)])
def test_time_reversal_is_found_in_any_order_of_the_spins(case, order, down, magnetic):
    """Opposite fluxes for the two spins make Kane and Mele's model, and equal ones a Chern insulator."""
    channels = [(haldane(0.1), np.diag([1, 0])), (haldane(down), np.diag([0, 1]))]
    kron = np.kron if order == "in turn" else lambda h, spin: np.kron(spin, h)
    write_hr("x", {r: sum(kron(h[r], spin) for h, spin in channels) for r in haldane(0)}, "spinors=T\nfermi_energy=0")
    model = qp.read_wannier90("x_hr.dat")
    assert model.magnetic is magnetic and model.edges.gap == pytest.approx(6 * 3**0.5 * 0.1, abs=1e-6)


@pytest.mark.parametrize("name", ["si_small", "fe_lsda"])
def test_our_own_files_read_back(name, model, case):
    ours = model(name)
    qp.write_wannier90(ours, "x")
    read = qp.read_wannier90("x")
    assert read.spin is ours.spin and read.fermi_energy == pytest.approx(ours.fermi_energy, abs=1e-6)
    np.testing.assert_allclose(read.hamiltonian(GENERAL_K), ours.hamiltonian(GENERAL_K), atol=1e-4)
    qp.save_model(read, "read.h5")
    assert qp.load_model("read.h5").provenance.caveats == read.provenance.caveats


def test_a_command_says_which_file_it_reads(chain, command, model):
    words = command("bands", chain(), "--points", 20).succeeded().words
    assert "Reading chain_hr.dat, chain.win, chain_wsvec.dat" in words and "Gap: 0.800 eV" in words
    qp.save_model(model("si_small"), "chain_model.h5")  # another model, which must not be taken for it
    assert "Gap: 0.800 eV" in command("bands", "chain_hr.dat", "--points", 20).succeeded().words
    qp.write_wannier90(model("si_small"), "chain")
    assert "from chain_model.h5" in command("bands", "chain_hr.dat", "--points", 20).succeeded().words


def write_overlaps(model, points):
    """Write the .eig, .amn and .mmn files of a model whose orbitals are points, for the neighbours of x.nnkp."""
    energies, vectors = (array[0] for array in model.eigenstates(points))
    sites = model.sites @ np.linalg.inv(model.structure.cell)
    pairs = np.array(re.search("begin nnkpts(.*)end nnkpts", Path("x.nnkp").read_text(), re.S)[1].split(), int)
    mmn = [f"\n2 {len(points)} {pairs[0]}"]
    for first, second, *g in pairs[1:].reshape(-1, 5):
        b = points[second - 1] + g - points[first - 1]
        overlap = vectors[first - 1].conj().T * np.exp(-2j * np.pi * sites @ b) @ vectors[second - 1]
        mmn += [f"{first} {second} {g[0]} {g[1]} {g[2]}", *(f"{x.real} {x.imag}" for x in overlap.T.ravel())]
    amn = [f"{m + 1} {n + 1} {k + 1} {x.real} {-x.imag}" for (k, n, m), x in np.ndenumerate(vectors)]
    Path("x.mmn").write_text("\n".join(mmn) + "\n")
    Path("x.amn").write_text("\n".join([f"\n2 {len(points)} 2", *amn]) + "\n")
    Path("x.eig").write_text("".join(f"{n + 1} {k + 1} {e}\n" for (k, n), e in np.ndenumerate(energies)))


@pytest.mark.live
@pytest.mark.parametrize("use_ws_distance", [True, False])
def test_the_files_of_wannier90_x_give_its_own_bands(case, use_ws_distance):
    cell = np.array([[2.5, 0, 0], [-1.25, 2.5 * 0.75**0.5, 0], [0, 0, 4]])
    sites = np.array([[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 0]]) @ cell
    far = {(1, -1, 0): np.array([[0.1, 0.2], [0.3, 0]]), (2, 0, 1): np.array([[0, 0.1j], [0, 0.2]])}
    exact = qp.model_from_hoppings(cell, sites, haldane(0.1) | far, 2)
    points = np.indices((3, 3, 2)).reshape(3, -1).T / [3, 3, 2]
    blocks = {
        "unit_cell_cart": ["{:.10f} {:.10f} {:.10f}".format(*a) for a in cell],
        "atoms_cart": ["C {:.10f} {:.10f} {:.10f}".format(*x) for x in sites],
        "projections": ["C: pz"],
        "kpoint_path": ["G 0 0 0 A 0.47 0.31 0.4"],
        "kpoints": ["{:.10f} {:.10f} {:.10f}".format(*k) for k in points],
    }
    lines = ["num_wann=2", "num_iter=0", "mp_grid=3 3 2", "fermi_energy=0", f"use_ws_distance={use_ws_distance}"]
    lines += [f"{flag}=true" for flag in ("write_hr", "write_tb", "write_rmn", "write_xyz", "bands_plot")]
    for name, rows in blocks.items():
        lines += [f"begin {name}", *rows, f"end {name}"]
    Path("x.win").write_text("\n".join(lines) + "\n")
    subprocess.run(["wannier90.x", "-pp", "x"], check=True)
    write_overlaps(exact, points)
    subprocess.run(["wannier90.x", "x"], check=True)

    k = np.loadtxt("x_band.kpt", skiprows=1)[:, :3]
    theirs = np.loadtxt("x_band.dat")[:, 1].reshape(2, -1).T
    for used_up in ("x_tb.dat", "x_r.dat", "x_hr.dat"):
        model = qp.read_wannier90("x")
        np.testing.assert_allclose(model.eigenvalues(k)[0], theirs, atol=1e-4)
        np.testing.assert_allclose(model.hamiltonian(points), exact.hamiltonian(points), atol=1e-4)
        np.testing.assert_allclose(model.centres_angstrom[0], sites, atol=1e-4)
        Path(used_up).unlink()


def test_a_model_by_hand_is_written_with_no_more_centres_than_orbitals(case):
    layer = qp.model_from_hoppings(np.diag([2.5, 2.5, 12]), [[0, 0, 0], [1, 1, 0]], haldane(0.1), 2)
    qp.write_wannier90(layer, "x")
    assert Path("x_centres.xyz").read_text().count("\nX ") == 2
    np.testing.assert_allclose(qp.read_wannier90("x").hamiltonian(GENERAL_K), layer.hamiltonian(GENERAL_K), atol=1e-6)
