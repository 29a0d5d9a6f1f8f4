"""Optics, Hall effects, thermoelectrics, Berry curvature, effective masses and Fermi surfaces of a model."""

import argparse
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import open_model
from qe_paoflow.cli.options import Matrix, Parser, finite, output_stem, picture_name
from qe_paoflow.support.errors import InputError, notify

if TYPE_CHECKING:
    from qe_paoflow.model.tight_binding import Model

TITLES = {
    "optics": "Dielectric function, optical conductivity and optical constants",
    "ahc": "Anomalous Hall conductivity in S/cm, and above 0 K the Nernst conductivity in A/(m K)",
    "shc": "Spin Hall conductivity, in (hbar/e) S/cm",
    "ohc": "Orbital Hall conductivity in the atom-centred approximation, in (hbar/e) S/cm",
    "edelstein": "Edelstein effect: the induced moment, in Bohr magnetons a cell for each V/nm",
    "curvature": "Berry curvature along a path",
    "transport": "Thermoelectrics: sigma in S/cm, Seebeck in uV/K, kappa_e in W/(m K), Hall coefficient in cm^3/C",
    "masses": "Effective masses at the band edges",
    "fermi": "Fermi surface",
    "contour": "Fermi contour",
}
USUAL = ("optics", "ahc", "shc", "curvature", "transport", "masses", "fermi")  # when no quantity is named
INTEGRALS = ("optics", "ahc", "shc", "ohc", "edelstein", "transport")
# The quantities that read each option.
USERS = {
    "grid": (*INTEGRALS, "fermi"),
    **dict.fromkeys(("emin", "emax", "step", "temperature", "tolerance", "time_limit", "processes"), INTEGRALS),
    "tau": ("optics", "transport", "edelstein"),
    "width": ("optics",),
    "doping": ("transport",),
    "kappa_lattice": ("transport",),
    "path": ("curvature",),
    "bands": ("curvature",),
    "unfold": ("masses",),
    "colour": ("fermi", "contour"),
    "energy": ("fermi", "contour"),
    "plane": ("contour",),
    "through": ("contour",),
    "extent": ("contour",),
}
LISTS = ("--temperature", "--width", "--doping")  # these take one number or several
EXAMPLES = """\
examples:
  qe-paoflow response si optics --gap 1.17 --show absorption reflectivity
  qe-paoflow response si transport --temperature 300 600 --doping -1e19 1e19 --kappa-lattice 2
  qe-paoflow response si contour --energy -0.5 --plane 1 1 0 --colour 'Si: p'
"""


