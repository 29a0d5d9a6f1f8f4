"""Sum rules, symmetry and independent values of the bonding analysis."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cases import DATA

from qe_paoflow import InputError, Notice, analyse_bonds
from qe_paoflow.assessment.assess import assess
from qe_paoflow.bonds import analysis
from qe_paoflow.bonds.basis import choose_basis
from qe_paoflow.bonds.pairs import choose_pairs, grid_shares
from qe_paoflow.bonds.settings import BondSettings
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.units import BOHR

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
NAMES = "cohp", "coop", "cobi"


@pytest.fixture(scope="module")
def bonding(projections):
    return cache(lambda name, **settings: analyse_bonds(projections(name), **settings))


@pytest.fixture
def with_bands(projections, monkeypatch):
    """with_bands(name, chosen) analyses a run as if pw.x had stored only these bands, in this order."""

    def analyse(name, chosen):
        whole = projections(name)
        bands = whole.run.bands
        bands = replace(bands, energies=bands.energies[..., chosen], occupations=bands.occupations[..., chosen])
        run = replace(whole.run, bands=bands)
        part = replace(
            whole, run=run, coefficients=whole.coefficients[..., chosen], source=replace(whole.source, run=run)
        )
        with monkeypatch.context() as patch:
            patch.setattr(analysis, "project_on_both", lambda *_: (part, None))
            return analyse_bonds(part)

    return analyse


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("si_small", 8.5),
        ("sic_paw_mixed", 4.5),
        ("sic_soc_mixed", 4.5),
        ("al_tetra", 12),
        ("fe_lsda", 6.5),
        ("fe_fixed_moment", 3.3),
        ("fe_noncollinear", 3.3),
        ("fe_soc", 5),
        ("o2_gamma_lsda", 2),
        ("water_gamma", 2),
    ],
)
def test_sum_rules(projections, name, length):
    """The length reaches every pair that the grid tells apart."""
    bands, found = projections(name).run.bands, analyse_bonds(projections(name), length=length, step=0.2)
    sites = found.populations
    # A bond to another atom stands for A-B and B-A. An atom's own image is listed for both directions.
    bonds = sum(bond.total.cohp.values * (1 + (bond.first != bond.second)) for bond in found.bonds)
    band_energy = np.sum(bands.charges * bands.energies, axis=(1, 2))
    assert sites.onsite_energies.sum(axis=1) + bonds == pytest.approx(band_energy, abs=2e-3)
    for populations in (sites.lowdin.values, sites.mulliken):
        assert populations.sum(axis=1) == pytest.approx(bands.charges.sum(axis=(1, 2)), abs=1e-4)
    assert found.lowdin_charges.sum() == pytest.approx(0, abs=1e-4)
    assert found.mulliken_charges.sum() == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    "name", ["si_small", "al_tetra", "al_tetra_opt", "fe_lsda", "fe_fixed_moment", "si_soc_paw", "o2_gamma_lsda"]
)
@pytest.mark.parametrize("width", [None, 0.6])
def test_curves_add_up_to_the_lists(bonding, name, width):
    found = bonding(name, orbitals=True, width=width, step=0.1)
    zero, bond = found.energies.tolist().index(0), found.bonds[0]
    parts = [getattr(indicators, name) for indicators in (bond.total, bond.by_orbital) for name in NAMES]
    for resolved in (*parts, found.dos, found.populations.lowdin):
        assert resolved.integrals[..., zero] == pytest.approx(resolved.values, abs=1e-7)
        below = resolved.curves[..., : zero + 1]
        assert 0.1 * (below[..., 1:] + below[..., :-1]).sum(axis=-1) / 2 == pytest.approx(resolved.values, abs=1e-4)
    for whole, split in zip(parts[:3], parts[3:], strict=True):
        assert np.abs(split.curves.sum(axis=(1, 2)) - whole.curves).max() < 1e-8


def test_a_narrow_range_keeps_the_states_below_it(bonding):
    whole, part = bonding("si_small"), bonding("si_small", energy_range=(-3, 1))
    shared = np.isin(whole.energies, part.energies)
    assert part.bonds[0].total.cohp.integrals == pytest.approx(whole.bonds[0].total.cohp.integrals[:, shared])


def test_a_reduced_grid_gives_the_values_of_nosym(bonding):
    settings = {"length": 4.6, "orbitals": True, "axes": "1: z=1 2 3", "centres": "1: pz", "step": 0.2}
    reduced, full = bonding("si_small", **settings), bonding("si_nosym", **settings)
    assert len(reduced.bonds) == 4 + 24 + 12
    for a, b in zip(reduced.bonds, full.bonds, strict=True):
        for name in NAMES:
            ours, theirs = getattr(a.by_orbital, name), getattr(b.by_orbital, name)
            assert np.abs(ours.values - theirs.values).max() < 3e-4
            assert np.abs(ours.curves - theirs.curves)[..., reduced.energies <= 0].max() < 2e-3
    assert reduced.populations.mulliken == pytest.approx(full.populations.mulliken, abs=1e-4)
    assert reduced.centres[0].electrons == pytest.approx(full.centres[0].electrons, abs=1e-4)
    assert len({bond.icohp for bond in reduced.bonds[:4]}) == 1


def test_the_first_m_bands_give_nearly_the_same(projections, bonding):
    """LOBSTER's way, summed over a full grid with no help from the package."""
    p = projections("si_nosym")
    left, _, right = np.linalg.svd(p.coefficients[0])
    u, bond = left @ right, bonding("si_nosym").bonds[0]
    phases = np.exp(-2j * np.pi * p.kpoints @ bond.cell) / len(p.kpoints)
    values, vectors = np.linalg.eigh(p.overlaps[0])
    atomic = np.einsum("kai,ki,kbi,kbn->kan", vectors, values**-0.5, vectors.conj(), u)
    filled = 2 * p.run.bands.occupations[0]
    h, density, gross = (
        np.einsum("k,kan,kn,kbn->ab", phases, c[:, :4], x, c[:, 4:].conj())
        for c, x in ((u, p.energies[0]), (u, filled), (atomic, filled))
    )
    overlap = np.einsum("k,kab->ab", phases, p.overlaps[0, :, :4, 4:])
    assert bond.icohp == pytest.approx(np.vdot(h, density).real, rel=0.02)
    assert bond.icobi == pytest.approx(np.vdot(density, density).real, rel=0.02)
    assert bond.icoop == pytest.approx(np.vdot(overlap, gross).real, rel=0.04)


