"""The scissor correction: a rigid shift of the conduction bands, which mends the gap that DFT underestimates."""

from dataclasses import replace

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edge_search import TOUCHING
from qe_paoflow.model.transforms import Scissor
from qe_paoflow.support.arguments import require_number
from qe_paoflow.support.errors import InputError

LARGEST = 1e3  # eV


def shift_conduction_bands(bands: ModelBands, shift: float | None, gap: float | None) -> ModelBands:
    """Return the bands with those above the gap moved up by `shift` eV, or as far as gives the `gap` in eV."""
    name = "scissor" if gap is None else "gap"
    valence = bands.edges.valence
    conduction = bands.edges.conduction
    if isinstance(bands.transform, Scissor):
        raise InputError(name, "the model has a scissor already", "Apply the whole shift to the model without it")
    if not bands.edges.filling_known:
        raise InputError(name, "the model's Fermi level is unknown", "Add fermi_energy to its .win file")
    if valence is not None and conduction is None:
        cure = "Build it from a run with empty bands (a larger nbnd), and with orbitals that describe them"
        raise InputError(name, "the model has no conduction band to shift", cure)
    if valence is None or conduction is None or conduction.energy - valence.energy <= TOUCHING:
        raise InputError(name, "the model has no gap, so its conduction bands cannot be told apart", "Leave it out")

    old_gap = conduction.energy - valence.energy
    if not bands.edges.interpolated and 2 * (bands.edges.gap_uncertainty or 0.0) > old_gap:
        cause = "the grid is so coarse that valence and conduction bands may overlap between its points"
        raise InputError(name, cause, "Build the model from the run that `qe-paoflow prepare` advises")
    if gap is None:
        assert shift is not None
        cure = f"Give a shift in eV that leaves the gap of {old_gap:.3f} eV open"
        require_number(name, shift, cure, -old_gap, LARGEST)
    else:
        require_number(name, gap, "Give a positive gap in eV", 0, LARGEST)
        shift = gap - old_gap
    shift = float(shift)

    midgap = valence.energy + old_gap / 2
    conduction = replace(conduction, energy=conduction.energy + shift)
    # The Fermi level stays, unless a gap that shrinks takes it down with it.
    stretch = (old_gap + shift) / old_gap
    levels = [min(level, valence.energy + stretch * (level - valence.energy)) for level in bands.edges.fermi_levels]
    return replace(
        bands,
        transform=Scissor(bands.transform, midgap, shift, new_midgap=midgap + shift / 2),
        edges=replace(bands.edges, fermi_levels=tuple(levels), conduction=conduction),
        accuracy=replace(bands.accuracy, trusted=bands.accuracy.trusted + shift),
    )
