"""What standard output says of bands."""

from qe_paoflow.building.report import bands_summary
from qe_paoflow.model.folding.primitive import in_words
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.units import BOHR


def bands_report(model: Model, plain: bool) -> str:
    """Where the bands come from, how well they hold, and their gap and Fermi level."""
    return bands_summary(model, plain)


def folding_report(bands: BandStructure) -> str:
    if bands.matrix is None:
        return ""
    vectors = "".join(f"  {x:11.6f}{y:11.6f}{z:11.6f}\n" for x, y, z in (bands.structure.cell * BOHR).round(6) + 0.0)
    atoms = len(bands.structure.kinds)
    return f"Unfolded with the matrix {in_words(bands.matrix)} onto a cell of {atoms} atoms, in Å:\n{vectors}"