def test_more_bands_change_nothing(with_bands):
    """Nine and ten bands cut degenerate sets."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        least, *more = (with_bands("si", np.arange(count)).bonds[0] for count in (8, 9, 10, 12))
    assert [bond.icohp for bond in more] == pytest.approx([more[-1].icohp] * 3, rel=1e-3)
    assert least.icohp == pytest.approx(more[-1].icohp, rel=0.015)
    assert with_bands("si", np.arange(12)[::-1]).bonds[0].icohp == pytest.approx(more[-1].icohp)


def test_too_few_bands_spoil_only_cohp(with_bands, bonding, projections):
    with pytest.warns(Notice, match="too few bands for COHP") as caught:
        few = with_bands("si_small", np.arange(4))
    # The advice is that of every other command, and has a band for each of the 8 orbitals.
    advised = assess(replace(projections("si_small").source, run=few.state_weights.projections.run), "model")
    assert few.quality.advice == advised.advice and advised.run.nbnd >= 8
    assert [notice.message.cure for notice in caught] == [advised.cure]
    assert f"nbnd={advised.run.nbnd})" in few.quality.warnings[0]
    for name in ("icobi", "icoop"):
        assert getattr(few.bonds[0], name) == pytest.approx(getattr(bonding("si_small").bonds[0], name), abs=1e-6)


def test_oxygen_has_one_sigma_bond_and_two_half_pi_bonds(projections, bonding):
    x = projections("o2_gamma_lsda").run.structure.positions
    (bond,) = bonding("o2_gamma_lsda", orbitals=True, axes="O: z={} {} {}".format(*x[1] - x[0])).bonds
    assert bond.total.cobi.values == pytest.approx([0.5, 1.5], abs=0.01)
    # The orbitals are s, pz, px, py. π* is filled for spin up, and empty for spin down.
    assert bond.by_orbital.cobi.values[:, 2:, 2:] == pytest.approx(np.array([0 * np.eye(2), np.eye(2) / 2]), abs=0.01)


def test_local_axes_put_a_bond_along_z(projections, bonding):
    first, structure = bonding("si_soc_paw").bonds[0], projections("si_soc_paw").run.structure
    direction = structure.positions[1] + first.cell @ structure.cell - structure.positions[0]
    bond = bonding("si_soc_paw", orbitals=True, axes="Si: z={} {} {}".format(*direction)).bonds[0]
    (orders,) = bond.by_orbital.cobi.values
    assert orders[:2, :2].sum() > 0.85 and orders[:2, 2:].max() < 1e-3
    assert orders.sum() == pytest.approx(first.icobi)


def test_a_poor_basis_is_reported(projections):
    with pytest.warns(Notice, match="The spilling is"):
        found = analyse_bonds(projections("si_small"), shells="Si: 3P")
    assert f"miss {found.quality.spilling:.0%}" in found.quality.warnings[0]


def test_electrons_that_no_orbital_holds_stay_in_the_charge(projections):
    """Without p orbitals, symmetry keeps some of iron's states out of the basis."""
    with pytest.warns(Notice, match="no orbital can hold"):
        found = analyse_bonds(projections("fe_noncollinear"), shells="Fe: 4S 3D")
    assert [*found.lowdin_charges, *found.mulliken_charges] == pytest.approx([0, 0], abs=1e-3)


