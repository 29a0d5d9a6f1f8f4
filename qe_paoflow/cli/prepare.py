"""Write the nscf input that a good model needs, from that of a finished scf run. With --run, go on to the model."""

import os
import re
from argparse import RawDescriptionHelpFormatter
from collections.abc import Sequence
from typing import Any

from qe_paoflow.cli.console import Progress, live_log
from qe_paoflow.cli.options import Parser, finite

EPILOG = """\
purposes:
  model      a tight-binding model (the default)
  small      a small model; name its orbitals with --orbitals
  picture    fat bands and PDOS
  bonds      COHP and charges
  operators  a model with the position operator, for Hall effects and Berry curvature
  optics     the same, with a window high enough for a spectrum; see --emax
  epw        the full listed grid that EPW needs

examples:
  qe-paoflow prepare scf.in
  qe-paoflow prepare scf.in --run 'mpirun -np 8 pw.x'
  qe-paoflow prepare scf.in --for optics bonds --emax 8
"""
# Other words that users are likely to give for a purpose.
SYNONYMS = {
    "small": ("small-model", "small_model"),
    "picture": ("pictures", "plot", "bands", "dos"),
    "bonds": ("bond", "cohp"),
    "operators": ("ahc", "shc", "curvature"),
    "model": ("transport", "masses", "fermi", "topology", "surface"),
}


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Run `qe-paoflow prepare`, and return what it printed as numbers."""
    parser = Parser("prepare", __doc__, epilog=EPILOG, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("input", nargs="?", metavar="SCF.IN", help="the input of an scf run or a relaxation")
    parser.add_argument("--for", dest="purposes", nargs="+", metavar="PURPOSE", help="one or more of those below")
    parser.add_argument("--run", dest="pw", metavar="COMMAND", help="run pw.x with this command, and then the job")
    parser.add_argument("--emax", type=finite, metavar="EV", help="the highest energy wanted, or photon energy")
    parser.add_argument("--window", type=finite, metavar="EV", help="the `window` of &PAOFLOW (default: 2)")
    parser.add_argument("--orbitals", action="append", metavar="TEXT", help="of a small model, such as 'V: t2g'")
    parser.add_argument("--nbnd", type=int, metavar="N", help="in place of the advised number of bands")
    parser.add_argument("--grid", type=int, nargs=3, metavar="N", help="in place of the advised grid")
    options = parser.parse_args(arguments)
    words = options.purposes or ["model"]
    if options.input is None and len(words) > 1 and os.path.isfile(words[-1]):  # as in: prepare --for epw scf.in
        options.input = words.pop()
    if options.input is None:
        parser.error("the input file of the scf run is missing")
    if os.path.isdir(options.input):
        parser.error(f"{options.input} is a folder, and prepare needs the input file of the scf run")

    from qe_paoflow.job.prepare.prepare import prepare_run
    from qe_paoflow.job.prepare.result import preparation_record

    done = prepare_run(
        options.input,
        _purposes(words),
        run=options.pw,
        emax=options.emax,
        window=options.window,
        orbitals="; ".join(options.orbitals or ()),
        nbnd=options.nbnd,
        grid=options.grid,
        log=live_log(),
        progress=Progress("pw.x"),
    )
    return preparation_record(done)


def _purposes(words: Sequence[str]) -> list[str]:
    """Return the purposes that the words of --for name, whether blanks or commas part them."""
    meanings = {synonym: purpose for purpose, synonyms in SYNONYMS.items() for synonym in synonyms}
    names = re.findall(r"[^\s,]+", " ".join(words).lower())
    return [meanings.get(name, name) for name in names]
