"""COHP, bond orders, charges and band centres of a pw.x run, in LOBSTER's files."""

import os
from collections.abc import Sequence
from pathlib import Path

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import save_folder
from qe_paoflow.cli.options import Parser, finite, picture


def bonds_parser() -> Parser:
    parser = Parser("bonds", __doc__)
    parser.add_argument("run", type=Path, help="a save folder, or an input file with &PROJWFC")
    parser.add_argument("-o", "--output", metavar="FOLDER", help="for the files (default: <prefix>_bonds)")
    for flags, metavar, text in (
        (["--pairs"], "A-B", "the atoms that the bonds join: Ti-O, 3-7, 'C - Pt layer -1' (default: any)"),
        (["--axes"], "AXES", "the atoms' own axes for their orbitals, such as 'Ti: neighbours'"),
        (["--shells"], "SHELLS", "the basis of a species, such as 'Zn: 3D 4S' (default: the UPF's orbitals)"),
        (["--orbital-files"], "FILES", "take a species' orbitals from another UPF, as in 'C: C.pbe.UPF'"),
        (["--centres", "--centers"], "SELECTION", "give the band centre, width and filling of, say, 'Pt layer -1: d'"),
    ):
        parser.add_argument(*flags, nargs="+", action="extend", default=[], metavar=metavar, help=text)
    text = "the longest bond in Å, or the shortest and the longest (default: near pairs with no atom between them)"
    parser.add_argument("--length", type=finite, nargs="+", help=text)
    parser.add_argument("--orbitals", action="store_true", help="split each bond into pairs of orbitals")
    for flags, text in (
        (["--centre-range", "--center-range"], "of the states that count for a centre"),
        (["--energy-range"], "of the curves"),
    ):
        parser.add_argument(
            *flags, type=finite, nargs=2, metavar=("LOW", "HIGH"), help=f"{text}, in eV from the Fermi level"
        )
    parser.add_argument("--width", type=finite, help="of the curves' Gaussians, in eV (default: 0.3, or tetrahedra)")
    parser.add_argument("--step", type=finite, help="between their energies, in eV (default: 0.05)")
    parser.add_argument("--plot", type=picture, metavar="FILE", help="the picture (default: FOLDER/cohp.png)")
    parser.add_energy_range()
    parser.add_look()
    return parser


def main(arguments: Sequence[str]) -> None:
    options = bonds_parser().parse_args(arguments)

    from qe_paoflow.bonds.chart import cohp_chart
    from qe_paoflow.bonds.lobster import lobster_files, output_folder
    from qe_paoflow.bonds.public import analyse_bonds, describe_bonds
    from qe_paoflow.cli.outputs import Outputs
    from qe_paoflow.files.staging import require_writable

    source = save_folder(options.run)
    with output_folder(Path(options.output or f"{source.resolve().stem}_bonds")) as folder:
        require_writable(str(folder / "CONTCAR"), "--output")
        outputs = Outputs(options, options.plot or str(folder / "cohp.png"))
        names = (
            "pairs",
            "orbitals",
            "shells",
            "orbital_files",
            "centres",
            "centre_range",
            "energy_range",
            "width",
            "step",
        )
        bonding = analyse_bonds(
            source,
            length=options.length[0] if len(options.length or ()) == 1 else options.length,
            axes="; ".join(options.axes),
            progress=Progress(),
            **{name: getattr(options, name) for name in names},
        )
        chart = cohp_chart(bonding, options.emin, options.emax)
        say(describe_bonds(bonding) + "\n")
        outputs.write(chart, f"{folder}{os.sep}", lobster_files(bonding))