def test_band_centres_are_the_moments_of_projwfc_s_pdos(projections, bonding):
    table = np.loadtxt(DATA / "fe_lsda/expected/file_smearing/fe_lsda.pdos_atm#1(Fe)_wfc#3(d)")
    energies = table[:, 0] - projections("fe_lsda").fermi_energy
    found = bonding("fe_lsda", centres=("Fe: d", "Fe: d down"), centre_range=(-20, 60))
    both, up, down, alone = found.centres
    for centre, pdos in ((up, table[:, 1]), (down, table[:, 2]), (both, table[:, 1] + table[:, 2])):
        mean = np.average(energies, weights=pdos)
        assert centre.centre == pytest.approx(mean, abs=0.1)
        assert centre.width == pytest.approx(np.average((energies - mean) ** 2, weights=pdos) ** 0.5, rel=0.05)
    d = [orbital.l == 2 for orbital in found.populations.orbitals]
    assert [up.filling, down.filling] == pytest.approx(found.populations.lowdin.values[:, d].mean(axis=1))
    assert both.filling == pytest.approx(both.electrons / 10)
    assert (alone.spin, alone.centre) == ("down", down.centre)


def crystal(cell, atoms):
    """From lattice vectors and (species, x, y, z), all cartesian in Å."""
    species = tuple(dict.fromkeys(atom[0] for atom in atoms))
    kinds, positions = np.array([species.index(atom[0]) for atom in atoms]), np.array([atom[1:] for atom in atoms])
    return Structure(np.array(cell) / BOHR, positions / BOHR, kinds, species, species, 1.0, 0)


