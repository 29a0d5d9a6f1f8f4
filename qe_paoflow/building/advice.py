"""The warnings on a model that was just built: the assessment of its run, and those of the filter scheme."""

from qe_paoflow.assessment.assess import assess
from qe_paoflow.espresso.settings import FILTER_ONLY, ModelSettings
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.errors import notify


def advise(model: Model, asked: ModelSettings) -> None:
    """Warn of what limits the accuracy of a model that was just built with the settings `asked`.

    That may be the run's grid or number of bands, or the use of the filter scheme.
    """
    assess(model, "operators" if asked.operators else "model").warn()
    if model.settings.scheme != "filter":
        return
    if model.accuracy.trusted < min(model.window.edge, model.fermi_energy) - 2 * DEGENERATE:
        notify(
            f"The filtered model holds only up to {model.accuracy.trusted:.2f} eV, below the Fermi level",
            "Lower `threshold`, raise `kappa`, or use scheme='auto'",
        )
    if asked.scheme == "auto" and not asked.given(*FILTER_ONLY):
        notify(
            "kappa alone selects the paper's filter scheme, which drops the bands that project poorly",
            "For the more accurate smooth scheme with this kappa, add scheme='smooth'. "
            "To silence this, add scheme='filter'",
        )
