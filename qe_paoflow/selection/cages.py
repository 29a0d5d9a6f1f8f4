"""Find an atom's cage, which is the shell of its nearest neighbours, and the axes that the cage defines.

A frame is an array [3, 3] whose rows are the local x, y and z, as cartesian unit vectors.
"""

from itertools import combinations

import numpy as np

from qe_paoflow.crystal.geometry import Neighbours, find_neighbours
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR

CAGE_REACH = 1.45  # a cage holds no atom further away than this times its nearest
# The cubic moment K of `cubic_axes` is 0.4 a neighbour for an ideal octahedron, and -0.27 for a tetrahedron.
# A cage counts as cubic if K a neighbour passes one of these, or if K is PURELY_CUBIC of its whole l = 4 moment.
OCTAHEDRAL = 0.25
TETRAHEDRAL = -0.18
PURELY_CUBIC = 0.93
DISTINCT_AXIS = 0.03  # the relative difference in squared extent that marks one axis of a cage as its z
# An axis is given the sign that points along one of these, which settles a tie by the other components.
TOWARDS_X = np.array([1, 1e-2, 1e-4])
TOWARDS_Z = np.array([1e-4, 1e-2, 1])


def normalise(vectors: Real) -> Real:
    """Return vectors [..., 3] scaled to length 1. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def make_frame(z: Real, x: Real) -> Real:
    """Return right-handed frames [..., 3, 3] with this z, and with the part of `x` that lies across it."""
    y = normalise(np.cross(z, x))
    return np.stack([np.cross(y, normalise(z)), y, normalise(z)], axis=-2)


def find_surroundings(structure: Structure, atoms: Integer) -> list[Neighbours]:
    """Return each atom's neighbours by rising distance, out to twice the nearest, and to 12 Å at most."""
    for cutoff in np.array([4.5, 8.0, 12.0]) / BOHR:
        pairs = find_neighbours(structure, cutoff, atoms)
        by_atom = [pairs.where(pairs.first == atom) for atom in atoms]
        if all(len(near.first) > 0 and 2 * near.distances[0] < cutoff for near in by_atom):
            break
    return by_atom


def find_cage(surroundings: Neighbours) -> Neighbours:
    """Return an atom's cage, the shell of its nearest neighbours, from its neighbours sorted by distance.

    The shell ends at the largest ratio of one distance to the one before it: after the six O around Ti in SrTiO3.
    """
    distances = surroundings.distances
    if len(distances) == 0:
        return surroundings
    # Nothing is known beyond the last neighbour, except that the next is at least twice as far as the first.
    following = np.append(distances[1:], max(2 * distances[0], distances[-1]))
    ratios = np.where(distances < CAGE_REACH * distances[0], following / distances, 0)
    return surroundings.where(np.arange(ratios.round(4).argmax() + 1))


def cage_axes(vectors: Real) -> Real | None:
    """Return local axes [3, 3] (rows x, y, z) from the `vectors` [neighbour, 3] to an atom's nearest neighbours.

    An octahedron, tetrahedron, square or cube gives its fourfold axes. For any other shape, z is its main axis and x
    points towards a neighbour. Return None if no axis stands out.
    """
    if len(vectors) == 0:
        return None
    frame = cubic_axes(vectors)
    if frame is not None:
        return frame
    n = normalise(vectors)
    # The main axis is the eigenvector whose eigenvalue stands apart, in the second moment Σ n nᵀ.
    # A trigonal prism can have an isotropic second moment, and then Σ_ab (n_a·n_b)⁵ n_a n_bᵀ is tried.
    second_moment = n.T @ n
    higher_moment = np.einsum("ai,aj,ab,bk,bj->ik", n, n, (n @ n.T) ** 4, n, n)
    for moment in (second_moment, higher_moment):
        (low, middle, high), directions = np.linalg.eigh(moment)
        if high - low <= 1e-3 * high:  # isotropic
            continue
        planar = low < 1e-3 * high < middle
        z = directions[:, 0] if planar or middle - low > high - middle else directions[:, 2]
        nearest_to_x_first = n[np.argsort(-n[:, 0].round(6), kind="stable")]
        x = next(vector for vector in (*nearest_to_x_first, *np.eye(3)) if abs(vector @ z) < 0.99)
        return make_frame(z * np.sign(z @ TOWARDS_Z), x)
    return None


