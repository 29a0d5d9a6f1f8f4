"""A model's bands beside those of a pw.x band run."""

import numpy as np

from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.model.provenance import OffGridBands
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import align_bands, band_distance, largest_error
from qe_paoflow.spectra.report import Report
from qe_paoflow.support.arguments import FilePath, as_path
from qe_paoflow.support.errors import InputError


def reference_bands(model: Model, compare: FilePath | None) -> OffGridBands | None:
    """Return the pw.x bands with which to compare a model, or None if there are none.

    They are those of the band run whose save folder is `compare`. Without one, they are those at the k-points of zero
    weight that the model's own run had beside its grid.
    """
    if compare is None:
        return model.off_grid
    if model.plain.scissor is not None:
        raise InputError("compare", "pw.x's bands have no scissor", "Compare the model without --scissor and --gap")
    path = as_path("compare", compare)
    run = read_run(path)
    has_same_cell = np.allclose(run.structure.cell, model.structure.cell, atol=1e-3)
    has_same_atoms = len(run.structure.kinds) == len(model.structure.kinds)
    if not (has_same_cell and has_same_atoms and run.spin is model.spin):
        cure = "Give a band run that follows from the same self-consistent run"
        raise InputError(path, "its cell, atoms or spin mode are not the model's", cure)
    return OffGridBands(run.bands.kpoints, np.sort(run.bands.energies))


def report_comparison(report: Report, model: Model, plain: bool, reference: OffGridBands) -> None:
    """Add how far a model's bands are from pw.x's: their rms distance η₂, and the largest error."""
    source = model.bands(plain)
    accuracy = source.accuracy
    levels = source.eigenvalues(reference.kpoints)
    if accuracy.lowest == -np.inf and not model.orbitals[0].label:  # a full model, compared band by band
        top = model.window.top
        levels, energies = align_bands(levels, reference.energies, model.window.skipped)
        distance = band_distance(levels, energies, top)
        largest = largest_error(levels, energies, top)
    else:
        # A small model has only some of the bands, so each of its levels is set beside the nearest of pw.x's.
        top = min(accuracy.trusted, float(reference.energies[..., -1].max()))
        errors = np.abs(levels[..., None] - reference.energies[..., None, :]).min(axis=-1)
        was_computed = levels < reference.energies[..., -1:] + 1e-2
        errors = errors[(levels > accuracy.lowest) & (levels < top) & was_computed]
        if not errors.size:
            report.add("Against pw.x: no band lies in the range where the model holds", comparison=None)
            return
        distance = float(np.sqrt(np.mean(errors**2)))
        largest = float(errors.max())
    count = len(reference.kpoints)
    report.add(
        f"Against pw.x at {count} k-points, up to {top:.3f} eV: band distance eta_2 = {1e3 * distance:.2f} meV, "
        f"largest error {1e3 * largest:.2f} meV",
        comparison={"kpoints": count, "up_to_eV": top, "eta_2_meV": 1e3 * distance, "largest_error_meV": 1e3 * largest},
    )
