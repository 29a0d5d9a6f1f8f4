"""The passes over the wavefunctions that give a model its position and spin operators."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.building.gauge import Gauge
from qe_paoflow.building.operators.band_elements import BandElements
from qe_paoflow.building.operators.moments import measure_leakage, position_and_spreads, spin_operator
from qe_paoflow.building.operators.stencil import Steps, make_stencil, shortest_steps
from qe_paoflow.model.observables import Operators
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.arrays import Complex
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.mpi import Ranks


def with_operators(model: Model, gauges: Sequence[Gauge], sweep: Sweep) -> Model:
    """Return the model with its position operator r(R), its orbitals' spreads, and for spinors σ(R).

    Each of the `gauges` has the rotation U(k) from pw.x's bands to the orbitals, on one k-grid. `sweep` reads the
    wavefunctions. Every MPI rank calls this.
    """
    elements = BandElements(sweep)
    mapping = gauges[0].mapping
    overlaps = _orbital_overlaps(elements, make_stencil(model.structure, mapping.grid), gauges, sweep)
    position, spreads = position_and_spreads(overlaps, gauges, model.structure.cell)

    spin_matrices = None
    if model.spin.spinors:
        pauli = elements.pauli()
        spin_matrices = spin_operator((elements.pauli_on_grid(pauli, gauge.mapping) for gauge in gauges), gauges)

    # Measure how much r(R) suffers from the parts of the orbitals that lie above the computed bands.
    energies = elements.representation.values_on_grid(elements.run.bands.energies, mapping)
    in_window = np.where(energies < model.accuracy.trusted, 1.0, 0.0)
    lost = measure_leakage(gauges[0], in_window, shortest_steps(model.structure.cell, mapping.grid))
    return replace(model, operators=Operators(position, spin_matrices, spreads, lost))


def source_sweep(projections: Projections, ranks: Ranks, purpose: str = "operators") -> Sweep:
    """Return a reader of the wavefunctions that the projections were made from, or refuse projections without any.

    `purpose` is the setting that needs the wavefunctions, which the error names.
    """
    if projections.source is None:
        cure = "Use qe_paoflow.project on the save folder"
        raise InputError(purpose, "we need the wavefunctions, which stored projections lack", cure)
    return Sweep(projections.source, ranks)


def _orbital_overlaps(
    elements: BandElements, shells: Sequence[Steps], gauges: Sequence[Gauge], sweep: Sweep
) -> Iterator[tuple[Steps, Complex]]:
    """Yield each shell (finite-difference steps b of equal length) with the orbitals' overlaps M(k, b) for its steps.

    M(k, b) = U(k) ⟨ψ_k| exp(-i b·r) |ψ_k+b⟩ U(k+b)†, as [b, gauge, spin, grid point, orbital, orbital]. Each gauge has
    U on one k-grid. Only one shell is in memory at a time.
    """
    spins, points, size, _ = gauges[0].rotation.shape
    mappings = [gauge.mapping for gauge in gauges]
    for done, shell in enumerate(shells):

        def progress(fraction: float, done: int = done) -> None:
            """Report the share of all shells that is finished."""
            sweep.progress((done + fraction) / len(shells))

        result = np.zeros((len(shell.steps), len(gauges), spins, points, size, size), complex)
        for gauge_index, link, channels, values in elements.grid_overlaps(shell.steps, mappings, progress):
            rotation = gauges[gauge_index].rotation
            between_orbitals = rotation[channels, link.starts] @ values @ adjoint(rotation[channels, link.ends])
            result[link.steps, gauge_index, channels, link.starts] = between_orbitals
        yield shell, elements.sum_over_ranks(result)
