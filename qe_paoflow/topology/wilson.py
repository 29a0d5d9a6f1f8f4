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

# A k-point of the mesh, by its coordinates across the Wilson loops and along them, in units of 1/TURN. A link is a pair
# of neighbouring nodes.
Node = tuple[int, int]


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
        ends = self.centres[[0, -1]]  # [2, band], the sorted centres at k = 0 and 1/2
        # From each centre to the next, and from the last to the first one's image in the next cell
        spaces = np.diff(ends, axis=1, append=ends[:, :1] + 1)
        # The widest space lies between two pairs, so whether its place is odd or even tells who is paired with whom.
        widest_at_zero, widest_at_half = spaces.argmax(axis=1)
        return bool((widest_at_zero - widest_at_half) % 2)


class _Mesh:
    """The states of a group of bands on a plane of the zone, and their overlaps. Each is computed once."""

    def __init__(self, channel: Channel, bands: range, axes: tuple[int, int, int], plane: float) -> None:
        """Start with no states, for `bands` (from 0) on the plane k[axes[2]] = `plane`, with loops along axes[1]."""
        self.channel = channel.on_plane(axes[2], plane)
        self.bands = bands
        self.axes = axes
        self.plane = plane
        self.states: dict[Node, Complex] = {}  # [orbital, band]
        self.energies: dict[Node, Real] = {}  # [band], of all bands
        # For two neighbouring k-points: the overlap M [band, band], its smallest singular value, and arg det M
        self.links: dict[tuple[Node, Node], tuple[Complex, float, float]] = {}

    def kpoints(self, nodes: Sequence[Node]) -> Real:
        """Return the crystal coordinates [node, 3] of mesh points, given in whole numbers with TURN to the zone."""
        k = np.full((len(nodes), 3), self.plane)
        k[:, self.axes[:2]] = np.array(nodes) / TURN
        return k

    def add_states(self, nodes: set[Node]) -> None:
        """Store the energies and states at those mesh points that are new. Opposite edges of the zone share theirs."""
        new = sorted({(across % TURN, along % TURN) for across, along in nodes} - self.states.keys())
        batch = max(2**21 // self.channel.size**2, 1)
        for start in range(0, len(new), batch):
            part = new[start : start + batch]
            energies, vectors = self.channel.states(self.kpoints(part))
            self.states.update(zip(part, vectors[:, :, self.bands.start : self.bands.stop].copy(), strict=True))
            self.energies.update(zip(part, energies, strict=True))

    def add_links(self, pairs: list[tuple[Node, Node]]) -> None:
        """Store M = ⟨u(k)|u(k')⟩ for each new pair of mesh points, with its smallest singular value and arg det M."""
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
        """Return the smallest singular value of the overlap M = ⟨u(k)|u(k')⟩, and arg det M, for pairs of mesh points.

        `pairs` is a table [row][column], and both results have its shape.
        """
        self.add_links([pair for row in pairs for pair in row])
        values = np.array([[self.links[pair][1:] for pair in row] for row in pairs])
        return values[..., 0], values[..., 1]

    def centres(self, loop: list[tuple[Node, Node]]) -> Real:
        """Return the hybrid centres [band], sorted and in [0, 1), of a Wilson loop given as its steps (k, k')."""
        wilson_loop = reduce(np.matmul, [self.links[pair][0] for pair in loop])
        return np.sort(-np.angle(np.linalg.eigvals(wilson_loop)) / (2 * np.pi) % 1)


def _least_singular(overlaps: Complex) -> Real:
    """Return [pair] the smallest singular value of each overlap matrix [pair, band, band].

    Callers only compare it with LEAST_OVERLAP, so a cheap lower bound is returned where that is already larger.
    """
    # No singular value exceeds 1, so s_min² ≥ 1 - Σ (1 - s²), and that sum needs no decomposition.
    squares = 1 - (overlaps.shape[-1] - np.sum(np.abs(overlaps) ** 2, axis=(1, 2)))
    doubtful = squares < LEAST_OVERLAP**2
    squares[doubtful] = np.linalg.eigvalsh(adjoint(overlaps[doubtful]) @ overlaps[doubtful])[:, 0]
    return np.sqrt(np.maximum(squares, 0))


def follow_centres(
    channel: Channel, bands: range, axes: tuple[int, int, int], plane: float, half: bool, seeds: Real
) -> tuple[Flow | None, Real, Real]:
    """Return the hybrid Wannier centres of `bands` against k on one plane, from a mesh that is refined as needed.

    The plane is k[axes[2]] = `plane`. Each Wilson loop runs along axes[1], and the loops step along axes[0], over half
    of the zone if `half` is set. The crystal points `seeds` [n, 3] are put on the first mesh.

    The first value is None if no mesh is fine enough, which means that `bands` touch another band on this plane. The
    other two are the mesh's crystal k-points [k, 3] and the energies [k, band] of all bands there, in eV.
    """
    mesh = _Mesh(channel, bands, axes, plane)
    end = TURN // 2 if half else TURN
    # The mesh has whole-number coordinates, TURN to the zone: `lines` places the loops, and `points` the k along each.
    seed_nodes = np.rint(seeds * TURN).astype(int) % TURN
    lines = {*range(0, end + 1, TURN // FIRST_STEPS), *(at for at in seed_nodes[:, axes[0]].tolist() if at < end)}
    points = {*range(0, TURN + 1, TURN // FIRST_STEPS), *seed_nodes[:, axes[1]].tolist()}
    flow = None
    while flow is None and len(lines) * len(points) < MOST_POINTS:
        if half:  # Kramers pairs of centres are exact only on a loop that time reversal takes to itself
            points |= {TURN - at for at in points}
        across = sorted(lines)
        along = sorted(points)
        # The mesh is a ladder: `loops` are the steps along each loop, and `rungs` join two neighbouring loops.
        loops = [[((line, a), (line, b)) for a, b in pairwise(along)] for line in across]
        rungs = [[((a, point), (b, point)) for point in along] for a, b in pairwise(across)]
        loop_overlaps, loop_phases = mesh.measure(loops)
        rung_overlaps, rung_phases = mesh.measure(rungs)

        # The Berry flux [strip, step] through a cell is the phase gathered around its four sides.
        flux = np.angle(np.exp(1j * (np.diff(rung_phases, axis=1) - np.diff(loop_phases, axis=0))))
        too_much_flux = np.abs(flux) > MOST_FLUX
        # Halve each strip between two loops, and each step along them, across which the states change too fast.
        coarse_strips = (rung_overlaps < LEAST_OVERLAP).any(axis=1) | too_much_flux.any(axis=1)
        coarse_steps = (loop_overlaps < LEAST_OVERLAP).any(axis=0) | too_much_flux.any(axis=0)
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


def _midpoints(coordinates: list[int], to_split: list[bool]) -> set[int]:
    """Return the middle of each interval between neighbouring sorted `coordinates` for which `to_split` is true."""
    return {(low + high) // 2 for (low, high), split in zip(pairwise(coordinates), to_split, strict=True) if split}


def _continuous(centres: Real, moves: Real) -> Real:
    """Return the hybrid centres [loop, band] as continuous curves, which may leave the home cell.

    Each row of `centres` is sorted and lies in [0, 1). `moves` [loop - 1] is the true change of their sum from one
    Wilson loop to the next. Repeated in every cell, a row is an endless sorted list, from which we take as many
    consecutive entries as there are bands. Starting one entry later adds 1 to their sum, so the true sum tells where to
    start.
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
    seed_nodes = np.rint(seeds[:, axis] * TURN).astype(int) % TURN
    points = {*range(0, TURN + 1, TURN // steps), *seed_nodes.tolist()}
    while len(points) < MOST_POINTS:
        along = sorted(points | {TURN - at for at in points})
        loop = [((0, a), (0, b)) for a, b in pairwise(along)]
        mesh.add_links(loop)
        least_overlaps = np.linalg.svd(np.array([mesh.links[pair][0] for pair in loop]), compute_uv=False)[:, -1]
        # Far stricter than on a plane, since here the phase itself is the result, and not only a whole number.
        coarse = least_overlaps < 0.999
        if not coarse.any():
            return mesh.centres(loop)
        new_points = _midpoints(along, coarse.tolist()) - points
        if not new_points:
            break
        points |= new_points
    return None
