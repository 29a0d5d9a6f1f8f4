"""Hybrid Wannier centres, from Wilson loops on a mesh that is refined until no state turns fast on it.

Along a closed line of k-points, W = Π_j M(k_j, k_j+1), where M_mn = ⟨u_m(k_j)|u_n(k_j+1)⟩ are the overlaps of a group
of bands. The eigenvalues of W are exp(-2πi x), and the x are the hybrid centres, in units of the lattice vector.
See Yu et al., Phys. Rev. B 84, 075119 (2011), and Soluyanov and Vanderbilt, Phys. Rev. B 83, 235401 (2011).

No centre is matched with its neighbour on the next line by distance, which fails where centres crowd. Their sum is
followed instead, by the Berry flux through each cell of the mesh (Fukui et al., J. Phys. Soc. Jpn. 74, 1674 (2005)).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.topology.channel import Channel

TURN = 3 * 2**24  # whole-number coordinates of the mesh count this many to one reciprocal lattice vector
FIRST_STEPS = 8  # across the zone, on the first mesh
# Around a Dirac cone inside a cell of the mesh, at least one side has an overlap under cos 45° = 0.71.
LEAST_OVERLAP = 0.8
MOST_FLUX = 1.0  # radians through one cell, safely under the π at which it becomes ambiguous
MOST_MOVE = 0.12  # of a centre from one line to the next. This is for the picture: no number depends on it
FINEST_FOR_PICTURE = TURN // 384
MOST_POINTS = 40_000

Node = tuple[int, int]  # the coordinates across the lines and along them


@dataclass(frozen=True, eq=False)
class Flow:
    """The hybrid centres on one plane of the zone, as the line of the Wilson loop moves across it.

    Attributes
    ----------
    axes : tuple of 3 ints
        Counted from 0: the axis along which the line moves, that of the loop, and that which is fixed.
    plane : float
        The fixed crystal coordinate of k: 0 or 1/2.
    k : array [line]
        The moving coordinate, from 0 to 1/2 with time reversal and else to 1.
    centres : array [line, band]
        In units of the lattice vector along the loop. Each column is continuous, so it may leave the home cell.
    spin : int
        0, or 1 for the down channel of a collinear model.
    """

    axes: tuple[int, int, int]
    plane: float
    k: Real
    centres: Real
    spin: int = 0

    @property
    def winding(self) -> int:
        """Return by how many cells the sum of the centres moves. Over the whole zone that is the Chern number."""
        return round(float(self.centres[-1].sum() - self.centres[0].sum()))

    @property
    def switches_partners(self) -> bool:
        """Return whether the Kramers pairs at k = 0 have other partners at k = 1/2, which is Z2 = 1."""
        ends = self.centres[[0, -1]]
        spaces = np.diff(ends, axis=1, append=ends[:, :1] + 1)
        # The widest space lies between two pairs, so whether its place is odd or even tells who is paired with whom.
        first, last = spaces.argmax(axis=1)
        return bool((first - last) % 2)


class _Mesh:
    """The states of a group of bands on a plane of the zone, and their overlaps. Each is computed once."""

    def __init__(self, channel: Channel, bands: range, axes: tuple[int, int, int], plane: float) -> None:
        """Start with no states. `bands` count from 0, and `axes` and `plane` are those of a Flow."""
        self.channel = channel.on_plane(axes[2], plane)
        self.bands = bands
        self.axes = axes
        self.plane = plane
        self.states: dict[Node, Complex] = {}  # [orbital, band]
        self.energies: dict[Node, Real] = {}  # [band], of all bands
        self.links: dict[tuple[Node, Node], tuple[Complex, float, float]] = {}

    def kpoints(self, nodes: Sequence[Node]) -> Real:
        """Return the crystal coordinates [node, 3]."""
        k = np.full((len(nodes), 3), self.plane)
        k[:, self.axes[:2]] = np.array(nodes) / TURN
        return k

    def add_states(self, nodes: set[Node]) -> None:
        """Diagonalise at those nodes that are new. A node on the far edge of the zone shares the near edge's states."""
        new = sorted({(across % TURN, along % TURN) for across, along in nodes} - self.states.keys())
        batch = max(2**21 // self.channel.size**2, 1)
        for start in range(0, len(new), batch):
            part = new[start : start + batch]
            energies, vectors = self.channel.states(self.kpoints(part))
            self.states.update(zip(part, vectors[:, :, self.bands.start : self.bands.stop].copy(), strict=True))
            self.energies.update(zip(part, energies, strict=True))

    def add_links(self, pairs: list[tuple[Node, Node]]) -> None:
        """Find the overlap of each new pair of nodes, its smallest singular value and its determinant's phase."""
        new = [pair for pair in pairs if pair not in self.links]
        self.add_states({node for pair in new for node in pair})
        batch = max(2**20 // (self.channel.size * len(self.bands)), 1)
        for start in range(0, len(new), batch):
            part = new[start : start + batch]
            firsts, seconds = zip(*part, strict=True)
            left = np.array([self.states[across % TURN, along % TURN] for across, along in firsts])
            right = np.array([self.states[across % TURN, along % TURN] for across, along in seconds])
            # M = C†(k) exp(-2πi (k' - k)·τ) C(k'), for orbitals at the sites τ
            phases = np.exp(-2j * np.pi * (self.kpoints(seconds) - self.kpoints(firsts)) @ self.channel.sites.T)
            overlaps = adjoint(left) @ (phases[:, :, None] * right)
            angles = np.angle(np.linalg.det(overlaps))
            self.links.update(zip(part, zip(overlaps, _least_singular(overlaps), angles, strict=True), strict=True))

    def measure(self, pairs: list[list[tuple[Node, Node]]]) -> tuple[Real, Real]:
        """Return the smallest singular value and the phase of the overlap for a table of pairs, as two such tables."""
        self.add_links([pair for row in pairs for pair in row])
        values = np.array([[self.links[pair][1:] for pair in row] for row in pairs])
        return values[..., 0], values[..., 1]

    def centres(self, loop: list[tuple[Node, Node]]) -> Real:
        """Return the hybrid centres [band] of a closed line of links, rising from 0 to 1."""
        wilson_loop = reduce(np.matmul, [self.links[pair][0] for pair in loop])
        return np.sort(-np.angle(np.linalg.eigvals(wilson_loop)) / (2 * np.pi) % 1)


def _least_singular(overlaps: Complex) -> Real:
    """Return [link] the smallest singular value of each overlap, or a lower bound if that passes LEAST_OVERLAP."""
    # No singular value exceeds 1, so s_min² ≥ 1 - Σ (1 - s²), and that sum needs no decomposition.
    squares = 1 - (overlaps.shape[-1] - np.sum(np.abs(overlaps) ** 2, axis=(1, 2)))
    doubtful = squares < LEAST_OVERLAP**2
    squares[doubtful] = np.linalg.eigvalsh(adjoint(overlaps[doubtful]) @ overlaps[doubtful])[:, 0]
    return np.sqrt(np.maximum(squares, 0))


def follow_centres(
    channel: Channel, bands: range, axes: tuple[int, int, int], plane: float, half: bool, seeds: Real
) -> tuple[Flow | None, Real, Real]:
    """Return the flow of the centres of `bands` on a plane, and the k-points [k, 3] and energies [k, band] of its mesh.

    With `half`, the lines cover half of the zone. The crystal points `seeds` [n, 3] are put on the first mesh. The
    flow is None if no mesh resolves the states, which means that the group touches another band on this plane.
    """
    mesh = _Mesh(channel, bands, axes, plane)
    end = TURN // 2 if half else TURN
    whole = np.rint(seeds * TURN).astype(int) % TURN
    lines = {*range(0, end + 1, TURN // FIRST_STEPS), *(at for at in whole[:, axes[0]].tolist() if at < end)}
    points = {*range(0, TURN + 1, TURN // FIRST_STEPS), *whole[:, axes[1]].tolist()}
    flow = None
    while flow is None and len(lines) * len(points) < MOST_POINTS:
        if half:  # Kramers pairs of centres are exact only on a loop that time reversal takes to itself
            points |= {TURN - at for at in points}
        across = sorted(lines)
        along = sorted(points)
        loops = [[((line, a), (line, b)) for a, b in pairwise(along)] for line in across]
        rungs = [[((a, point), (b, point)) for point in along] for a, b in pairwise(across)]
        loop_overlaps, loop_phases = mesh.measure(loops)
        rung_overlaps, rung_phases = mesh.measure(rungs)

        # The Berry flux [strip, step] through a cell is the phase gathered around its four sides.
        flux = np.angle(np.exp(1j * (np.diff(rung_phases, axis=1) - np.diff(loop_phases, axis=0))))
        strong = np.abs(flux) > MOST_FLUX
        coarse_strips = (rung_overlaps < LEAST_OVERLAP).any(axis=1) | strong.any(axis=1)
        coarse_steps = (loop_overlaps < LEAST_OVERLAP).any(axis=0) | strong.any(axis=0)
        if not coarse_strips.any() and not coarse_steps.any():
            centres = _continuous(np.array([mesh.centres(loop) for loop in loops]), flux.sum(axis=1) / (2 * np.pi))
            jumps = np.abs(np.diff(centres, axis=0)).max(axis=1) > MOST_MOVE
            coarse_strips = jumps & (np.diff(across) > FINEST_FOR_PICTURE)
            if not coarse_strips.any():
                flow = Flow(axes, plane, np.array(across) / TURN, centres)
        new_lines = _midpoints(across, coarse_strips.tolist()) - lines
        new_points = _midpoints(along, coarse_steps.tolist()) - points
        if not new_lines and not new_points:
            break
        lines |= new_lines
        points |= new_points
    return flow, mesh.kpoints(list(mesh.energies)), np.array(list(mesh.energies.values()))


def _midpoints(coordinates: list[int], chosen: list[bool]) -> set[int]:
    """Return the middle of each chosen interval between the rising coordinates."""
    return {(low + high) // 2 for (low, high), split in zip(pairwise(coordinates), chosen, strict=True) if split}


def _continuous(centres: Real, moves: Real) -> Real:
    """Return centres [line, band] as continuous curves, given how far their sum moves [line - 1] between the lines.

    Each row rises from 0 to 1. Repeated in every cell it is an endless rising list, of which we take as many neighbours
    as there are bands. Starting one place later adds 1 to their sum, so the sum tells where to start.
    """
    count = centres.shape[1]
    sums = centres[0].sum() + np.concatenate([[0], np.cumsum(moves)])
    starts = np.rint(sums - centres.sum(axis=1)).astype(int)
    cells, places = np.divmod(starts[:, None] + np.arange(count), count)
    return np.take_along_axis(centres, places, axis=1) + cells


def chain_centres(channel: Channel, bands: range, axis: int, seeds: Real, steps: int = 192) -> Real | None:
    """Return the Wannier centres [band] of a chain along `axis`, from 0 to 1, or None if the group touches another.

    The loop starts with `steps` points and the crystal points `seeds` [n, 3]. Its error falls as 1/steps².
    """
    mesh = _Mesh(channel, bands, ((axis + 2) % 3, axis, (axis + 1) % 3), 0.0)
    whole = np.rint(seeds[:, axis] * TURN).astype(int) % TURN
    points = {*range(0, TURN + 1, TURN // steps), *whole.tolist()}
    while len(points) < MOST_POINTS:
        along = sorted(points | {TURN - at for at in points})
        loop = [((0, a), (0, b)) for a, b in pairwise(along)]
        mesh.add_links(loop)
        smallest = np.linalg.svd(np.array([mesh.links[pair][0] for pair in loop]), compute_uv=False)[:, -1]
        coarse = smallest < 0.999  # here the phase itself is the result, and not only a whole number
        if not coarse.any():
            return mesh.centres(loop)
        new_points = _midpoints(along, coarse.tolist()) - points
        if not new_points:
            break
        points |= new_points
    return None
