"""The same model with more freedom for the spin: with two channels, or with spinors."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.lattice_sum import LatticeSum, Samples, interlace_spins
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.zone import Zone


def with_two_channels(model: Model) -> Model:
    """Return an unpolarised model as a collinear one with two equal channels, ready for a term that splits them."""
    if model.spin is not SpinMode.UNPOLARISED:
        return model

    def doubled(series: LatticeSum) -> LatticeSum:
        """Return the sum with its one channel twice."""
        return LatticeSum(series.vectors, np.repeat(series.terms, 2, axis=0))

    old = model.plain
    plain = replace(
        old,
        spin=SpinMode.COLLINEAR,
        matrices=doubled(model.hoppings),
        edges=replace(old.edges, fermi_levels=2 * old.edges.fermi_levels),  # the tuple is repeated
        character=doubled(old.character) if isinstance(old.character, LatticeSum) else None,
        electrons=None if old.electrons is None else np.repeat(old.electrons / 2, 2),
    )
    operators = replace(
        model.operators,
        position=model.position and doubled(model.position),
        spreads=None if model.spreads is None else np.repeat(model.spreads, 2, axis=0),
    )
    provenance = replace(model.provenance, off_grid=None, occupations=None)
    return Model(plain, plain, Zone(model.grid, magnetic=model.magnetic), operators, provenance)


def with_spinors(model: Model) -> Model:
    """Return the model with each orbital doubled into spin up and down along z, ready for a term that mixes them."""
    if model.spin.spinors:
        return model
    magnetic = model.magnetic or model.spin is SpinMode.COLLINEAR
    model = with_two_channels(model)

    def on_spinors(series: LatticeSum | Samples | None) -> LatticeSum | None:
        """Return the sum of two channels as one on spinors."""
        return (
            LatticeSum(series.vectors, interlace_spins(series.terms)[None]) if isinstance(series, LatticeSum) else None
        )

    old = model.plain
    hamiltonian = model.hoppings
    plain = replace(
        old,
        spin=SpinMode.NONCOLLINEAR,
        orbitals=tuple(replace(orbital, spin=spin) for orbital in old.orbitals for spin in (0.5, -0.5)),
        matrices=LatticeSum(hamiltonian.vectors, interlace_spins(hamiltonian.terms)[None]),
        edges=BandEdges((old.edges.fermi_energy,), filling_known=old.edges.filling_known),
        character=on_spinors(old.character),
        electrons=None if old.electrons is None else old.electrons.sum(keepdims=True),
    )
    spreads = None if model.spreads is None else model.spreads.T.reshape(1, -1)
    operators = replace(model.operators, position=on_spinors(model.position), spreads=spreads)
    provenance = replace(model.provenance, off_grid=None, occupations=None)
    return Model(plain, plain, Zone(model.grid, magnetic=magnetic), operators, provenance)
