#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Remake the tables of docs/bonds.md: our bonds beside LOBSTER's, and how they move with the basis and the bands.

It needs pw.x, and a folder with the files of the SSSP library that FILES names. The runs take about three minutes.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

from espresso import System, run_pw

import qe_paoflow

FILES = {
    "Al": "Al.pbe-n-kjpaw_psl.1.0.0.UPF", "Ba": "Ba.pbe-spn-kjpaw_psl.1.0.0.UPF", "C": "C.pbe-n-kjpaw_psl.0.1.UPF",
    "Cd": "Cd.pbe-dn-rrkjus_psl.0.3.1.UPF", "Cl": "cl_pbe_v1.4.uspp.F.UPF", "F": "f_pbe_v1.4.uspp.F.UPF",
    "K": "K.pbe-spn-kjpaw_psl.1.0.0.UPF", "N": "N.pbe-n-radius_5.UPF", "Na": "na_pbe_v1.5.uspp.F.UPF",
    "Te": "Te_pbe_v1.uspp.F.UPF", "Zn": "Zn_pbe_v1.uspp.F.UPF",
}  # fmt: skip


def solid(name: str, cell: str, atoms: str, grid: str, bands: int) -> System:
    """Return the pw.x calculation of a solid, on an unshifted grid."""
    species = {atom.split()[0]: FILES[atom.split()[0]] for atom in atoms.split(";")}
    settings = f"{cell}, ecutwfc=40, ecutrho=240, nbnd={bands}"
    return System(name, settings, species, atoms, f"{grid} 0 0 0", electrons="conv_thr=1d-8")


def rock_salt(cation: str, anion: str, bond: float, bands: int) -> System:
    """Return the calculation of a rock salt with this bond length in Å."""
    return solid(cation + anion, f"ibrav=2, A={2 * bond}", f"{cation} 0 0 0; {anion} 0.5 0.5 0.5", "5 5 5", bands)


def tetrahedral(bond: float) -> str:
    """Return the fcc cell of a solid whose tetrahedral bonds have this length in Å."""
    return f"ibrav=2, A={4 * bond / 3**0.5:.6f}"


A, B = "0.3333333333 0.6666666667", "0.6666666667 0.3333333333"
# The values are from LobsterPy's test data (VASP and LOBSTER), for the shortest bond and the cation:
# ICOHP in eV, ICOBI, ICOOP, and the Löwdin and Mulliken charges. The shells are the nearest to LOBSTER's.
# fmt: off
SOLIDS = [
    (solid("diamond", tetrahedral(1.5475), "C 0 0 0; C 0.25 0.25 0.25", "6 6 6", 24), "C: 2S 2P",
     (-9.586, 0.950, 0.408, 0, 0)),
    (solid("AlN", "ibrav=4, A=3.1286, C=5.0170", f"Al {A} 0; Al {B} 0.5; N {A} 0.3814; N {B} 0.8814", "6 6 4", 24),
     "Al: 3S 3P", (-4.895, None, None, 1.02, 1.25)),
    (solid("ZnTe", tetrahedral(2.6781), "Zn 0 0 0; Te 0.25 0.25 0.25", "5 5 5", 24), "Zn: 3D 4S",
     (-1.071, 0.234, 0.062, 1.08, 1.06)),
    (rock_salt("Na", "Cl", 2.8459, 20), "Na: 2P 3S", (-0.566, 0.085, 0.028, 0.67, 0.78)),
    (rock_salt("K", "F", 2.7120, 20), "K: 3S 3P 4S", (-0.396, 0.052, 0.023, 0.82, 0.81)),
    (solid("CdF2", tetrahedral(2.3784), "Cd 0 0 0; F 0.25 0.25 0.25; F 0.75 0.75 0.75", "5 5 5", 24), "Cd: 4D 5S",
     (-0.622, 0.089, 0.015, 1.51, 1.57)),
    (rock_salt("Ba", "Te", 3.5449, 22), "Ba: 5S 5P 6S", (-0.449, 0.110, 0.022, 1.49, 1.58)),
]
OTHER_BASES = [
    ("diamond", "C: 2S 2P d"), ("ZnTe", "Zn: 3S 3P 3D 4S 4P"), ("NaCl", "Na: 2S 2P 3S"), ("NaCl", "Na: 2S 2P 3S p"),
    ("KF", "K: 3S 4S 3P 4P"), ("CdF2", "Cd: 5S 5P 4D"), ("BaTe", "Ba: 5S 5P 6S d"),
]
# fmt: on
TITLES = "Solid", "Cation's shells", "ICOHP (eV)", "ICOBI", "ICOOP", "Löwdin", "Mulliken"
DECIMALS = 3, 3, 3, 2, 2


def measure(system: System, shells: str, work: Path, pseudos: Path) -> tuple[list[str], float]:
    """Return ICOHP, ICOBI, ICOOP and the two charges as text, and the spilling. pw.x is run only once."""
    folder = work / system.name
    if not (folder / "done").exists():
        run_pw(system.text(), folder, "pw", [pseudos])
        (folder / "done").touch()
    found = qe_paoflow.analyse_bonds(folder / "out" / f"{system.name}.save", shells=shells)
    bond = found.bonds[0]
    values = bond.icohp, bond.icobi, bond.icoop, found.lowdin_net_charges[0], found.mulliken_net_charges[0]
    return format_values(values), found.quality.spilling


def format_values(values) -> list[str]:
    """Return the five values as text, with a dash for one that is not known."""
    return ["–" if x is None else f"{round(x, n) + 0.0:.{n}f}" for x, n in zip(values, DECIMALS, strict=True)]


def print_row(*cells: str) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(cells) + " |")


def print_head(*titles: str) -> None:
    """Print the head of a Markdown table."""
    print_row(*titles)
    print("|" + "---|" * len(titles))


def main() -> None:
    """Print the three tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pseudos", type=Path, help="the folder of pseudopotentials")
    parser.add_argument("--work", type=Path, default=Path("bond_runs"), help="where the pw.x runs are kept")
    options = parser.parse_args()
    warnings.simplefilter("error", qe_paoflow.Notice)
    print_head(*TITLES)
    for system, shells, reference in SOLIDS:
        ours, _ = measure(system, shells, options.work, options.pseudos)
        print_row(system.name, shells, *(f"{a} ({b})" for a, b in zip(ours, format_values(reference), strict=True)))

    print()
    print_head(*TITLES, "Spilling")
    systems = {system.name: system for system, *_ in SOLIDS}
    for name, shells in OTHER_BASES:
        ours, spilling = measure(systems[name], shells, options.work, options.pseudos)
        print_row(name, shells, *ours, f"{spilling:.2%}")

    print()
    print_head("`nbnd` of diamond", *TITLES[2:5])
    warnings.simplefilter("ignore", qe_paoflow.Notice)
    diamond = systems["diamond"]
    for count in (4, 6, 8, 9, 24):
        fewer = replace(diamond, name=f"diamond{count}", settings=diamond.settings.replace("nbnd=24", f"nbnd={count}"))
        print_row(
            str(count), *measure(diamond if count == 24 else fewer, "C: 2S 2P", options.work, options.pseudos)[0][:3]
        )


if __name__ == "__main__":
    main()
