"""What follows from a model's H(R), r(R) and σ(R) at any k. Lengths are in bohr."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError

if TYPE_CHECKING:
    from qe_paoflow.model.tight_binding import Model

NO_OPERATORS = (
    "it has no position operator",
    "Build it with operators=.true. in &PAOFLOW, or with build_hamiltonian(projections, operators=True)",
)


def position_of(model: Model) -> LatticeSum:
    if model.position is None:
        raise InputError("model", *NO_OPERATORS)
    return model.position


def vector_at(series: LatticeSum, k: Real) -> Complex:
    """[spin, k, 3, M, M] from terms [spin, R, 3, M, M], at crystal k [k, 3]."""
    spins, count, *shape = series.terms.shape
    phases = np.exp(2j * np.pi * k @ series.vectors.T)
    return (phases @ series.terms.reshape(spins, count, -1)).reshape(spins, len(k), *shape)


def derivatives(series: LatticeSum, k: Real, factors: Complex) -> Complex:
    """[spin, k, factor, M, M], Σ_R factors[:, R] exp(2πi k·R) X(R). The factors i R give ∂X/∂k."""
    spins, count, size, _ = (terms := series.terms).shape
    phases = (np.exp(2j * np.pi * k @ series.vectors.T)[:, None] * factors).reshape(-1, count)
    return (phases @ terms.reshape(spins, count, -1)).reshape(spins, len(k), -1, size, size)


def between_bands(states: Complex, operator: Complex) -> Complex:
    """From states [..., orbital, band] and an operator [..., component, orbital, orbital] to the bands' basis."""
    states = states[..., None, :, :]
    return states.conj().swapaxes(-1, -2) @ operator @ states


def velocities(model: Model, k: ArrayLike) -> Complex:
    """[spin, k, 3, band, band], ħv = ∂H/∂k + i[H, r] in eV bohr, between the states of `model.eigenstates(k)`."""
    from qe_paoflow.model.tight_binding import chunks

    position, series, parts = position_of(model), model.hoppings, list[Complex]()
    energies, states = model.eigenstates(k)
    for points in chunks(series, k):
        own = slice(start := sum(part.shape[1] for part in parts), start + len(points))
        slopes = derivatives(series, points, 1j * (series.vectors @ model.structure.cell).T)
        apart = energies[:, own, None, :, None] - energies[:, own, None, None, :]
        dipoles = between_bands(states[:, own], vector_at(position, points))
        parts.append(between_bands(states[:, own], slopes) + 1j * apart * dipoles)
    return np.concatenate(parts, axis=1)


def centres(model: Model) -> Real:
    """[spin, orbital, 3], ⟨r⟩ of each orbital: cartesian, in bohr."""
    position = position_of(model)
    home = position.terms[:, ~position.vectors.any(axis=1)][:, 0]
    return np.diagonal(home, axis1=2, axis2=3).real.swapaxes(1, 2)


def common_cells(*series: LatticeSum) -> tuple[Integer, list[Complex]]:
    """All their lattice vectors [R, 3], and the terms of each on those. Dropped hoppings leave H(R) with fewer."""
    if all(np.array_equal(one.vectors, series[0].vectors) for one in series):
        return series[0].vectors, [one.terms for one in series]
    vectors, places = np.unique(np.vstack([one.vectors for one in series]), axis=0, return_inverse=True)
    result, ends = [], np.cumsum([len(one.vectors) for one in series])
    for one, own in zip(series, np.split(places.ravel(), ends[:-1]), strict=True):
        terms = one.terms
        result.append(np.zeros((len(terms), len(vectors), *terms.shape[2:]), complex))
        result[-1][:, own] = terms
    return vectors, result
