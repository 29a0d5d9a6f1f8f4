"""Our materials for the accuracy benchmark, with the pseudopotentials of Debian's quantum-espresso-data."""

from __future__ import annotations

from espresso import COLD, System, listed

THIRDS = "0.3333333333 0.6666666667", "0.6666666667 0.3333333333"


def material(name: str, settings: str, species: dict[str, str], atoms: str, scf: str, grid: str, bands: int) -> dict:
    """The three inputs: a self-consistent run, 40 points off the grid, and a grid of about 0.2/Å."""
    system = System(name, settings, species, atoms, f"{scf} 0 0 0", electrons="conv_thr=1d-8")
    # A low-discrepancy sequence from the powers of the root of x⁴ = x + 1.
    points = [[(0.5 + n * 1.2207440846**-axis) % 1 for axis in (1, 2, 3)] for n in range(1, 41)]
    return {
        "1.scf": system.text(),
        "2.check": system.text("bands", listed(points), f"nbnd={bands}"),
        "3.grid": system.text("nscf", f"{grid} 0 0 0", f"nbnd={bands}"),
    }


# fmt: off
TABLE = [
    ("mgo", "ibrav=2, celldm(1)=7.9, ecutwfc=36, ecutrho=260", {"Mg": "Mg.pz-n-vbc.UPF", "O": "O.pz-rrkjus.UPF"},
     "Mg 0 0 0; O 0.5 0.5 0.5", "5 5 5", "13 13 13", 24),
    ("mg", f"ibrav=4, celldm(1)=6.03, celldm(3)=1.624, ecutwfc=20, {COLD}", {"Mg": "Mg.pz-n-vbc.UPF"},
     f"Mg {THIRDS[0]} 0.25; Mg {THIRDS[1]} 0.75", "9 9 6", "12 12 7", 24),
    ("diamond", "ibrav=2, celldm(1)=6.72, ecutwfc=36, ecutrho=220", {"C": "C.pbe-n-kjpaw_psl.0.1.UPF"},
     "C 0 0 0; C 0.25 0.25 0.25", "6 6 6", "15 15 15", 24),
    ("ni", f"ibrav=2, celldm(1)=6.65, ecutwfc=36, ecutrho=260, {COLD}, nspin=2, starting_magnetization(1)=0.4",
     {"Ni": "Ni.pbe-nd-rrkjus.UPF"}, "Ni 0 0 0", "8 8 8", "16 16 16", 20),
    ("hbn", "ibrav=4, celldm(1)=4.73, celldm(3)=2.66, ecutwfc=36, ecutrho=200",
     {"B": "B.pbe-n-kjpaw_psl.0.1.UPF", "N": "N.pbe-n-kjpaw_psl.0.1.UPF"},
     f"B {THIRDS[0]} 0.25; N {THIRDS[1]} 0.25; N {THIRDS[0]} 0.75; B {THIRDS[1]} 0.75", "6 6 3", "15 15 5", 36),
    ("li", f"ibrav=3, celldm(1)=6.5, ecutwfc=40, ecutrho=240, {COLD}", {"Li": "Li.pbesol-s-rrkjus_psl.0.2.1.UPF"},
     "Li 0 0 0", "9 9 9", "13 13 13", 14),
    ("pb", f"ibrav=2, celldm(1)=9.25, ecutwfc=30, ecutrho=200, {COLD}", {"Pb": "Pb.pz-d-van.UPF"},
     "Pb 0 0 0", "8 8 8", "11 11 11", 22),
    ("tio", f"ibrav=2, celldm(1)=8.0, ecutwfc=36, ecutrho=260, {COLD}",
     {"Ti": "Ti.pz-sp-van_ak.UPF", "O": "O.pz-van_ak.UPF"}, "Ti 0 0 0; O 0.5 0.5 0.5", "6 6 6", "13 13 13", 30),
    ("ge", "ibrav=2, celldm(1)=10.5, ecutwfc=30, ecutrho=160", {"Ge": "Ge.pbe-kjpaw.UPF"},
     "Ge 0 0 0; Ge 0.25 0.25 0.25", "6 6 6", "10 10 10", 24),
    ("sic", "ibrav=2, celldm(1)=8.2, ecutwfc=32, ecutrho=220", {"Si": "Si.pz-vbc.UPF", "C": "C.pz-rrkjus.UPF"},
     "Si 0 0 0; C 0.25 0.25 0.25", "6 6 6", "13 13 13", 24),
    ("au", f"ibrav=2, celldm(1)=7.66, ecutwfc=32, ecutrho=240, {COLD}", {"Au": "Au.pz-rrkjus_aewfc.UPF"},
     "Au 0 0 0", "8 8 8", "14 14 14", 18),
    ("lih", "ibrav=2, celldm(1)=7.6, ecutwfc=40, ecutrho=240, input_dft='pbe'",
     {"Li": "Li.pbesol-s-rrkjus_psl.0.2.1.UPF", "H": "H.pbe-kjpaw.UPF"},
     "Li 0 0 0; H 0.5 0.5 0.5", "6 6 6", "14 14 14", 18),
]
# fmt: on
MATERIALS = {row[0]: material(*row) for row in TABLE}
