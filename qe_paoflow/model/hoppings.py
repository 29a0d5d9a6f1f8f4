"""Dropping small hoppings."""

from dataclasses import replace
from itertools import pairwise
from math import hypot

import numpy as np

from qe_paoflow.arguments import require_number, require_type
from qe_paoflow.data.run import Grid
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import PROBES, band_distance, largest_error


def cut_hoppings(model: Model, cutoff: float) -> tuple[Model, float]:
    """Drop small hoppings. All elements between two shells go together, by their norm, so the symmetry stays.

    Parameters
    ----------
    model : Model
    cutoff : float
        In eV.

    Returns
    -------
    Model
        Its accuracy has grown by the shift.
    float
        The largest shift of a trusted band on a sample of k-points, in eV.
    """
    require_type("model", model, Model)
    require_number("cutoff", cutoff, "Give an energy in eV that is not negative", -1e-300)
    series, shells = model.hoppings, [(orbital.atom, orbital.shell) for orbital in model.orbitals]
    first = np.array([True, *(a != b for a, b in pairwise(shells))])
    starts, shell = np.flatnonzero(first), np.cumsum(first) - 1
    squares = np.add.reduceat(np.add.reduceat(np.abs(series.terms) ** 2, starts, axis=2), starts, axis=3)
    keep = squares.max(axis=0) >= cutoff**2
    keep[~series.vectors.any(axis=1)] |= np.eye(len(starts), dtype=bool)  # on-site terms are no hoppings
    cells = keep.any(axis=(1, 2))
    terms = series.terms[:, cells] * keep[cells][:, shell[:, None], shell]
    settings = replace(model.settings, hopping_cutoff=max(cutoff, model.settings.hopping_cutoff))
    cut = replace(model, matrices=LatticeSum(series.vectors[cells], terms), settings=settings)

    assert model.grid is not None
    # The cut terms add up in phase at points of high symmetry, which a 6x6x6 grid has.
    points = np.unique(np.vstack([PROBES, Grid((6, 6, 6)).points]) * (np.array(model.grid.shape) > 1), axis=0)
    before, after, old = model.eigenvalues(points), cut.eigenvalues(points), model.accuracy
    shift = largest_error(after, before, old.trusted)
    estimate = None if old.estimate is None else hypot(old.estimate, band_distance(after, before, old.trusted))
    return replace(cut, accuracy=replace(old, deviation=old.deviation + shift, estimate=estimate)), shift
