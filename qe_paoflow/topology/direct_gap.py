"""The search of the whole zone for the smallest direct gap, which may close between the points of any grid."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.batches import estimate_work, map_in_parallel
from qe_paoflow.topology.channel import Channel

MOST_MINIMA = 8  # local minima of the grid from which a descent starts
MOST_SLOPES = 4  # further starts, at points where the gap falls steeply enough to close
NUDGE = np.array([0.071, 0.043, -0.029])  # grid steps off a start, where symmetry may make the slope vanish
ARRIVED = 0.3  # grid steps: a descent that comes so near to a known minimum ends there
RESOLUTION = 1e-5  # eV: a smaller gap is zero


@dataclass(frozen=True)
class DirectGap:
    """A local minimum of the distance between two neighbouring bands at the same k.

    Attributes
    ----------
    gap : float
        In eV.
    k : tuple of 3 floats
        Crystal coordinates, from -1/2 to 1/2: one of the equivalent points.
    band : int
        The lower of the two bands, counted from 1.
    energy : float
        The middle of the gap, in eV on pw.x's scale.
    spin : int
        0, or 1 for the down channel of a collinear model.
    """

    gap: float
    k: tuple[float, ...]
    band: int
    energy: float
    spin: int = 0


def gap_minima(channel: Channel, band: int, energies: Real, equivalent: Integer, rotations: Integer) -> list[DirectGap]:
    """Return the minima of the gap above `band` (counted from 1), the smallest first.

    `energies` [n1, n2, n3, band] lie on a grid through Γ. `equivalent` [n1, n2, n3] gives one number to those of its
    points that the `rotations` [operation, 3, 3] of k relate. The gap is followed downhill from the grid's own minima,
    and then from the points where it falls steeply enough to close before the next point.
    """
    gaps = energies[..., band] - energies[..., band - 1]
    steps = np.where(np.array(gaps.shape) > 1, 1 / np.array(gaps.shape), 0.0)
    minima: list[DirectGap] = []
    for indices in _starts(gaps, equivalent):
        starts = [np.array(np.unravel_index(index, gaps.shape)) * steps for index in indices]
        known = (np.reshape([minimum.k for minimum in minima], (-1, 3)) @ rotations).reshape(-1, 3)
        search = partial(descend, channel, band, steps=steps, known=known)
        minima += [
            minimum_found
            for minimum_found in map_in_parallel(search, starts, estimate_work(20 * len(starts), channel.size))
            if minimum_found
        ]
    return distinct_minima(minima)


def _starts(gaps: Real, equivalent: Integer) -> tuple[list[int], list[int]]:
    """Return the grid points from which to search for the smallest gap, as two lists of indices into the flat grid.

    The first has the local minima of `gaps` [n1, n2, n3] (eV) that may lead lower than the grid's smallest gap. The
    second has other points, where the gap is so steep that it could close within half a step. `equivalent` [n1, n2, n3]
    gives the same number to points that symmetry relates, of which only one is returned.
    """
    lowest_around = gaps
    fall = np.zeros(gaps.shape)  # how far the gap could fall within half a step, at the steepest slope around
    for axis in range(3):
        lowest_around = np.min([np.roll(lowest_around, shift, axis) for shift in (-1, 0, 1)], axis=0)
        fall += np.max([np.abs(np.roll(gaps, shift, axis) - gaps) for shift in (-1, 1)], axis=0) / 2
    is_minimum = gaps <= lowest_around + 1e-9
    _, distinct = np.unique(equivalent, return_index=True)

    def best(allowed: Boolean, score: Real, count: int) -> list[int]:
        """Return the flat indices of the `count` allowed points of lowest score, with no two related by symmetry."""
        candidates = distinct[allowed.ravel()[distinct]]
        return candidates[np.argsort(score.ravel()[candidates], kind="stable")[:count]].tolist()

    minima = best(is_minimum & (gaps - 2 * fall <= gaps.min() + 1e-9), gaps, MOST_MINIMA)
    steep = best(~is_minimum & (gaps < fall), gaps / (fall + RESOLUTION), MOST_SLOPES)
    return minima, steep


class _KnownMinimumError(Exception):
    """Ends a descent that has come to a minimum which was found before."""


def descend(channel: Channel, band: int, start: Real, steps: Real, known: Real | None = None) -> DirectGap | None:
    """Return the minimum of the direct gap above `band` (from 1) that lies downhill from the crystal k-point `start`.

    `steps` [3] is the scale of the search along each axis, and 0 along an axis that is not periodic. The result is None
    if the search reaches one of the `known` minima [k, 3]. The square of the gap is minimised, since that is a smooth
    parabola even at the tip of a Dirac cone.
    """
    from scipy.optimize import minimize

    visited: list[tuple[float, float, Real]] = []  # the gap, its middle and k

    def squared_gap(move: Real) -> tuple[float, Real]:
        """Return the square of the gap, in units of RESOLUTION, and its gradient, at `move` steps from the start."""
        k = start + move * steps
        (lower, upper), slope = _energies_and_slope(channel, band, k)
        visited.append((upper - lower, (upper + lower) / 2, k))
        if known is not None and upper - lower <= min(gap for gap, _, _ in visited):
            apart = known - k
            if (np.abs(apart - apart.round()) <= ARRIVED * steps + 1e-9).all(axis=1).any():
                raise _KnownMinimumError
        return ((upper - lower) / RESOLUTION) ** 2, 2 * (upper - lower) * slope * steps / RESOLUTION**2

    try:
        minimize(squared_gap, NUDGE, jac=True, method="L-BFGS-B", options={"ftol": 1e-4, "maxfun": 150})
    except _KnownMinimumError:
        return None
    gap, midgap_energy, k = min(visited, key=lambda point: point[0])
    if (np.abs(k - start) <= ARRIVED * steps).all():  # a point of symmetry is better named than one just beside it
        lower, upper = channel.energies(start[None])[0, band - 1 : band + 1]
        if upper - lower < gap + RESOLUTION:
            gap, midgap_energy, k = (upper - lower, (upper + lower) / 2, start)
    folded_k = k - np.ceil(k - 0.5 - 1e-9)  # into (-1/2, 1/2]
    return DirectGap(float(gap), tuple(folded_k.tolist()), band, float(midgap_energy))


def _energies_and_slope(channel: Channel, band: int, k: Real) -> tuple[Real, Real]:
    """Return the energies [2] of `band` (from 1) and of the next band at one crystal k [3], and their gap's gradient.

    The energies are in eV, and the gradient [3] in eV per unit of each crystal coordinate.
    """
    vectors = channel.series.vectors
    terms = channel.series.terms.reshape(len(vectors), -1)
    phases = np.exp(2j * np.pi * vectors @ k)
    eigenvalues, states = np.linalg.eigh((phases @ terms).reshape(channel.size, -1))
    eigenvalues = eigenvalues[band - 1 : band + 1]
    two_states = states[:, band - 1 : band + 1]
    # The matrices may be a function of H, so the energy is a function E(λ) of their eigenvalue λ. The gap is
    # E(λ₂) - E(λ₁), and its derivatives by λ₁ and λ₂ are taken by central differences.
    to_energy = channel.transform.energies
    gap_derivatives = np.array([-1, 1]) * (to_energy(eigenvalues + 1e-6) - to_energy(eigenvalues - 1e-6)) / 2e-6
    # Hellmann and Feynman: ∂λ/∂k = Σ_R 2πi R exp(2πi k·R) ⟨ψ|H(R)|ψ⟩
    expectations = terms @ ((two_states.conj() * gap_derivatives) @ two_states.T).ravel()
    return to_energy(eigenvalues), (2j * np.pi * (phases * expectations) @ vectors).real


def distinct_minima(minima: list[DirectGap]) -> list[DirectGap]:
    """Return the minima in the order of their gaps, without those that repeat an earlier one at k or -k."""
    kept: list[DirectGap] = []
    # The gaps are rounded to 0.1 meV, so that noise does not decide the order of equal ones.
    for minimum in sorted(minima, key=lambda one: round(one.gap / RESOLUTION / 10)):
        kept_points = [other.k for other in kept if (other.band, other.spin) == (minimum.band, minimum.spin)]
        apart = np.array([np.array(minimum.k) + sign * np.array(k) for k in kept_points for sign in (1, -1)]).reshape(
            -1, 3
        )
        if not (np.abs(apart - apart.round()).max(axis=1) < 5e-3).any():
            kept.append(minimum)
    return kept
