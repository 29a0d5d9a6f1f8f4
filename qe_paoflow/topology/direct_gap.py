"""The search of the whole zone for the smallest direct gap, which may close between the points of any grid."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.batches import mapped, work
from qe_paoflow.topology.channel import Channel

MOST_MINIMA = 8  # local minima of the grid from which a descent starts
MOST_SLOPES = 4  # further starts, at points where the gap falls steeply enough to close
NUDGE = np.array([0.071, 0.043, -0.029])  # grid steps off a start, where symmetry may make the slope vanish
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


def gap_minima(channel: Channel, band: int, energies: Real, equivalent: Integer) -> list[DirectGap]:
    """Return the minima of the gap above `band` (counted from 1), the smallest first.

    `energies` [n1, n2, n3, band] lie on a grid through Γ. `equivalent` [n1, n2, n3] numbers its points so that those
    related by symmetry have one number. The minima are followed downhill from the grid's most promising points.
    """
    gaps = energies[..., band] - energies[..., band - 1]
    steps = np.where(np.array(gaps.shape) > 1, 1 / np.array(gaps.shape), 0.0)
    starts = [np.array(np.unravel_index(index, gaps.shape)) * steps for index in _starts(gaps, equivalent)]
    cost = work(20 * len(starts), channel.size)
    minima = mapped(lambda start: descend(channel, band, start, steps), starts, cost)
    return distinct_minima(minima)


def _starts(gaps: Real, equivalent: Integer) -> list[int]:
    """Return the flat indices of the grid points near which the gap [n1, n2, n3] may be at its smallest."""
    is_minimum = np.ones(gaps.shape, bool)
    fall = np.zeros(gaps.shape)  # how far the gap could fall within half a step, at the steepest slope around
    for axis in range(3):
        neighbours = np.stack([np.roll(gaps, shift, axis) for shift in (1, -1)])
        is_minimum &= gaps <= neighbours.min(axis=0) + 1e-9
        fall += np.abs(neighbours - gaps).max(axis=0) / 2
    lowest_possible = gaps - 2 * fall

    def best(allowed: Boolean, score: Real, count: int) -> list[int]:
        """Return the allowed points with the lowest score, one of each set of equivalent points."""
        _, distinct = np.unique(equivalent, return_index=True)
        candidates = distinct[allowed.ravel()[distinct]]
        return candidates[np.argsort(score.ravel()[candidates], kind="stable")[:count]].tolist()

    minima = best(is_minimum & (lowest_possible <= gaps.min() + 1e-9), gaps, MOST_MINIMA)
    slopes = best(~is_minimum & (gaps < fall), gaps / (fall + RESOLUTION), MOST_SLOPES)
    return minima + slopes


def descend(channel: Channel, band: int, start: Real, steps: Real) -> DirectGap:
    """Return the minimum of the gap above `band` that lies downhill from the crystal point `start`.

    `steps` [3] is the scale of the search along each axis, and 0 along an axis that is not periodic. The square of the
    gap is minimised, since that is a smooth parabola even at the tip of a cone.
    """
    from scipy.optimize import minimize

    def squared_gap(move: Real) -> tuple[float, Real]:
        """Return the square of the gap, in units of RESOLUTION, and its gradient, at `move` steps from the start."""
        gap, slope = _gap_and_slope(channel, band, start + move * steps)
        return (gap / RESOLUTION) ** 2, 2 * gap * slope * steps / RESOLUTION**2

    options = {"ftol": 1e-4, "maxfun": 150}
    move = minimize(squared_gap, NUDGE, jac=True, method="L-BFGS-B", options=options).x
    points = np.array([start, start + move * steps])
    pairs = channel.energies(points)[:, band - 1 : band + 1]
    gaps = pairs[:, 1] - pairs[:, 0]
    best = 0 if gaps[0] < gaps[1] + RESOLUTION else 1  # a point of symmetry is better named than one beside it
    k = points[best] - np.ceil(points[best] - 0.5 - 1e-9)
    return DirectGap(float(gaps[best]), tuple(k.tolist()), band, float(pairs[best].mean()))


def _gap_and_slope(channel: Channel, band: int, k: Real) -> tuple[float, Real]:
    """Return the gap above `band` at one crystal point, in eV, and its derivatives [3] by the coordinates of k."""
    series = channel.series
    phases = np.exp(2j * np.pi * series.vectors @ k)
    # H = Σ_R exp(2πi k·R) H(R), and ∂H/∂k = Σ_R 2πi R exp(2πi k·R) H(R)
    matrices = series.combined(np.vstack([phases, 2j * np.pi * series.vectors.T * phases]))[0]
    values, vectors = np.linalg.eigh(matrices[0])
    values = values[band - 1 : band + 1]
    pair = vectors[:, band - 1 : band + 1]
    # Hellmann and Feynman: ∂λ/∂k = ⟨ψ|∂H/∂k|ψ⟩
    slopes = np.sum(pair.conj() * (matrices[1:] @ pair), axis=1).real
    # The energy is a function E(λ) of the eigenvalue.
    to_energy = channel.transform.energies
    slopes *= (to_energy(values + 1e-6) - to_energy(values - 1e-6)) / 2e-6
    lower, upper = to_energy(values)
    return float(upper - lower), slopes[:, 1] - slopes[:, 0]


def distinct_minima(minima: list[DirectGap]) -> list[DirectGap]:
    """Return the minima in the order of their gaps, without those that repeat an earlier one at k or -k."""
    kept: list[DirectGap] = []
    for minimum in sorted(minima, key=lambda one: round(one.gap / RESOLUTION / 10)):
        others = [other.k for other in kept if (other.band, other.spin) == (minimum.band, minimum.spin)]
        apart = np.array([np.array(minimum.k) + sign * np.array(k) for k in others for sign in (1, -1)]).reshape(-1, 3)
        if not (np.abs(apart - apart.round()).max(axis=1) < 5e-3).any():
            kept.append(minimum)
    return kept
