"""The grammar, local axes and hybrids, against geometry."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import ROOT, blocks
from scipy.spatial.transform import Rotation

from qe_paoflow import InputError, Notice
from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.projection.selected_weights import selection_weights, textbook_projections
from qe_paoflow.selection.atoms import select_atoms
from qe_paoflow.selection.axes import harmonics_in, local_axes
from qe_paoflow.selection.cages import cage_axes, cubic_axes
from qe_paoflow.selection.holes import interstitial_example
from qe_paoflow.selection.states import select_states

TURN = Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix()
OCTAHEDRON = np.vstack([np.eye(3), -np.eye(3)])
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1.0]])
TRIANGLE = np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(3) * 2 * np.pi / 3])
PRISM = np.vstack([TRIANGLE + np.array([0, 0, z]) for z in (0.866, -0.866)])


def crystal(cell, atoms):
    labels = [label for label, _ in atoms]
    species = tuple(dict.fromkeys(labels))
    elements = tuple(label.rstrip("12") for label in species)
    positions = np.array([x for _, x in atoms]) @ cell
    return Structure(cell, positions, np.array([species.index(s) for s in labels]), species, elements, 1.0, 0)


def orbitals_of(structure, shells):
    return [
        Orbital(atom, structure.label(atom), shell, l, m, None, None, None)
        for atom in range(len(structure.kinds))
        for shell in shells.split()
        for l in ["SPD".index(shell[1])]
        for m in range(2 * l + 1)
    ]


# Four layers that straddle the cell's boundary.
SLAB = crystal(
    np.diag([5.0, 5, 40]),
    [("Fe1", [0, 0, 0.9]), ("O", [0.5, 0.5, 0.905]), ("Fe2", [0, 0, 0]), ("Fe1", [0, 0, 0.1]), ("O", [0, 0, 0.2])],
)
PEROVSKITE = crystal(7.2 * TURN, [("V", [0, 0, 0]), *(("O", x) for x in np.eye(3) / 2)])


@pytest.mark.parametrize(
    ("text", "atoms"),
    [
        ("Fe1", [0, 3]),
        ("fe", [0, 2, 3]),
        ("1, 3-4", [0, 2, 3]),
        ("atom 5", [4]),
        ("Fe#3", [2]),
        ("layer 1", [0, 1]),
        ("O layer 1", [1]),
        ("layers 2-3", [2, 3]),
        ("layer -1", [4]),
        ("layers -2..-1", [3, 4]),
        ("Fe layer -1", [3]),
        ("Fe2 layer 1", [2]),
        ("O layer 2", [4]),
        ("z = 1..5", [3, 4]),
        ("Fe z=..3", [2, 3]),
    ],
)
def test_atoms(text, atoms):
    assert select_atoms(text, SLAB).tolist() == atoms and find_vacuum_axes(SLAB).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ni: d", "no species or atom Ni.*Fe1 O Fe2 Fe.*1-5.*layer 1-4"),
        ("9: d", "no species or atom 9"),
        ("layer 7", "no layer 7"),
        ("O layer 3", "no atom matches.*named atoms, which make 2"),
        ("bonds: Fe-O up down", "more than one spin"),
        ("Fe: f", "no orbital matches.*Fe1: 4s 3d"),
        ("Fe: 4d", "no orbital matches"),
        ("Fe: dxx", "dxx.*names no orbital"),
        ("Fe: d up", "has no spin"),
        ("Fe: d j=5/2", "no spinors"),
        ("bonds: Fe-Ni", "no pair"),
    ],
)
def test_what_matches_nothing_lists_what_there_is(text, message):
    with pytest.raises(InputError, match=message):
        select_states(text, orbitals_of(SLAB, "4S 3D"), SLAB, SpinMode.UNPOLARISED)


@pytest.mark.parametrize("cage", [OCTAHEDRON, TETRAHEDRON, OCTAHEDRON[[0, 1, 3, 4]], OCTAHEDRON[:5]])
def test_cubic_axes_follow_a_turned_and_a_distorted_cage(cage):
    np.testing.assert_allclose(np.sort(np.abs(cubic_axes(cage @ TURN) @ TURN.T))[:, 2], 1, atol=1e-12)
    rough = cage + 0.04 * np.sin(np.arange(cage.size)).reshape(cage.shape)
    np.testing.assert_allclose(np.sort(np.abs(cubic_axes(rough @ TURN) @ TURN.T))[:, 2], 1, atol=3e-3)


@pytest.mark.parametrize("cage", [OCTAHEDRON * [1, 1, 1.2], OCTAHEDRON[[0, 1, 3, 4]], TRIANGLE, PRISM, np.eye(3)[2:]])
def test_z_is_the_special_axis(cage):
    assert abs(cage_axes(cage @ TURN)[2] @ TURN[2]) == pytest.approx(1)
    assert (cubic_axes(cage) is None) == (cage is TRIANGLE or cage is PRISM or len(cage) == 1)


def test_harmonics_in_axes_given_by_hand():
    frames = local_axes("V: z=0 0 1, x=1 1 0", PEROVSKITE)
    np.testing.assert_allclose(frames[1:], [np.eye(3)] * 3)
    np.testing.assert_allclose(harmonics_in(frames[0], 1)[1], np.array([0, 1, 1]) / np.sqrt(2), atol=1e-12)
    np.testing.assert_allclose(harmonics_in(frames[0], 2)[3], [0, 0, 0, 0, 1], atol=1e-12)  # x² - y² becomes xy
    for text in ("V: z=0 0 1 x=1 0 1", "V: z=0 0", "V: x=1 0 0 y=0 1 0 z=0 0 -1", "V: sideways", "V: z=0 0 0"):
        with pytest.raises(InputError, match="axes"):
            local_axes(text, PEROVSKITE)


def test_t2g_has_nodes_towards_the_ligands():
    chosen = select_states("V: t2g", orbitals_of(PEROVSKITE, "3D"), PEROVSKITE, SpinMode.UNPOLARISED)
    x, y, z = TURN.T
    d = np.array([(3 * z * z - 1) / np.sqrt(12), x * z, y * z, (x * x - y * y) / 2, x * y])
    assert [o.name for o in chosen.orbitals] == ["dxz", "dyz", "dxy"]
    np.testing.assert_allclose([state.amplitudes @ d for state in chosen.states], 0, atol=1e-9)


def test_hybrids_point_at_the_neighbours_and_fill_up_with_lone_pairs(projections):
    for name, text, ligands in (("si_small", "1: sp3", 4), ("water_gamma", "O: sp3", 2)):
        run, (_, orbitals) = projections(name).run, textbook_projections(projections(name))
        rows = np.array([s.amplitudes for s in select_states(text, orbitals, run.structure, run.spin).states])
        np.testing.assert_allclose(rows @ rows.T, np.eye(4), atol=1e-12)
        bond = run.structure.positions[1] - run.structure.positions[0]
        cosines = rows[:ligands, [2, 3, 1]] @ bond / np.linalg.norm(rows[:ligands, 1:], axis=1) / np.linalg.norm(bond)
        assert cosines.max() > 0.99


def test_four_bonds_hold_the_valence_bands_of_silicon(projections):
    si = projections("si_small")
    b, orbitals = textbook_projections(si)
    weights = select_states("bonds: Si-Si", orbitals, si.run.structure, si.run.spin).weights(b, si.kpoints)
    assert weights[..., :4].min() > 0.85 and weights[..., 4:].max() < 0.15


def test_j_and_spin_give_projwfc_s_own_weights(projections):
    iron = projections("fe_soc")
    b, orbitals = textbook_projections(iron)

    def weights(text):
        return select_states(text, orbitals, iron.run.structure, iron.run.spin).weights(b)

    own = iron.weights[:, :, [o.l == 2 and o.j == 2.5 for o in iron.orbitals]].sum(axis=2)
    np.testing.assert_allclose(weights("Fe: d j=5/2"), own, atol=1e-12)
    np.testing.assert_allclose(weights("Fe up") + weights("down"), iron.projectability, atol=1e-12)


def test_a_reduced_grid_gives_the_sums_of_a_nosym_run(projections):
    sums = []
    for si in map(projections, ("si_small", "si_nosym")):
        run, orbitals = si.run, textbook_projections(si)[1]
        chosen = [select_states(text, orbitals, run.structure, run.spin, "z=1 2 3") for text in ("1: pz", "bonds: 1-2")]
        bands = replace(run.bands, occupations=run.bands.occupations * (run.bands.energies > 2))
        sums.append(np.einsum("skon,skn->o", selection_weights(si, chosen), bands.charges))
    np.testing.assert_allclose(*sums, atol=1e-4)


def test_t2g_needs_a_cubic_cage():
    hexagonal = crystal(np.vstack([5 * TRIANGLE[:2], [0, 0, 9]]), [("Ti", [0, 0, 0])])
    with pytest.raises(InputError, match=r"needs an octahedron.* 6 neighbours of atom 1"):
        select_states("t2g", orbitals_of(hexagonal, "3D"), hexagonal, SpinMode.UNPOLARISED)


def test_a_layer_that_could_be_read_in_two_ways_is_spelled_out():
    with pytest.warns(Notice, match="selects atom 3.*it would be atom 4"):
        assert select_atoms("Fe layer -2", SLAB).tolist() == [2]


def test_entries_of_axes_add_up_or_are_refused():
    whole = local_axes("V: z=0 1 0 x=1 0 1", PEROVSKITE)
    np.testing.assert_allclose(local_axes("V: z=0 1 0; 1: x=1 0 1", PEROVSKITE), whole)
    with_exception = local_axes("O: z=1 0 0; 3: z=0 1 0", PEROVSKITE)
    np.testing.assert_allclose(with_exception[1:, 2], [[1, 0, 0], [0, 1, 0], [1, 0, 0]])
    for text in ("V: z=0 1 0; V: z=1 0 0", "V: neighbours; V: z=1 0 0", "3: z=0 1 0; O: z=1 0 0"):
        with pytest.raises(InputError, match="axes"):
            local_axes(text, PEROVSKITE)


def test_orbitals_that_are_named_twice_count_once_or_get_a_warning():
    orbitals = orbitals_of(PEROVSKITE, "3D")
    assert len(select_states("V: d; V: dxy", orbitals, PEROVSKITE, SpinMode.UNPOLARISED).states) == 5
    with pytest.warns(Notice, match="counted twice"):
        select_states("V: d t2g", orbitals, PEROVSKITE, SpinMode.UNPOLARISED)


FCC = crystal(4.7 * (1 - np.eye(3)), [("Pb", [0, 0, 0])])
HONEYCOMB = crystal(np.vstack([4.6 * TRIANGLE[:2], [0, 0, 20]]), [("C", [0, 0, 0]), ("C", [2 / 3, 1 / 3, 0])])


def hybrid_directions(text, structure, axes=None):
    states = select_states(text, orbitals_of(structure, "2S 2P"), structure, SpinMode.UNPOLARISED, axes).states
    rows = np.array([state.amplitudes for state in states])
    np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-12)
    np.testing.assert_allclose(rows[:, 0] ** 2, 1 / len(rows))
    return rows[:, [2, 3, 1]] / np.linalg.norm(rows[:, 1:], axis=1)[:, None]


def test_hybrids_follow_the_given_axes():
    turned = "Pb: x={} {} {} z={} {} {}".format(*TURN[0], *TURN[2])
    np.testing.assert_allclose(hybrid_directions("sp3", FCC), TETRAHEDRON / np.sqrt(3), atol=1e-12)
    np.testing.assert_allclose(hybrid_directions("sp3", FCC, turned), TETRAHEDRON @ TURN / np.sqrt(3), atol=1e-12)
    np.testing.assert_allclose(hybrid_directions("sp2", FCC, turned), TRIANGLE[[1, 2, 0]] @ TURN, atol=1e-12)
    np.testing.assert_allclose(hybrid_directions("sp", FCC, "Pb: z=0 3 4"), [[0, 0.6, 0.8], [0, -0.6, -0.8]])


def test_sp2_keeps_to_the_bonds_unless_x_is_given():
    to_neighbours = hybrid_directions("1: sp2", HONEYCOMB)
    np.testing.assert_allclose(hybrid_directions("1: sp2", HONEYCOMB, "C: z=0 0 1"), to_neighbours)
    np.testing.assert_allclose(hybrid_directions("1: sp2", HONEYCOMB, "C: z=0 0 1 x=3 4 0")[2], [0.6, 0.8, 0])


def test_the_suggested_voids_of_fcc_are_its_tetrahedral_holes():
    assert interstitial_example(FCC) == "X: 0.25 0.25 0.25  0.75 0.75 0.75"


def test_the_manual_s_table_of_examples():
    square = crystal(np.diag([7.2, 7.2, 12]), [("Cu", [0, 0, 0]), ("O", [0.5, 0, 0]), ("O", [0, 0.5, 0])])
    heights = [("Pt", [0, 0, 0.1 * n]) for n in range(7)] + [("C", [0, 0, 0.68]), ("O", [0, 0, 0.73])]
    covered = crystal(np.diag([5.0, 5, 44]), heights)  # 2.33 Å between the layers
    zincblende = crystal(5.3 * (1 - np.eye(3)), [("Ga", [0, 0, 0]), ("As", [0.25, 0.25, 0.25])])
    bismuth = crystal(6 * np.eye(3), [("Bi", [0, 0, 0])])
    systems = {
        "V: t2g": (PEROVSKITE, "3D", 3),
        "Cu: dx2-y2; O: p": (square, "2P 3D", 7),
        "1-4 9: s p": (covered, "6S 6P 5D", 20),
        "Pt layer -1: d up": (covered, "5D", 5),
        "z=10..14": (covered, "6S", 2),
        "Bi: 6p j=3/2": (bismuth, "6S 6P", 4),
        "bonds: Ga-As": (zincblende, "4S 4P", 4),
    }
    table = (ROOT / "docs/selection.md").read_text().split("## Atoms")[0]
    assert re.findall(r"^\| `(.*?)`", table, re.MULTILINE) == list(systems)
    for text, (structure, shells, count) in systems.items():
        spinors = [replace(o, spin=spin) for o in orbitals_of(structure, shells) for spin in (0.5, -0.5)]
        chosen = select_states(text, spinors, structure, SpinMode.NONCOLLINEAR).states
        assert len(chosen) == (count if "up" in text or "j=" in text else 2 * count)


def test_the_manual_s_python(case):
    case("si")
    exec(blocks("selection.md", "python")[0], names := {})
    assert names["electrons"].sum() == pytest.approx(8 * (1 - names["projections"].spilling))
