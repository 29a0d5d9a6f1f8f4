"""What the files of earlier versions lack, worked out once when they are read."""

from dataclasses import replace

import numpy as np

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.filling import known_points, refill_bands, with_estimated_uncertainties
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.model.zone import Zone
from qe_paoflow.support.arrays import Real


def complete_old_model(model: Model, version: int, electrons: float | None) -> Model:
    """Return the model of an old file with all that today's files hold. `electrons` is the file's count, if any.

    Version 1 has no band edges. Version 2 has them without uncertainties, has the electrons only as a sum over the
    spin channels, and after `hopping_cutoff` has the edges of the H(R) before the cut.
    """
    zone = model.zone
    if zone.magnetic is None and not model.spin.spinors:
        zone = replace(zone, magnetic=False)
    plain = _completed_bands(model.plain, zone, electrons, version == 1 or model.settings.hopping_cutoff > 0)
    interpolator = plain
    if model.has_interpolator:
        interpolator = _completed_bands(model.interpolator, zone, electrons, version == 1)
    if model.settings.hopping_cutoff > 0:  # the stored deviation is mostly the cut's
        plain = replace(plain, accuracy=replace(plain.accuracy, cut=plain.accuracy.deviation))
    return replace(model, plain=plain, interpolator=interpolator, zone=zone)


def _completed_bands(bands: ModelBands, zone: Zone, electrons: float | None, needs_edges: bool) -> ModelBands:
    """Return an old file's bands with the electrons of each spin channel, and with uncertainties on their edges.

    `electrons` is the file's total, if it has one. With `needs_edges` the edges themselves are found anew.
    """
    if electrons is not None:
        bands = replace(bands, electrons=_electrons_by_channel(bands, zone, electrons))
    if needs_edges:
        bands = refill_bands(bands, zone)
    return with_estimated_uncertainties(bands, zone)


def _electrons_by_channel(bands: ModelBands, zone: Zone, total: float) -> Real:
    """Share `total` electrons among the spin channels as the states below their Fermi levels are shared."""
    if bands.spin.channels == 1:
        return np.array([total])
    points, weights = known_points(bands, zone)
    levels = np.array(bands.edges.fermi_levels)[:, None, None]
    counted = np.sum(bands.eigenvalues(points) < levels + DEGENERATE, axis=2) @ weights
    return counted + (total - counted.sum()) / 2
