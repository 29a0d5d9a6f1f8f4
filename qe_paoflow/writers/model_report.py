"""What standard output says of a model."""

from dataclasses import fields

from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.model.tight_binding import Accuracy, Interpolator, Model


def namelist(settings: ModelSettings) -> str:
    """The variables that differ from their defaults, as they are typed in &PAOFLOW."""

    def typed(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(typed(f"{species}: {text}") for species, text in value.items())
        if isinstance(value, bool):
            return f".{str(value).lower()}."
        return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else str(value)

    values = ((f.name, getattr(settings, f.name)) for f in fields(settings))
    return ", ".join(f"{name}={typed(value)}" for name, value in values if value != getattr(ModelSettings(), name))


def basis_line(source: Model | Interpolator) -> str:
    shells: dict[str, dict[str, None]] = {}
    for orbital in source.orbitals:
        shells.setdefault(orbital.species, {})[orbital.shell] = None
    listed = "; ".join(f"{species}: {' '.join(names)}" for species, names in shells.items())
    return f"M = {len(source.orbitals)} ({listed})"


def validity(found: Accuracy, fermi_energy: float) -> str:
    return f"up to {found.trusted:.3f} eV ({found.trusted - fermi_energy:+.3f} eV from the Fermi level)"


def estimate_line(found: Accuracy) -> str:
    return "none, with nothing to interpolate" if found.estimate is None else f"{1e3 * found.estimate:.2f} meV"


def model_report(model: Model, asked: ModelSettings, grown_from: int) -> str:
    """`grown_from` is the size of the basis that the model started with."""
    found, (least, most), chosen = model.accuracy, model.kept, model.settings
    count = str(least) if least == most else f"{least} to {most}"
    scheme = chosen.scheme + (", chosen automatically" if asked.scheme == "auto" else "")
    growth = f", grown from {grown_from} since states in the window projected poorly"
    kept = f"{count} states at each k-point" + (", weighted by energy" if chosen.scheme == "smooth" else "")
    skipped = " ".join(str(band + 1) for band in model.window.skipped)
    rows = {
        "Scheme": scheme,
        "Sampling": f"{model.grid} grid" if model.grid else "the run's own k-points",
        "Basis": basis_line(model) + (growth if len(model.orbitals) > grown_from else ""),
        "Kept": kept + (f"; the basis leaves out bands {skipped}" if skipped else ""),
        "Fermi level": f"{model.fermi_energy:.3f} eV; kappa is {chosen.kappa:g} eV above it",
        "Trusted window": validity(found, model.fermi_energy),
        "Largest deviation": f"{1e3 * found.deviation:.2f} meV from pw.x's eigenvalues in that window",
        "Estimated error": estimate_line(found)
        + (" (eta_2 between the grid points)" if found.estimate is not None else ""),
        "To repeat it": namelist(chosen),
        "Band interpolator": basis_line(model.interpolator),
        "  holds": validity(model.interpolator.accuracy, model.fermi_energy),
        "  its error": estimate_line(model.interpolator.accuracy),
    }
    return "".join(f"     {name + ':':<19}{text}\n" for name, text in rows.items())


def cut_report(before: int, after: int, shift: float) -> str:
    return f"     Hopping cut:       {after} of {before} elements stay, and bands move by up to {1e3 * shift:.2f} meV\n"


def source_report(source: Model | Interpolator, fermi_energy: float) -> str:
    how = "the plain H(R)" if isinstance(source, Model) else "transformed interpolation"
    return (
        f"Bands from {how}, {basis_line(source)}\nThey hold {validity(source.accuracy, fermi_energy)}\n"
        f"Estimated error: {estimate_line(source.accuracy)}\n"
    )


def comparison_report(distance: float, largest: float, level: float, points: int) -> str:
    return (
        f"Against pw.x at {points} k-points, up to {level:.3f} eV: band distance eta_2 = {1e3 * distance:.2f} meV, "
        f"largest error {1e3 * largest:.2f} meV\n"
    )