def cubic_axes(vectors: Real) -> Real | None:
    """Return the frame along the fourfold axes of an octahedron, tetrahedron, square or cube; else None.

    `vectors` [neighbour, 3] lead to the cage's atoms. With (x, y, z) the direction of one in a trial frame, and a
    weight w that favours the near ones, the fourfold axes are those that give the largest size to the cubic moment

        K = Σ w (x⁴ + y⁴ + z⁴ - 3/5).
    """
    if len(vectors) < 4:
        return None
    lengths = np.linalg.norm(vectors, axis=1)
    directions = normalise(vectors)
    weights = (lengths.min() / lengths) ** 4
    frame, moment = _maximise_cubic_moment(directions, weights)

    # If all of the cage's l = 4 moment were cubic, |K| would be 2.4 √(Σ w w' P₄(cos θ) / 21).
    cosines = directions @ directions.T
    legendre = (35 * cosines**4 - 30 * cosines**2 + 3) / 8
    whole_moment = 2.4 * np.sqrt(max(weights @ legendre @ weights, 1e-6) / 21)
    octahedral_or_tetrahedral = not TETRAHEDRAL < moment / weights.sum() < OCTAHEDRAL
    if octahedral_or_tetrahedral or abs(moment) > PURELY_CUBIC * whole_moment:
        return _name_axes(frame, vectors)
    return None


def _maximise_cubic_moment(directions: Real, weights: Real) -> tuple[Real, float]:
    """Return the axes [3, 3] that make |K| largest, and that K, where K = Σ w (x⁴ + y⁴ + z⁴ - 3/5).

    (x, y, z) is one of the unit vectors `directions` [neighbour, 3] in those axes, and w its entry in `weights`. The
    maximum is found by gradient ascent from many starts.
    """

    def cubic_moments(frames: Real) -> Real:
        """Return K [frame] of frames [frame, 3, 3]."""
        return (np.sum((frames @ directions.T) ** 4, axis=1) - 0.6) @ weights

    # Each pair of neighbours gives a start along them, as in an octahedron, and two between them, as in a tetrahedron.
    pairs = [(a, b) for a, b in combinations(directions[:8], 2) if abs(a @ b) < 0.9]
    a, b = np.array(pairs or [(np.eye(3)[0], np.eye(3)[1])]).swapaxes(0, 1)
    diagonal = a - b + np.cross(normalise(a + b), a - b)
    frames = np.concatenate([make_frame(a, b), make_frame(a + b, a - b), make_frame(a + b, diagonal)])

    signs = np.sign(cubic_moments(frames))[:, None, None]
    for _ in range(200):
        gradient = ((frames @ directions.T) ** 3 * weights) @ directions / weights.sum()
        # The polar factor brings each step back to a rotation.
        left, _, right = np.linalg.svd(frames + signs * gradient)
        change = np.abs(left @ right - frames)
        frames = left @ right
        best = np.abs(cubic_moments(frames)).argmax()
        if change[best].max() < 1e-11:
            break
    return frames[best], float(cubic_moments(frames)[best])


def _name_axes(axes: Real, vectors: Real) -> Real:
    """Decide which of three perpendicular `axes` [3, 3] is x, y and z, and return them as rows in that order.

    `vectors` [neighbour, 3] lead to the atom's nearest neighbours. z is the axis along which their polyhedron is
    stretched or flattened, if there is one, and else the nearest to the cell's z. Of the other two, x is the nearer to
    the cell's x.
    """
    extents = np.sum((vectors @ axes.T) ** 2, axis=0)
    deviations = np.abs(extents - np.median(extents))
    one_differs = deviations.max() > max(DISTINCT_AXIS * extents.mean(), 2 * np.median(deviations))
    z_index = int(deviations.argmax() if one_differs else np.abs(axes[:, 2]).round(6).argmax())
    other_axes = [axes[index] for index in range(3) if index != z_index]
    x = max(other_axes, key=lambda axis: (abs(axis[0]).round(6), axis[0] * axis[1]))
    z = axes[z_index]
    return make_frame(z * np.sign(z @ TOWARDS_Z), x * np.sign(x @ TOWARDS_X))
