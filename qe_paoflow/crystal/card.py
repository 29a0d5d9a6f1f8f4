"""A K_POINTS card of pw.x."""

from dataclasses import dataclass

from qe_paoflow.support.arrays import Real


@dataclass(frozen=True, eq=False)
class Card:
    """The points of a K_POINTS card, as the user wrote them."""

    points: Real  # [point, 3]
    cartesian: bool  # in units of 2π/alat; else in crystal coordinates
    counts: tuple[int, ...] | None  # for the corners of a path, how many points lead from each to the next
    labels: tuple[str, ...]  # of each point; may be empty
