"""How far a band edge of a model may lie from pw.x's."""

from dataclasses import replace

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.zone import Zone


def with_uncertainties(edges: BandEdges, bands: ModelBands, zone: Zone) -> BandEdges:
    """Return the edges of the bands with their uncertainties, which stay unknown if the bands' error is."""
    estimate = bands.accuracy.estimate
    if estimate is None:
        return edges
    valence = edges.valence and replace(edges.valence, uncertainty=4 * estimate)
    conduction = edges.conduction and replace(edges.conduction, uncertainty=4 * estimate)
    return replace(edges, valence=valence, conduction=conduction)
