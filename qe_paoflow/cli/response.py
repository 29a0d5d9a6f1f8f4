"""Optics, Hall conductivities, Berry curvature, transport, effective masses and Fermi surfaces of a model."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import open_model
from qe_paoflow.cli.options import Parser, finite, output_stem, picture_name

if TYPE_CHECKING:
    from qe_paoflow.model.tight_binding import Model

TITLES = {
    "optics": "Dielectric function and optical conductivity",
    "ahc": "Anomalous Hall conductivity, in S/cm",
    "shc": "Spin Hall conductivity, in (hbar/e) S/cm",
    "curvature": "Berry curvature along a path",
    "transport": "Boltzmann conductivity in S/cm, and Seebeck coefficient in uV/K",
    "masses": "Effective masses at the band edges",
    "fermi": "Fermi surface",
}
KEYWORDS = ("grid", "emin", "emax", "step", "width", "temperature", "tau", "path", "bands", "processes")


def parsed(arguments: Sequence[str]) -> argparse.Namespace:
    parser = Parser("response", __doc__)
    parser.add_model()
    listed = f"some of {', '.join(TITLES)} (default: all that the model can give)"
    parser.add_argument("quantities", nargs="*", metavar="QUANTITY", help=listed)
    parser.add_argument("--grid", type=int, nargs=3, metavar="N", help="default: k-points about 0.05/Å apart")
    parser.add_argument("--emin", type=finite, help="the lowest photon energy, or chemical potential from E_F, in eV")
    parser.add_argument("--emax", type=finite, help="the highest (default for photons: as far as the model holds)")
    parser.add_argument("--step", type=finite, help="between energies, in eV (default: 0.02)")
    parser.add_argument("--width", type=finite, help="of the Gaussians of optics, in eV (default: 0.2)")
    parser.add_argument("--temperature", type=finite, help="in K (default: 300 for transport, else 0)")
    parser.add_argument("--tau", type=finite, help="the relaxation time, in fs (default: 10)")
    parser.add_argument("--path", metavar="FILE", help="curvature: a K_POINTS card (default: seekpath's)")
    parser.add_argument(
        "--bands", type=int, nargs="+", metavar="N", help="curvature: from 1 (default: the filled ones)"
    )
    colours = "fermi: velocity (the default), spin, or orbitals such as 'Cu: d'"
    parser.add_argument("--colour", "--color", default="velocity", metavar="BY", help=colours)
    parser.add_argument("--energy", type=finite, default=0.0, help="fermi: of the surface, in eV from E_F")
    parser.add_argument("--processes", type=int, metavar="N", help="that share the k-points (default: 1)")
    parser.add_look()
    options = parser.parse_args(arguments)
    if unknown := [word for word in options.quantities if word not in TITLES]:
        parser.error(f"{unknown[0]} is none of {', '.join(TITLES)}")
    if (options.plot or options.data) and (
        len(options.quantities) != 1 or options.quantities[0] in ("masses", "fermi")
    ):
        parser.error("--plot and --data name the files of one picture, so give one quantity that has a picture")
    return options


def main(arguments: Sequence[str]) -> None:
    options = parsed(arguments)

    from qe_paoflow.model.edges import band_edges
    from qe_paoflow.response.compute import obstacle
    from qe_paoflow.support.errors import InputError

    model = open_model(options.model)
    reasons = {quantity: obstacle(model, quantity) for quantity in options.quantities or TITLES}
    refused = [reason for reason in reasons.values() if reason]
    if refused and (options.quantities or len(refused) == len(reasons)):
        raise InputError(options.model, *refused[0])
    if not options.quantities and not options.energy and band_edges(model, options.plain).valence:
        reasons["fermi"] = "the model is no metal", "For a surface inside a band, give --energy"
    for quantity, reason in reasons.items():
        say(f"\n{TITLES[quantity]}\n")
        if reason:
            say("Left out: {}. {}.\n".format(*reason))
        else:
            respond(model, quantity, options)


def respond(model: "Model", quantity: str, options: argparse.Namespace) -> None:
    from qe_paoflow.cli.outputs import Outputs
    from qe_paoflow.model.edges import band_edges
    from qe_paoflow.response.chart import response_chart
    from qe_paoflow.response.public import compute_response, effective_masses, write_fermi_surface
    from qe_paoflow.response.report import masses_report
    from qe_paoflow.response.table import response_table

    stem, progress = output_stem(options), Progress(quantity)
    if quantity == "masses":
        zero = band_edges(model, options.plain).fermi_energy
        say(masses_report(effective_masses(model, options.plain), zero, model.spin.channels))
    elif quantity == "fermi":
        choices = {"grid": options.grid, "energy": options.energy, "plain": options.plain}
        say(f"Wrote {', '.join(write_fermi_surface(model, stem, options.colour, progress=progress, **choices))}\n")
    else:
        outputs = Outputs(options, picture_name(options, f"{stem}.{quantity}.png"))
        given = {name: getattr(options, name) for name in KEYWORDS if getattr(options, name) is not None}
        response = compute_response(model, quantity, progress=progress, **given)
        say("".join(f"{line}\n" for line in response.remarks))
        outputs.write(response_chart(response), stem, [(f".{quantity}.dat", response_table(response))])