def _numbers(text: str) -> list[float]:
    """Read numbers that are separated by commas."""
    try:
        return [finite(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is no number") from None


def fraction(text: str) -> float:
    """Read a fraction such as 0.02, or a percentage such as 2%. argparse puts this function's name in its message."""
    return finite(text[:-1]) / 100 if text.endswith("%") else finite(text)


def _join_lists(arguments: Sequence[str]) -> list[str]:
    """Return the arguments with the numbers after each of LISTS joined by commas, so a quantity may follow them."""
    joined: list[str] = []
    for word in arguments:
        continues_list = len(joined) >= 2 and joined[-2] in LISTS and re.fullmatch(r"[-+]?\.?\d[-+.,\deEdD]*", word)
        if continues_list:
            joined[-1] = f"{joined[-1].rstrip(',')},{word}"
        else:
            joined.append(word)
    return joined


def _make_parser() -> Parser:
    """Return the command's parser."""
    parser = Parser("response", __doc__, epilog=EXAMPLES, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_model()
    listed = f"some of {', '.join(TITLES)} (default: those of {', '.join(USUAL)} that the model can give)"
    parser.add_argument("quantities", nargs="*", metavar="QUANTITY", help=listed)
    parser.add_scissor()

    add = parser.add_argument_group("the curves").add_argument
    several: dict[str, Any] = {"type": _numbers, "action": "extend"}
    add("--emin", type=finite, help="the lowest photon energy, or chemical potential from E_F, in eV")
    add("--emax", type=finite, help="the highest (default for photons: as far as the model holds)")
    add("--step", type=finite, help="between energies, in eV (default: 0.02)")
    add("--width", metavar="EV ...", help="optics: of the Gaussians, one or several (default: 0.2)", **several)
    add(
        "--temperature",
        metavar="K ...",
        help="one or several (default: 300 for transport and edelstein, else 0)",
        **several,
    )
    add("--tau", type=finite, metavar="FS", help="the relaxation time (default: 10)")
    doping = "transport: carriers a cm^3 (a cm^2 in a layer) in place of chemical potentials; holes are positive"
    add("--doping", metavar="N ...", help=doping, **several)
    add("--kappa-lattice", type=finite, metavar="W/mK", help="transport: the lattice's thermal conductivity, for zT")
    add("--path", metavar="FILE", help="curvature: a K_POINTS card (default: seekpath's)")
    add("--bands", type=int, nargs="+", metavar="N", help="curvature: counted from 1 (default: the filled ones)")
    add("--show", nargs="+", metavar="NAME", help="the tensors to draw, such as absorption or power_factor; or all")

    add = parser.add_argument_group("the k-points").add_argument
    add("--tolerance", type=fraction, help="refine until the curves move by less than this (default: 0.02, or 2%%)")
    add("--time-limit", type=finite, metavar="SECONDS", help="for refining each quantity (default: 50)")
    add("--grid", type=int, nargs=3, metavar="N", help="sum this fixed grid, and do not refine")
    add("--processes", type=int, metavar="N", help="that share the k-points (default: threads do, or MPI ranks)")

    add = parser.add_argument_group("masses, the Fermi surface and its contour").add_argument
    unfold = "masses: of a supercell's unfolded bands; optionally give the 3 or 9 numbers of its matrix"
    add("--unfold", nargs="*", metavar="M", action=Matrix, help=unfold)
    add("--colour", "--color", metavar="BY", help="velocity (the default), spin, or orbitals such as 'Cu: d'")
    add("--energy", type=finite, metavar="EV", help="of the surface or the contour, from E_F (default: 0)")
    plane = (
        "contour: the cartesian normal, or the six crystal coordinates of two vectors (default: a layer's, or 0 0 1)"
    )
    add("--plane", type=finite, nargs="+", metavar="X", help=plane)
    add("--through", type=finite, nargs=3, metavar="K", help="contour: its centre, in crystal coordinates (default: 0)")
    add("--extent", type=finite, metavar="1/A", help="contour: half of the picture's side (default: one zone)")
    parser.add_look()
    return parser


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options, if they fit the quantities."""
    parser = _make_parser()
    options = parser.parse_args(_join_lists(arguments))
    options.quantities = list(dict.fromkeys(options.quantities))
    for word in options.quantities:
        if word not in TITLES:
            parser.error(f"{word} is none of {', '.join(TITLES)}")
    has_one_picture = len(options.quantities) == 1 and options.quantities[0] not in ("masses", "fermi")
    if (options.plot or options.data or options.show) and not has_one_picture:
        hint = ". The picture of a Fermi surface is `contour`" if "fermi" in options.quantities else ""
        parser.error(f"--plot, --data and --show are for one picture, so give one quantity that has a picture{hint}")
    for name, users in USERS.items():
        if getattr(options, name) is not None and not set(users) & set(options.quantities or USUAL):
            notify(f"--{name.replace('_', '-')} is not used: it is for {', '.join(users)}", "Leave it out")
    if options.grid is not None and options.time_limit is not None:
        notify("--time-limit is not used, since --grid fixes the grid", "Leave one of them out")
    return options


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Run the command, and return what it printed."""
    options = _parse(arguments)

    from qe_paoflow.assessment.assess import assess
    from qe_paoflow.model.edges import describe_gap, gap_values

    model = open_model(options.model).with_scissor(options.scissor, options.gap)
    reasons = _reasons_against(model, options)
    say(f"Gap: {describe_gap(model)}\n")
    values: dict[str, Any] = {"left_out": {}}
    if model.plain.scissor is not None:
        say(f"With a scissor: the conduction bands are shifted by {model.plain.scissor.shift:+.3f} eV.\n")
        values["scissor_eV"] = model.plain.scissor.shift

    advice = assess(model).advice
    for quantity, reason in reasons.items():
        say(f"\n{TITLES[quantity]}\n")
        if reason:
            say("Left out: {}. {}.\n".format(*reason))
            values["left_out"][quantity] = dict(zip(("cause", "cure"), reason, strict=True))
        else:
            values[quantity] = _respond(model, quantity, options)
            advice = _larger_run(advice, values[quantity].get("advice"))
    return gap_values(model) | {"advice": advice} | values


def _reasons_against(model: "Model", options: argparse.Namespace) -> dict[str, tuple[str, str] | None]:
    """Return for each quantity why it is left out, or None. One that was asked for by name is refused instead."""
    from qe_paoflow.response.requirements import find_obstacle

    reasons = {}
    for quantity in options.quantities or USUAL:
        is_unfolded = quantity == "masses" and options.unfold is not None
        reasons[quantity] = find_obstacle(model, "unfolded masses" if is_unfolded else quantity)
    refused = [reason for reason in reasons.values() if reason]
    if refused and (options.quantities or len(refused) == len(reasons)):
        raise InputError(options.model, *refused[0])
    if not options.quantities:
        is_metal = model.bands(options.plain).edges.valence is None
        if is_metal:
            reasons["masses"] = reasons["masses"] or ("it is a metal", "For those of a doped cell, ask for `masses`")
        elif not options.energy:
            reasons["fermi"] = "the model is no metal", "For a surface inside a band, give --energy"
    return reasons


def _larger_run(first: dict[str, Any] | None, second: dict[str, Any] | None) -> dict[str, Any] | None:
    """Return the advice that has more bands, and so serves both quantities."""
    return max(filter(None, (second, first)), key=lambda advice: advice["nbnd"], default=None)


def _respond(model: "Model", quantity: str, options: argparse.Namespace) -> dict[str, Any]:
    """Compute one quantity, print its report and write its files. Return what was printed."""
    given = {name: getattr(options, name) for name, users in USERS.items() if quantity in users}
    given = {name: value for name, value in given.items() if value is not None}
    stem = output_stem(options)
    if quantity == "masses":
        from qe_paoflow.response.masses.compute import find_masses
        from qe_paoflow.response.masses.report import masses_report, masses_values

        found = find_masses(model, options.plain, options.unfold or options.unfold is not None)
        say(masses_report(found))
        return masses_values(found)
    if quantity == "fermi":
        from qe_paoflow.response.fermi.files import write_fermi_surface

        names = write_fermi_surface(model, stem, plain=options.plain, progress=Progress(quantity), **given)
        say(f"Wrote {', '.join(names)}\n")
        return {"files": names}

    from qe_paoflow.cli.outputs import Outputs

    outputs = Outputs(options, picture_name(options, f"{stem}.{quantity}.png"))
    if quantity == "contour":
        from qe_paoflow.response.fermi.chart import contour_chart, contour_remarks, contour_values
        from qe_paoflow.response.fermi.contour import fermi_contour

        contour = fermi_contour(model, plain=options.plain, **given)
        say("".join(f"{line}\n" for line in contour_remarks(contour)))
        outputs.write(contour_chart(contour))
        return contour_values(contour)

    from qe_paoflow.response.chart import response_chart, tensor_names
    from qe_paoflow.response.compute import compute_response
    from qe_paoflow.response.result import TENSORS
    from qe_paoflow.response.table import response_table

    tensor_names(options.show, TENSORS[quantity])  # a slip is found before the long work
    response = compute_response(model, quantity, progress=Progress(quantity), **given)
    say("".join(f"{line}\n" for line in response.remarks))
    outputs.write(response_chart(response, options.show), stem, [(f".{quantity}.dat", response_table(response))])
    return dict(response.figures)
