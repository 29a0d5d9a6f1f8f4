"""The k-points of a surface spectrum: a path that is denser where the spectrum changes, or a square map."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.topology.surface.columns import Column

ROUNDS = 3  # in which points are added to a path
FIRST_SHARE = 0.45  # of a path's points, which are evenly spaced


def zoomed(corners: list[tuple[str, Real]], radius: float) -> list[tuple[str, Real]]:
    """Return the part of the usual path within `radius` (1/Å) of Γ, which is its second corner."""
    ends = []
    for name, k in (corners[0], corners[2]):
        share = radius / float(np.linalg.norm(k))
        ends.append((f"{share:.2g} {name}", share * k) if share < 1 else (name, k))
    return [ends[0], corners[1], ends[1]]


def sample_path(
    corners: Real, count: int, compute: Callable[[Real], list[Column]]
) -> tuple[Real, Real, list[Column], Integer]:
    """Return about `count` points along straight lines between cartesian `corners` [corner, 3], with their columns.

    The results are the distances [k], the points [k, 3], their columns, and the index of each corner. `compute` gives
    the columns of points [n, 3]. A steep surface state would be a row of dots on evenly spaced points, so more than
    half of them are put between those neighbours whose spectra differ most.
    """
    ends = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])

    def points_at(distances: Real) -> Real:
        """Return the cartesian points [n, 3] at these distances along the path."""
        return np.stack([np.interp(distances, ends, coordinate) for coordinate in corners.T], axis=1)

    pieces = [
        np.linspace(start, stop, max(round(FIRST_SHARE * count * (stop - start) / ends[-1]), 1), endpoint=False)
        for start, stop in pairwise(ends)
    ]
    distances = np.concatenate([*pieces, ends[-1:]])
    columns = compute(points_at(distances))
    for rounds_left in range(ROUNDS if len(corners) > 1 else 0, 0, -1):
        added = min((count - len(distances)) // rounds_left, len(distances) - 1)
        if added < 1:
            continue
        widest = np.argsort(-_changes(columns) * np.diff(distances), kind="stable")[:added]
        middles = (distances[widest] + distances[widest + 1]) / 2
        order = np.argsort(np.concatenate([distances, middles]))
        columns += compute(points_at(middles))
        columns = [columns[index] for index in order]
        distances = np.concatenate([distances, middles])[order]
    return distances, points_at(distances), columns, np.searchsorted(distances, ends)


def _changes(columns: Sequence[Column]) -> Real:
    """Return [k - 1] how different the spectra of neighbouring columns look."""
    roots = np.sqrt(np.abs([column.spectrum for column in columns]))
    return np.linalg.norm(np.diff(roots, axis=0), axis=1)


def sample_map(
    frame: Real, axis: Real, compute: Callable[[Real], list[Column]], reverse: Callable[[Column], Column] | None
) -> tuple[Real, list[Column]]:
    """Return the cartesian points [n × n, 3] and the columns of a square map about Γ.

    `axis` [n] holds the coordinates along the two unit vectors of `frame` [2, 3]. If the model has time reversal,
    `reverse` turns the column at k into that at -k, and only half of them are computed.
    """
    points = (axis[:, None, None] * frame[0] + axis[:, None] * frame[1]).reshape(-1, 3)
    if reverse is None:
        return points, compute(points)
    half = compute(points[: (len(points) + 1) // 2])
    return points, half + [reverse(column) for column in half[: len(points) // 2][::-1]]
