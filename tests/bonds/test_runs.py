"""Bonds of fresh pw.x runs, against LOBSTER's numbers, chemistry and each other, and as LobsterPy reads them."""

import numpy as np
import pseudos
import pytest
from cases import DATA, blocks
from espresso import COLD, System, run_pw

import qe_paoflow

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
FCC = np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2


@pytest.fixture
def analysed(tmp_path):
    def analyse(name, settings, species, atoms, kpoints, cards="", **options):
        system = System(name, settings, species, atoms, kpoints, cards, "conv_thr=1d-9")
        run_pw(system.text(), tmp_path / name, "pw", [DATA / "pseudo", tmp_path])
        return qe_paoflow.analyse_bonds(tmp_path / name / "out" / f"{name}.save", **options)

    return analyse


@pytest.mark.live
def test_diamond_has_lobster_s_values(analysed):
    settings, carbon = "ibrav=2, celldm(1)=6.7535, ecutwfc=40, ecutrho=240, nbnd=12", {"C": "C.pbe-n-kjpaw_psl.0.1.UPF"}
    bond = analysed("diamond", settings, carbon, "C 0 0 0; C 0.25 0.25 0.25", "6 6 6 0 0 0").bonds[0]
    assert [bond.icohp, bond.icobi, bond.icoop] == pytest.approx([-9.586, 0.950, 0.408], rel=0.03)


@pytest.mark.live
@pytest.mark.parametrize("bands", [5, 12])
def test_nitrogen_has_a_triple_bond(analysed, bands):
    settings = f"ibrav=1, A=6, ecutwfc=30, ecutrho=160, nbnd={bands}"
    (bond,) = analysed("n2", settings, {"N": "N.pbe-n-kjpaw_psl.0.1.UPF"}, "N 0 0 0; N 0 0 0.1833", "gamma").bonds
    assert bond.icobi == pytest.approx(3, abs=0.01)


@pytest.mark.live
def test_benzene_has_huckel_s_bond_order(analysed):
    """One σ bond, and the square of the π order 2/3."""
    turns = np.exp(1j * np.pi * np.arange(6) / 3) / 9
    atoms = "; ".join(
        f"{name} {z.real:.9f} {z.imag:.9f} 0" for name, r in (("C", 1.397), ("H", 2.487)) for z in r * turns
    )
    found = analysed("benzene", "ibrav=6, A=9, C=6, ecutwfc=25", {"C": "C.nc.UPF", "H": "H.nc.UPF"}, atoms, "gamma")
    assert [bond.icobi for bond in found.bonds] == pytest.approx([0.95] * 6 + [1 + 4 / 9] * 6, abs=0.05)


@pytest.mark.live
@pytest.mark.parametrize(
    ("element", "a", "sites", "extra"), [("Si", 10.2, [0, 0.25], "occupations='fixed'"), ("Al", 7.5, [0], COLD)]
)
def test_a_supercell_gives_the_primitive_cell_s_values(analysed, element, a, sites, extra):
    found = []
    for n in (1, 2):
        atoms = "; ".join(f"{element} {(x + i) / n} {x} {x}" for i in range(n) for x in sites)
        cell = "CELL_PARAMETERS bohr\n" + "\n".join("{} {} {}".format(*row) for row in a * FCC * [[n], [1], [1]])
        settings = f"ibrav=0, ecutwfc=12, nr1={20 * n}, nr2=20, nr3=20, nbnd={7 * n * len(sites)}, {extra}"
        found.append(analysed(f"cell{n}", settings, {element: f"{element}.nc.UPF"}, atoms, f"{4 // n} 4 4 0 0 0", cell))
    for name in ("icohp", "icoop", "icobi"):
        single, double = ([getattr(bond, name) for bond in one.bonds] for one in found)
        assert double == pytest.approx([single[0]] * len(double), rel=1e-3)


