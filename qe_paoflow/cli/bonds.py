"""Analyse the chemical bonds of a pw.x run: COHP, bond orders, charges and band centres, in LOBSTER's files."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import save_folder
from qe_paoflow.cli.options import GROUPINGS, Parser, finite, picture, picture_name

EXAMPLES = """examples:
  qe-paoflow bonds out/si.save --sigma-pi
  qe-paoflow bonds out/slab.save --pairs 'C - Cu layer -1' --centres 'Cu layer -1: d' --by layer
"""


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Run the command, and return all that it printed as numbers."""
    options = _make_parser().parse_args(arguments)

    from qe_paoflow.bonds.analysis import analyse_bonds
    from qe_paoflow.bonds.chart import plot_cohp
    from qe_paoflow.bonds.lobster import lobster_folder, write_lobster
    from qe_paoflow.bonds.report import describe_bonds
    from qe_paoflow.bonds.tables import summarise_bonds
    from qe_paoflow.cli.outputs import Outputs

    save = save_folder(options.run)
    with lobster_folder(Path(options.output or f"{save.resolve().stem}_bonds")) as folder:
        # This finds a slip in the picture's options before the long work.
        outputs = Outputs(options, picture_name(options, str(folder / "cohp.png")))
        bonding = analyse_bonds(
            save,
            pairs=options.pairs,
            length=options.length[0] if len(options.length or ()) == 1 else options.length,
            orbitals=options.orbitals,
            sigma_pi=options.sigma_pi,
            axes=options.axes,
            shells=options.shells,
            orbital_files=options.orbital_files,
            centres=options.centres,
            centre_range=options.centre_range,
            energy_range=options.energy_range,
            width=options.width,
            step=options.step,
            progress=Progress(),
        )
        say(describe_bonds(bonding) + "\n")
        plot_cohp(
            bonding,
            by=options.by,
            select=options.select,
            emin=options.emin,
            emax=options.emax,
            output=outputs.picture,
            data=outputs.data,
            **vars(outputs.look),
        )
        write_lobster(bonding, folder)
    pictures = " and ".join(filter(None, [outputs.picture, outputs.data]))
    say(f"Wrote {pictures}, and LOBSTER's files in {folder}{os.sep}\n")
    return summarise_bonds(bonding)


def _make_parser() -> Parser:
    """Return the parser of the command's arguments."""
    parser = Parser("bonds", __doc__, epilog=EXAMPLES, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path, help="a save folder, or an input file with &PROJWFC")
    text = "the folder for the files (default: PREFIX_bonds), or the picture (cohp.pdf)"
    parser.add_argument("-o", "--output", metavar="FOLDER", help=text)
    parser.add_argument("--plot", type=picture, metavar="FILE", help="the picture (default: FOLDER/cohp.png)")

    bonds = parser.add_argument_group("the bonds")
    text = "the atoms that the bonds join: Ti-O, 3-7, 'C - Pt layer -1' (default: any)"
    bonds.add_argument("--pairs", nargs="+", metavar="A-B", help=text)
    text = "the longest bond in Å, or the shortest and the longest (default: near pairs with no atom between them)"
    bonds.add_argument("--length", type=finite, nargs="+", action=_Once, help=text)
    bonds.add_argument("--sigma-pi", action="store_true", help="split each bond into σ, π and δ about its own axis")
    bonds.add_argument("--orbitals", action="store_true", help="split each bond into pairs of orbitals")
    bonds.add_argument("--axes", nargs="+", help="the atoms' own axes for their orbitals, such as 'Ti: neighbours'")

    basis = parser.add_argument_group("the basis")
    text = "the shells of a species, such as 'Zn: 3D 4S' (default: the pseudopotential's orbitals)"
    basis.add_argument("--shells", nargs="+", help=text)
    text = "take a species' orbitals from another pseudopotential, as in 'C: C.pbe.UPF'"
    basis.add_argument("--orbital-files", nargs="+", metavar="FILES", help=text)

    centres = parser.add_argument_group("band centres")
    text = "give the band centre, width and filling of these orbitals, such as 'Pt layer -1: d'"
    centres.add_argument("--centres", "--centers", nargs="+", metavar="SELECTION", help=text)
    text = "the states that count for a centre, in eV from the Fermi level"
    centres.add_argument("--centre-range", "--center-range", type=finite, nargs=2, metavar=("LOW", "HIGH"), help=text)

    curves = parser.add_argument_group("the curves")
    text = "their range in the files, in eV from the Fermi level"
    curves.add_argument("--energy-range", type=finite, nargs=2, metavar=("LOW", "HIGH"), help=text)
    curves.add_argument("--width", type=finite, help="of their Gaussians, in eV (default: 0.3, or tetrahedra)")
    curves.add_argument("--step", type=finite, help="between their energies, in eV (default: 0.05)")
    text = "how to sum the picture's PDOS (default: shell)"
    curves.add_argument("--by", "--fat", nargs="?", const="shell", choices=GROUPINGS, help=text)
    text = "one curve of the picture's PDOS, such as 'V: t2g' or 'layer 1: p as surface'; may be repeated"
    curves.add_argument("--select", action="append", metavar="TEXT", help=text)
    parser.add_energy_range()
    parser.add_look()
    return parser


class _Once(argparse.Action):
    """An option whose repeats must not be joined: `--length 2 --length 3` is not the range from 2 to 3."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        """Store the values, and refuse different ones that were given before."""
        if getattr(namespace, self.dest, None) not in (None, values):
            parser.error(f"{option} is given twice")
        setattr(namespace, self.dest, values)
