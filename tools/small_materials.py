"""The materials of the table of small models. Pseudopotentials are Debian's, the SSSP library's, or from ld1.x."""

from __future__ import annotations

from dataclasses import dataclass

from espresso import COLD, System

HEXAGONAL = "0.3333333333 0.6666666667", "0.6666666667 0.3333333333"
OXYGEN = {"O": "O.pbe-rrkjus.UPF"}
CAGE = "O 0.5 0 0; O 0 0.5 0; O 0 0 0.5"
# A fully relativistic, norm-conserving tantalum for ld1.x.
TANTALUM = """&input title='Ta', zed=73, rel=2, config='[Xe] 4f14 6s2 6p0 5d3', iswitch=3, dft='PBE' /
&inputp pseudotype=2, lloc=0, tm=.true., file_pseudopw='Ta.rel-nc.UPF', author='qe-paoflow' /
3
5D 3 2 3.0 0.0 2.4 2.4 0.0
6P 2 1 0.0 0.0 3.1 3.1 0.0
6S 1 0 2.0 0.0 2.7 2.7 0.0
"""


@dataclass(frozen=True)
class Material:
    system: System  # with the k-points of its self-consistent run
    grid: str
    bands: int
    orbitals: str
    scored: tuple[float, float]  # eV from the Fermi level
    projections: str = ""  # Wannier90's. It is not run on ultrasoft spinors, which open_grid.x refuses
    outer: tuple[float, float] = (0, 0)  # Wannier90's windows, in eV from the Fermi level
    frozen: tuple[float, float] | None = None


def system(name: str, settings: str, species: dict[str, str], atoms: str, grid: str) -> System:
    """Return a pw.x calculation on an unshifted grid."""
    return System(name, settings, species, atoms, f"{grid} 0 0 0", electrons="conv_thr=1d-7")


# fmt: off
MATERIALS = {material.system.name: material for material in [
    Material(system("si", "ibrav=2, A=5.43, ecutwfc=18", {"Si": "Si.pz-vbc.UPF"},
                    "Si 0 0 0; Si 0.25 0.25 0.25", "4 4 4"),
             "8 8 8", 8, "bonds: Si-Si", (-13, 0.01),
             "f=0.125,0.125,0.125:s; f=0.125,0.125,-0.375:s; f=0.125,-0.375,0.125:s; f=-0.375,0.125,0.125:s",
             (-13, 0.2)),
    Material(system("graphene", f"ibrav=4, A=2.46, C=9, ecutwfc=28, ecutrho=170, {COLD}", {"C": "C.pbe-rrkjus.UPF"},
                    f"C {HEXAGONAL[0]} 0; C {HEXAGONAL[1]} 0", "9 9 1"),
             "12 12 1", 20, "C: pz", (-2.5, 2.5), "C:pz", (-9, 16), (-2.7, 2.7)),
    Material(system("cacuo2", f"ibrav=6, A=3.86, C=3.20, ecutwfc=28, ecutrho=200, {COLD}",
                    {"Cu": "Cu.pbe-kjpaw.UPF", "Ca": "Ca_pbe_v1.uspp.F.UPF"} | OXYGEN,
                    "Cu 0 0 0; Ca 0.5 0.5 0.5; O 0.5 0 0; O 0 0.5 0", "4 4 3"),
             "8 8 8", 22, "Cu: dx2-y2", (-0.5, 0.5), "Cu:dx2-y2", (-2.5, 3), (-0.5, 1.7)),
    Material(system("mos2", "ibrav=4, A=3.18, C=10, ecutwfc=25, ecutrho=160",
                    {"Mo": "Mo_ONCV_PBE-1.0.oncvpsp.upf", "S": "s_pbe_v1.4.uspp.F.UPF"},
                    f"Mo {HEXAGONAL[0]} 0; S {HEXAGONAL[1]} 0.1565; S {HEXAGONAL[1]} -0.1565", "6 6 1"),
             "9 9 1", 20, "Mo: dz2 dxy dx2-y2", (-0.7, 2.2), "Mo:dz2;dxy;dx2-y2", (-1.6, 4.5), (-0.7, 2.2)),
    Material(system("nio", f"ibrav=2, A=4.17, ecutwfc=28, ecutrho=220, {COLD}", {"Ni": "Ni.pbe-nd-rrkjus.UPF"} | OXYGEN,
                    "Ni 0 0 0; O 0.5 0.5 0.5", "5 5 5"),
             "8 8 8", 14, "Ni: d", (-3, 1), "Ni:d", (-3.6, 2), (-3, 0.9)),
    Material(system("srvo3", f"ibrav=1, A=3.84, ecutwfc=25, ecutrho=180, {COLD}",
                    {"V": "v_pbe_v1.4.uspp.F.UPF", "Sr": "Sr_pbe_v1.uspp.F.UPF"} | OXYGEN,
                    f"V 0 0 0; Sr 0.5 0.5 0.5; {CAGE}", "3 3 3"),
             "6 6 6", 28, "V: t2g", (-1.2, 1), "V:dxy;dxz;dyz", (-1.5, 1.9), (-1.2, 0.9)),
    Material(system("ktao3", "ibrav=1, A=3.99, ecutwfc=30, ecutrho=180, noncolin=.true., lspinorb=.true.",
                    {"Ta": "Ta.rel-nc.UPF", "K": "K.pbe-spn-kjpaw_psl.1.0.0.UPF"} | OXYGEN,
                    f"Ta 0 0 0; K 0.5 0.5 0.5; {CAGE}", "2 2 2"),
             "6 6 6", 44, "Ta: t2g", (0.5, 5)),
]}
# fmt: on