FCC, BCC = (1 - np.eye(3)) / 2, 0.5 - np.eye(3)
PEROVSKITE = crystal(4 * np.eye(3), [("Sr", 0, 0, 0), ("Ti", 2, 2, 2), ("O", 0, 2, 2), ("O", 2, 0, 2), ("O", 2, 2, 0)])
HYDROGENS = [(1.02 * np.cos(n * np.pi / 3), 1.02 * np.sin(n * np.pi / 3), 1.16 * (-1) ** n) for n in range(6)]
ETHANE = crystal(9 * np.eye(3), [("C", 0, 0, 0.77), ("C", 0, 0, -0.77), *(("H", *x) for x in HYDROGENS)])
ON_METAL = crystal(np.diag([2.8, 2.8, 16]), [("Pt", 1.4, 1.4, 0), ("Pt", 0, 0, 2), ("C", 0, 0, 3.85), ("O", 0, 0, 5)])


@pytest.mark.parametrize(
    ("structure", "pairs", "length", "expected"),
    [
        (crystal(4 * FCC, [("Al", 0, 0, 0)]), [], None, {2.83: 12}),
        (crystal(2.8 * BCC, [("Fe", 0, 0, 0)]), [], None, {2.42: 8, 2.8: 6}),
        (crystal(5.6 * FCC, [("Na", 0, 0, 0), ("Cl", -2.8, 11.2, 0)]), [], None, {2.8: 6}),
        (ETHANE, [], None, {1.09: 6, 1.54: 1}),
        (PEROVSKITE, [], None, {2.0: 6, 2.83: 12}),
        (PEROVSKITE, ["O-Ti"], None, {2.0: 6}),
        (PEROVSKITE, ["bonds: Ti-Ti 2-3"], None, {2.0: 2, 4.0: 6}),
        (PEROVSKITE, ["Ti - O z=..1"], None, {2.0: 2}),
        (ON_METAL, ["C - Pt layer -1"], None, {1.85: 1}),
        (ON_METAL, ["C-Pt layer -2"], None, {4.33: 4}),
        (PEROVSKITE, [], (2.5, 3), {2.83: 24}),
        (PEROVSKITE, ["Sr-Ti"], (0, 4), {3.46: 8}),
    ],
)
def test_choice_of_bonds(structure, pairs, length, expected):
    lengths, counts = np.unique((choose_pairs(structure, pairs, length).distances * BOHR).round(2), return_counts=True)
    assert dict(zip(lengths, counts, strict=True)) == expected


def test_bonds_that_a_grid_confuses(projections):
    cube = crystal(3 * np.eye(3), [("Po", 0, 0, 0)])
    pairs = choose_pairs(cube, [], None)
    assert [set(grid_shares(cube, pairs, Grid((n, n, n)))) for n in (1, 2, 3)] == [{0}, {0.5}, {1}]
    with pytest.warns(Notice, match="cannot be told from its periodic images"):
        assert "k-points" in analyse_bonds(projections("fe_noncollinear")).quality.warnings[0]


def test_pairs_that_no_advised_grid_tells_apart_get_another_cure(projections):
    with pytest.warns(Notice, match="left out.*shorter bonds"):
        assert analyse_bonds(projections("water_gamma"), length=6).quality.advice is None


def test_oxygen_s_sigma_and_pi_bonds(bonding):
    """The molecule has one σ bond. Its π* orbitals are filled for spin up, which leaves one π bond, of spin down."""
    (bond,) = bonding("o2_gamma_lsda", sigma_pi=True).bonds
    orders = np.array([part.cobi.values for part in bond.by_symmetry.values()])
    assert list(bond.by_symmetry) == ["sigma", "pi", "mixed"]
    assert orders == pytest.approx(np.array([[0.5, 0.5], [0, 1], [0, 0]]), abs=0.01)


