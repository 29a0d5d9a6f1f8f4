"""The shapes that show weights, colours and directions, in the order in which they are painted.

The figure and the web page both paint these, and so they are the same picture. Places are in the units of the
panel's axes. Widths are in points, for a picture of the usual size.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.plots.chart import LENGTH, Mark, Sheet
from qe_paoflow.support.arrays import Integer, Real

FULL_WEIGHT = 4.0  # points: the width of a ribbon or a dot of weight 1
LINE_WIDTHS = {"line": 1.2, "dashes": 1.2, "hairline": 0.45}  # points
SHADED_WIDTH = 1.8  # points, of a shaded line that has no weight
DASHES = (3.5, 1.8)  # a dash and a gap, in widths of the line
RING = 2.8  # points across
ARROW = 14.0  # points: the length of a vector of length 1
AREA_OPACITY = 0.25
FAINT = 1e-3  # a lower weight is not drawn
STEPS = 48  # in one turn: a sector starts and stops at one of them
TWIST = 19  # steps by which each disc is turned from the one before


@dataclass(frozen=True, eq=False)
class Ribbon:
    """One unbroken line with a stripe for each weight. The stripes lie side by side, so that none hides another."""

    points: Real  # [point, 2]
    edges: Real  # [stripe + 1, point], how far to the side of the line each stripe starts and ends, in points


@dataclass(frozen=True, eq=False)
class Sectors:
    """Sectors of discs. The area of each is its weight."""

    centres: Real  # [sector, 2]
    diameters: Real  # [sector], points
    starts: Integer  # [sector], in STEPS anticlockwise from the top
    stops: Integer  # [sector]
    marks: Integer  # [sector], the mark whose weight it shows
    places: Integer  # [sector], its point among those of the flattened sheet


@dataclass(frozen=True, eq=False)
class Segments:
    """Straight pieces of lines."""

    ends: Real  # [segment, 2 ends, 2]
    widths: Real  # [segment], points
    values: Real  # [segment], the index of its mark for a bar, and its shade for a shaded line


def _weights(sheet: Sheet, marks: Sequence[Mark]) -> Real:
    """Return the weights of the marks as [mark, line, point]."""
    return np.nan_to_num([sheet[mark.weight] for mark in marks])


def _side_by_side(widths: Real) -> Real:
    """Return the edges [part + 1, ...] of strips of these widths [part, ...], laid side by side around zero."""
    return np.cumsum([-widths.sum(axis=0) / 2, *widths], axis=0)


def ribbons(sheet: Sheet, marks: Sequence[Mark]) -> Iterator[Ribbon]:
    """Yield the fat bands of a sheet: for each unbroken line, a ribbon with a stripe for each of the `marks`.

    A stripe is as wide as its mark's weight. All stripes of one line are painted before the next line, so no weight is
    favoured.
    """
    points = np.stack([sheet[marks[0].x], sheet[marks[0].y]], axis=-1)
    edges = FULL_WEIGHT * _side_by_side(_weights(sheet, marks))
    for index, line in enumerate(points):
        # Each piece is a slice of the line between two NaNs.
        for piece in np.ma.clump_unmasked(np.ma.masked_invalid(line.sum(axis=1))):
            if piece.stop - piece.start > 1:
                yield Ribbon(line[piece], edges[:, index, piece])


def sectors(sheet: Sheet, marks: Sequence[Mark]) -> Sectors:
    """Return a disc for each point of a sheet, cut like a pie chart into a sector for each of the `marks`.

    A sector's area is its mark's weight. Small discs come first, so that the large ones are painted over them.
    """
    centres = np.stack([sheet[marks[0].x].ravel(), sheet[marks[0].y].ravel()], axis=1)
    weights = _weights(sheet, marks).reshape(len(marks), -1)
    totals = weights.sum(axis=0)
    shown = np.flatnonzero((totals > FAINT) & np.isfinite(centres).all(axis=1))
    shown = shown[np.argsort(totals[shown], kind="stable")]
    shares = np.cumsum([np.zeros(len(shown)), *weights[:, shown]], axis=0) / totals[shown]
    borders = np.rint(STEPS * shares.T).astype(int)  # [disc, mark + 1]
    # Each disc is turned, or its neighbour along a band would always cover the same sector.
    borders += TWIST * shown[:, None] % STEPS
    disc, mark = np.nonzero(np.diff(borders, axis=1))  # the sectors that are not empty
    places = shown[disc]
    diameters = FULL_WEIGHT * np.sqrt(totals[places])
    return Sectors(centres[places], diameters, borders[disc, mark], borders[disc, mark + 1], mark, places)


def bars(sheet: Sheet, marks: Sequence[Mark]) -> Segments:
    """Return horizontal bars for a sheet's energy levels, each divided among the `marks` by their weights.

    The pieces of one bar lie end to end, centred on the level's x.
    """
    lengths = (_weights(sheet, marks) * sheet[LENGTH]).reshape(len(marks), -1)
    x = sheet[marks[0].x].ravel() + _side_by_side(lengths)
    y = sheet[marks[0].y].ravel()
    point, mark = np.nonzero(lengths.T > 0)
    ends = np.stack([x[mark, point], y[point], x[mark + 1, point], y[point]], axis=1).reshape(-1, 2, 2)
    return Segments(ends, np.full(len(mark), FULL_WEIGHT / 2), mark.astype(float))


def shaded_segments(sheet: Sheet, mark: Mark) -> Segments:
    """Return a colour-coded line as straight segments, each with the mean value and weight of its two ends."""
    points = np.stack([sheet[mark.x], sheet[mark.y]], axis=-1)
    ends = np.stack([points[:, :-1], points[:, 1:]], axis=2)
    shown = np.isfinite(ends).all(axis=(2, 3))

    def mean_of_ends(column: Real) -> Real:
        """Return the mean of a column [line, point] over the two ends of each segment that is drawn."""
        return (column[:, :-1] + column[:, 1:])[shown] / 2

    full_width = FULL_WEIGHT if mark.weight else SHADED_WIDTH
    return Segments(ends[shown], full_width * mean_of_ends(sheet[mark.weight]), mean_of_ends(sheet[mark.shade]))


def arrows(sheet: Sheet, mark: Mark) -> tuple[Real, Real, Real]:
    """Return the centres [arrow, 2], the vectors [arrow, 2] in points, and the shades [arrow] of a mark's arrows."""
    assert mark.vector is not None
    columns = np.stack([sheet[heading].ravel() for heading in (mark.x, mark.y, *mark.vector, mark.shade)], axis=1)
    columns = columns[np.isfinite(columns).all(axis=1)]
    centres = columns[:, :2]
    vectors = columns[:, 2:4]
    shades = columns[:, 4]
    return centres, ARROW * vectors, shades


def cell_edges(centres: Real) -> Real:
    """Return the edges [n + 1] of a map's cells along one axis, halfway between their centres [n]."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    between = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[2 * centres[0] - between[0]], between, [2 * centres[-1] - between[-1]]])


def speck_size(count: int) -> float:
    """Return the diameter in points of each of `count` small full circles. A few are drawn larger than many."""
    return 3.5 if count < 50 else 2.0


def stacks(sheet: Sheet) -> Iterator[list[Mark]]:
    """Yield the marks of a sheet that are drawn together: all its ribbons, all its dots, and all its bars."""
    for kind in ("ribbon", "dots", "bars"):
        marks = [mark for mark in sheet.marks if mark.kind == kind]
        if marks:
            yield marks