@pytest.mark.live
def test_spin_modes_agree(analysed):
    """A magnet gives the same whether it is collinear or made of spinors that point anywhere."""
    iron = f"ibrav=3, celldm(1)=5.4, ecutwfc=24, ecutrho=160, starting_magnetization(1)=0.5, {COLD}"
    collinear, spinors = (
        analysed(name, f"{iron}, {extra}", {"Fe": "Fe.us.UPF"}, "Fe 0 0 0", "3 3 3 0 0 0", orbitals=True).bonds[0]
        for name, extra in (("lsda", "nspin=2, nbnd=13"), ("spinors", "noncolin=.true., angle1(1)=90, nbnd=26"))
    )
    for name in ("cohp", "coop", "cobi"):
        two, one = (getattr(bond.by_orbital, name).values.sum(axis=0) for bond in (collinear, spinors))
        assert one == pytest.approx(two, abs=1e-3)


@pytest.mark.live
def test_a_semicore_shell_that_is_left_out_counts_as_core(analysed, tmp_path):
    species = {"Li": "Li.pbesol-s-rrkjus_psl.0.2.1.UPF", "H": "H.pbe-kjpaw.UPF"}
    settings = "ibrav=2, celldm(1)=7.6, ecutwfc=30, ecutrho=200, input_dft='pbe', nbnd=8"
    whole = analysed("lih", settings, species, "Li 0 0 0; H 0.5 0.5 0.5", "3 3 3 0 0 0", shells="Li: 1S 2S")
    outer = qe_paoflow.analyse_bonds(tmp_path / "lih/out/lih.save", shells="Li: 2S")
    assert [whole.populations.valences.tolist(), outer.populations.valences.tolist()] == [[3, 1], [1, 1]]
    assert outer.lowdin_charges == pytest.approx(whole.lowdin_charges, abs=0.03)
    assert outer.quality.spilling < 0.1


def described(found, folder, **options):
    """LobsterPy's analysis and its text."""
    from lobsterpy.coxx.analyze import Analysis
    from lobsterpy.coxx.describe import Description

    qe_paoflow.write_lobster(found, folder)
    analysis = Analysis.from_directory(folder, **options)
    return analysis.condensed_bonding_analysis["sites"], " ".join(Description(analysis).text)


@pytest.mark.extras
def test_lobsterpy_describes_rock_salt(analysed, tmp_path):
    pseudos.make(["Na.nc", "Cl.nc"], tmp_path, tmp_path / "ld1")
    species, atoms = {"Na": "Na.nc.UPF", "Cl": "Cl.nc.UPF"}, "Na 0 0 0; Cl -0.5 0.5 1.5"  # outside the cell on purpose
    settings = "ibrav=2, A=5.69, ecutwfc=24, nbnd=8"
    found = analysed("nacl", settings, species, atoms, "4 4 4 0 0 0", shells="Na: 3S", orbitals=True)
    sites, text = described(found, tmp_path / "bonds", orbital_resolved=True)
    assert "Na1 has an octahedral (CN=6) coordination environment" in text and "Na(3s)-Cl(3" in text
    assert float(sites[0]["bonds"]["Cl"]["ICOHP_mean"]) == pytest.approx(found.bonds[0].icohp, abs=0.006)


@pytest.mark.extras
@pytest.mark.parametrize("atoms", ["Si 0 0 0; C -0.25 0.75 -0.25", "Si 1 -1d-12 2; C 0.25 0.25 0.25"])
def test_lobsterpy_finds_the_tetrahedron_of_atoms_outside_the_cell(analysed, tmp_path, atoms):
    species = {"Si": "Si.nc.UPF", "C": "C.nc.UPF"}
    found = analysed("sic", "ibrav=2, celldm(1)=8.2, ecutwfc=16, nbnd=8", species, atoms, "3 3 3 0 0 0")
    assert "Si1 has a tetrahedral (CN=4) coordination environment" in described(found, tmp_path / "bonds")[1]


