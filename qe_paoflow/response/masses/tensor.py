"""From the curvatures of the bands along directions to masses, with their tensor and their uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.model.extrema import Extremum
from qe_paoflow.model.window import PROBES
from qe_paoflow.support.arrays import Real

# From cartesian unit vectors [n, 3] to ∂²E/∂k² [n, band] along them, in units of ħ²/m_e, for the bands of one edge.
Curvatures = Callable[[Real], Real]

WARPED = 0.02  # a band whose curvatures are further than this from those of any tensor has none
ERROR_FACTOR = 1.3  # the error, over the root-mean-square distance of the rougher estimates: see tools/check_masses.py
LEAST_UNCERTAINTY = 0.01  # of a mass: pw.x's own curvatures move as much with ecutwfc
CUBIC_DIRECTIONS = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 1, 1)])
FITTED_DIRECTIONS = 16


@dataclass(frozen=True, eq=False)
class EffectiveMass:
    """The masses of one band at an edge, in electron masses. Those of holes are positive too.

    Attributes
    ----------
    edge : str
        "valence" or "conduction".
    extremum : Extremum
        The edge's energy, k-point and spin, with this band's number. For unfolded bands, k is in the primitive cell's
        crystal coordinates, and the band is counted away from the gap.
    tensor : array [3, 3] or None
        The cartesian mass tensor. It acts within the span of `directions`, so its elements across a vacuum are zero
        and mean nothing. Degenerate bands are warped, and have none.
    directions : array [n, 3]
        Cartesian unit vectors: the tensor's principal axes, or else x, y, z, x+y and x+y+z.
    masses : array [n]
        Along each direction.
    uncertainties : array [n]
        Of each mass, as a measure of its distance from pw.x's. It is infinite if the band might be flat that way.
    """

    edge: str
    extremum: Extremum
    tensor: Real | None
    directions: Real
    masses: Real
    uncertainties: Real


def fit_masses(
    name: str, edge: Extremum, bands: Sequence[int], plane: Real, best: Curvatures, others: Sequence[Curvatures]
) -> list[EffectiveMass]:
    """Return the effective masses of each of the degenerate `bands` at one band edge.

    `name` is "valence" or "conduction", and `edge` has its energy and k-point. The rows of `plane` [d, 3] span the
    directions in which the bands disperse. `best` is a function from unit vectors [n, 3] to the curvatures ∂²E/∂k² [n,
    band] along them, in ħ²/m_e. `others` are less accurate such functions, whose distance from `best` gives the
    uncertainty.

    A tensor is fitted to the curvatures along many directions. A degenerate band that no tensor fits is warped, and
    gets masses along x, y, z, x+y and x+y+z instead.
    """
    sign = -1 if name == "valence" else 1  # so that the masses of holes are positive too
    test_directions = _unit_vectors((PROBES[:FITTED_DIRECTIONS] - 0.5)[:, : len(plane)] @ plane)
    # A tensor W would give the inverse mass n·W·n along n.
    inverse_masses = sign * best(test_directions)
    in_plane = test_directions @ plane.T
    products = np.einsum("na,nb->nab", in_plane, in_plane).reshape(len(test_directions), -1)
    tensors = np.linalg.lstsq(products, inverse_masses, rcond=1e-9)[0]
    misfits = np.abs(products @ tensors - inverse_masses).max(axis=0) / np.abs(inverse_masses).max(axis=0).clip(1e-9)

    results = []
    for column, band in enumerate(bands):
        has_tensor = len(bands) == 1 or misfits[column] < WARPED
        if has_tensor:
            inverses, directions = _principal_axes(tensors[:, column].reshape(len(plane), -1), plane)
        else:
            directions = _named_directions(plane)
            inverses = sign * best(directions)[:, column]
        inverses = np.where(np.abs(inverses) < 1e-9, 1e-9, inverses)  # a flat band gets a huge mass
        tensor = directions.T / inverses @ directions if has_tensor else None
        distances = [np.abs(sign * other(directions)[:, column] - inverses) for other in others]
        uncertainties = _mass_uncertainties(inverses, np.reshape(distances, (len(others), len(inverses))))
        results.append(EffectiveMass(name, replace(edge, band=band), tensor, directions, 1 / inverses, uncertainties))
    return results


def _unit_vectors(vectors: Real) -> Real:
    """Return the vectors [n, 3] with length 1."""
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _principal_axes(tensor: Real, plane: Real) -> tuple[Real, Real]:
    """Return the eigenvalues [d] of a tensor [d, d], and its principal axes as cartesian vectors [d, 3].

    The tensor is given in the basis of the orthonormal rows of `plane` [d, 3].
    """
    # Among equal eigenvalues, a slight bias picks the cartesian axes.
    bias = 1e-6 * np.abs(tensor).max() * (plane * np.arange(3)) @ plane.T
    values, vectors = np.linalg.eigh(tensor + bias)
    axes = vectors.T @ plane
    largest_components = axes[np.arange(len(axes)), np.abs(axes).round(6).argmax(axis=1)]
    # Each axis gets the sign that makes its largest component positive.
    return values, axes * np.sign(largest_components)[:, None]


def _named_directions(plane: Real) -> Real:
    """Return the unit vectors [n, 3] along which the masses of a warped band are given.

    They are those of x, y, z, x+y and x+y+z that lie in the span of the rows of `plane` [d, 3]. If fewer than d do,
    they are those rows themselves.
    """
    lies_in_plane = np.abs(CUBIC_DIRECTIONS @ plane.T @ plane - CUBIC_DIRECTIONS).max(axis=1) < 1e-6
    return _unit_vectors(CUBIC_DIRECTIONS[lies_in_plane]) if lies_in_plane.sum() >= len(plane) else plane


def _mass_uncertainties(inverses: Real, distances: Real) -> Real:
    """Return the uncertainty [direction] of the masses, in m_e, from that of their inverses.

    `inverses` [direction] are the best values of 1/m. `distances` [estimate, direction] say how far some less accurate
    estimates of 1/m lie from them. The result is infinite where 1/m might be zero.
    """
    sizes = np.abs(inverses)
    errors = ERROR_FACTOR * np.sqrt(np.sum(distances**2, axis=0) / max(len(distances), 1))
    # Two estimates may agree along one direction by chance, so none counts as far better than the band's worst.
    errors = np.maximum(errors, 0.5 * sizes * (errors / sizes).max().clip(max=0.5))
    errors = np.hypot(errors, LEAST_UNCERTAINTY * sizes)
    # The mass may be as large as 1 / (inverse - error).
    heaviest = np.divide(1, sizes - errors, out=np.full(len(sizes), np.inf), where=errors < sizes)
    return heaviest - 1 / sizes