@pytest.mark.parametrize("name", ["fe_lsda", "fe_soc", "sic_soc_mixed", "water_gamma"])
def test_sigma_pi_and_delta_are_the_orbitals_of_axes_along_the_bond(projections, name):
    """The last bond is reached from the first by symmetry, so this also shows that each bond has its own axis."""
    settings = {"length": 2.6 if name.startswith("fe") else 1.9, "sigma_pi": True, "step": 0.3}
    found = analyse_bonds(projections(name), **settings)
    bond, structure = found.bonds[-1], found.structure
    direction = structure.positions[bond.second] + bond.cell @ structure.cell - structure.positions[bond.first]
    turned = analyse_bonds(projections(name), orbitals=True, axes="z={} {} {}".format(*direction), **settings).bonds[-1]
    abs_m = [
        np.array([[0, 1, 1, 2, 2][o.m] for o in found.populations.orbitals if o.atom == atom])
        for atom in (bond.first, bond.second)
    ]
    for indicator in NAMES:
        for symmetry, part in bond.by_symmetry.items():
            m = ["sigma", "pi", "delta", "mixed"].index(symmetry)
            chosen = abs_m[0][:, None] != abs_m[1] if m == 3 else np.outer(abs_m[0] == m, abs_m[1] == m)
            expected, ours = getattr(turned.by_orbital, indicator), getattr(part, indicator)
            assert ours.values == pytest.approx(expected.values[:, chosen].sum(axis=1), abs=1e-8)
            assert np.abs(ours.curves - expected.curves[:, chosen].sum(axis=1)).max() < 1e-8


@pytest.mark.parametrize(
    ("name", "shells", "empty"),
    [
        ("fe_lsda", {}, ("4P",)),
        ("fe_soc", {}, ("4P",)),
        ("fe_lsda", {"Fe": "4S 3D"}, ("4P",)),
        ("fe_lsda", {"Fe": "4S 3D p"}, ("p",)),
        ("si_small", {}, ()),
        ("si_small", {"Si": "3S p d"}, ("d",)),
        ("al_tetra", {}, ()),
    ],
)
def test_which_shells_are_empty(projections, name, shells, empty):
    assert choose_basis(projections(name).source, BondSettings(shells=shells)).empty == (empty,)


def test_the_effect_of_empty_shells_is_that_of_a_second_analysis(projections):
    with pytest.warns(Notice, match="Empty shells decide.*Fe 4P.*--shells 'Fe: 4S 3D'"):
        with_p = analyse_bonds(projections("fe_lsda"))
    without_p = analyse_bonds(projections("fe_lsda"), shells="Fe: 4S 3D")
    for one, other in ((with_p, without_p), (without_p, with_p)):
        assert one.empty_shells.icohp == pytest.approx([bond.icohp for bond in other.bonds])
        assert one.empty_shells.icobi == pytest.approx([bond.icobi for bond in other.bonds])
        assert one.empty_shells.spilling == pytest.approx(other.quality.spilling)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert analyse_bonds(projections("fe_lsda"), shells="Fe: 4S 4P 3D").empty_shells.included


def test_repeated_entries_add_up_or_are_refused(projections, bonding):
    for shells in (["Si: 3S", "si: 3P"], "Si: 3S 3P; Si: 3p"):
        assert analyse_bonds(projections("si_small"), shells=shells).bonds[0].icohp == pytest.approx(
            bonding("si_small").bonds[0].icohp
        )
    with pytest.raises(InputError, match="two files"):
        analyse_bonds(projections("si_small"), orbital_files=["Si: a.upf", "Si: b.upf"])


def test_a_centre_does_not_depend_on_the_range_of_the_curves(bonding):
    whole, narrow = (bonding("si_small", centres="Si: s", energy_range=span) for span in (None, (-3, 1)))
    assert narrow.centres == whole.centres


def test_a_centre_has_the_electrons_of_the_populations(projections):
    """Without p orbitals, some of iron's electrons are strays."""
    found = analyse_bonds(projections("fe_noncollinear"), shells="Fe: 4S 3D", centres="Fe")
    assert [found.centres[0].electrons, found.lowdin_electrons[0]] == pytest.approx([8, 8], abs=1e-3)
