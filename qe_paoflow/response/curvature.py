"""The Berry curvature along a path."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.crystal.path import BandPath
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.hall import berry_curvature
from qe_paoflow.response.operators import Operators
from qe_paoflow.response.ranges import filling_level, held_range
from qe_paoflow.response.result import Response
from qe_paoflow.response.states import EnergyScale, States
from qe_paoflow.response.zone.integrator import Progress
from qe_paoflow.support.arguments import require_integer
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

VANISHING = 1e-5  # Å²


def curvature_on_path(model: Model, path: BandPath, bands: Sequence[int], progress: Progress) -> Response:
    """Return Ω = ∇ × i⟨u|∇u⟩ summed over `bands`, counted from 1, or with none over the filled states."""
    if not bands and not model.edges.filling_known:
        raise InputError("bands", "the model's Fermi level is unknown", "Name the bands to sum over")
    size = len(model.orbitals)
    for band in bands:
        require_integer("bands", band, f"Give bands from 1 to {size}", 1, size)
    names = ["Omega up", "Omega down"] if model.spin.channels == 2 else ["Omega"]
    tensors = {}
    for spin, name in enumerate(names):
        tensors[name] = _summed_curvature(model, spin, path.kpoints, bands)
        progress((spin + 1) / len(names))

    states = "bands " + ", ".join(map(str, bands)) if bands else "the filled bands"
    remarks = [f"Summed over {states}" + (", for one spin." if model.spin.degeneracy == 2 else ".")]
    largest = max(np.abs(tensor).max() for tensor in tensors.values())
    if largest < VANISHING:
        remarks.append("It vanishes on this path, as it does everywhere with both inversion and time reversal.")
        tensors = {name: np.zeros_like(tensor) for name, tensor in tensors.items()}
        largest = 0.0
    else:
        remarks.append(f"Its largest component is {largest:.4g} A^2 in size.")
    figures = {"bands": list(bands) or None, "largest_curvature_A2": largest}
    return Response("curvature", path.distances / BOHR, tensors, tuple(remarks), path=path, figures=figures)


def _summed_curvature(model: Model, spin: int, k: Real, bands: Sequence[int]) -> Real:
    """Return the Berry curvature [k, 3] in Å² of one spin channel, at the crystal points k [k, 3].

    It is summed over `bands`, counted from 1, or over the filled states if that list is empty. Degenerate states share
    the curvature of their level equally.
    """
    channel = Operators(model, spin)
    operators = channel.fourier_sum(1, channel.position() + channel.position_curl())
    sums = []
    for matrices in operators.at(k):
        states = States(matrices, EnergyScale.of(model, spin), -np.inf, np.inf)
        if bands:
            chosen = np.broadcast_to(np.isin(np.arange(len(model.orbitals)) + 1, bands), states.energies.shape)
        else:
            chosen = states.energies <= filling_level(model)
        highest = states.energies[chosen].max(initial=-np.inf)
        if highest > held_range(model)[1] + 1e-3:
            cause = "some of these states lie above the energy up to which the model holds"
            raise assess(model, "operators", top=model.fermi_energy + highest).refusal("bands", cause)
        # [k, n]: for each state, the share of its degenerate level that is among the chosen states
        shares = np.mean(np.broadcast_to(chosen[:, None], states.same_level.shape), axis=2, where=states.same_level)
        sums.append(np.einsum("kn,kna->ka", shares, berry_curvature(states)))
    return np.concatenate(sums)