@pytest.mark.extras
def test_the_tables_go_into_pandas(projections):
    import pandas

    found = qe_paoflow.analyse_bonds(projections("water_gamma"), sigma_pi=True)
    bonds = pandas.DataFrame(qe_paoflow.bond_table(found))
    assert list(bonds.icohp_sigma_eV + bonds.icohp_mixed_eV) == pytest.approx(list(bonds.icohp_eV))
    assert list(pandas.DataFrame(found.bonds).icobi) == list(bonds.icobi)
    charges = pandas.DataFrame(qe_paoflow.charge_table(found))
    assert [charges.lowdin_electrons.sum(), charges.lowdin_net_charge_e.sum()] == pytest.approx([8, 0], abs=1e-4)
    exec(blocks("bonds.md", "python")[1], {"qe_paoflow": qe_paoflow, "bonding": found})


@pytest.mark.extras
def test_lobsterpy_describes_a_magnet(analysed, tmp_path):
    settings = f"ibrav=2, A=4.3, ecutwfc=24, ecutrho=160, {COLD}, nspin=2, starting_magnetization(1)=0.5, nbnd=14"
    found = analysed("feo", settings, {"Fe1": "Fe.us.UPF", "O": "O.paw.UPF"}, "Fe1 0 0 0; O 0.5 0.5 0.5", "3 3 3 0 0 0")
    assert np.subtract(*found.dos.values) > 3
    sites, text = described(found, tmp_path / "bonds")
    assert "Fe1 has an octahedral (CN=6) coordination environment" in text
    share = qe_paoflow.bond_table(found)[0]["antibonding_share"]
    assert sites[0]["bonds"]["O"]["antibonding"]["perc"] == pytest.approx(share, abs=0.01)
    assert "octahedral" in described(found, tmp_path / "bonds", analyze_cobis=True)[1]


@pytest.mark.extras
@pytest.mark.parametrize("name", ["fe_lsda", "sic_soc_mixed"])
def test_both_parsers_of_pymatgen_read_every_file(projections, tmp_path, monkeypatch, name):
    from pymatgen.electronic_structure.core import Spin
    from pymatgen.io import lobster
    from pymatgen.io.lobster.future import outputs

    found = qe_paoflow.analyse_bonds(projections(name), orbitals=True, step=0.2)
    monkeypatch.chdir(tmp_path)
    qe_paoflow.write_lobster(found, ".")
    sites, bond = found.populations, found.bonds[0]
    for kind, flags in (("COHP", {}), ("COOP", {"are_coops": True}), ("COBI", {"are_cobis": True})):
        ours = getattr(bond.total, kind.lower())
        listed = lobster.Icohplist(filename=f"I{kind}LIST.lobster", **flags).icohplist
        assert len(listed) == len(found.bonds)
        assert list(listed["1"]["icohp"].values()) == pytest.approx(ours.values, abs=1e-5)
        curves = lobster.Cohpcar(filename=f"{kind}CAR.lobster", **flags).cohp_data["1"]["COHP"]
        assert np.array(list(curves.values())) == pytest.approx(ours.curves, abs=1e-5)
        count = len(found.bonds) * (1 + bond.by_orbital.cohp.values[0].size)
        assert len(getattr(outputs, f"I{kind}LIST")().interactions) == count
        assert len(getattr(outputs, f"{kind}CAR")().interactions) == count + 1
    for charges in (lobster.Charge(), outputs.CHARGE()):
        assert charges.loewdin == pytest.approx(found.lowdin_charges, abs=1e-5)
        assert charges.mulliken == pytest.approx(found.mulliken_charges, abs=1e-5)
    shell = sites.orbitals[0].shell.lower()
    old = lobster.Grosspop().list_dict_grosspop[0]["Loewdin GP"][shell]
    new = next(iter(outputs.GROSSPOP().populations.values()))[shell][Spin.up]["loewdin"]
    assert [old[Spin.up] if name == "fe_lsda" else old, new] == pytest.approx([sites.lowdin.values[0, 0]] * 2, abs=1e-5)
    dos = lobster.Doscar(structure_file="CONTCAR")
    assert dos.completedos.efermi == 0
    assert dos.pdos[0][shell][Spin.up] == pytest.approx(sites.lowdin.curves[0, 0], abs=1e-5)
    assert outputs.DOSCAR().energies == pytest.approx(found.energies)
