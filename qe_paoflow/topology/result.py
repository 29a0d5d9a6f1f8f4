"""The topological numbers of a model, and all that was found on the way to them."""

from dataclasses import dataclass
from math import pi

from qe_paoflow.topology.direct_gap import DirectGap
from qe_paoflow.topology.wilson import Flow

KINDS = {1: "chain", 2: "layer", 3: "crystal"}


@dataclass(frozen=True)
class Parities:
    """The parities of a group of bands at the points with k = -k.

    Attributes
    ----------
    centre : tuple of 3 floats
        The centre of inversion, in crystal coordinates.
    kpoints : tuple of tuples of 3 floats
        The points, in crystal coordinates.
    odd_states : tuple of int
        How many states of the group are odd at each point, both spin channels together.
    """

    centre: tuple[float, ...]
    kpoints: tuple[tuple[float, ...], ...]
    odd_states: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Topology:
    """The topological numbers of a group of bands. One that does not apply is None, and so are all if bands touch.

    Attributes
    ----------
    z2 : tuple of 1 or 4 ints, or None
        With time reversal: (Z2,) for a layer, and (ν₀, ν₁, ν₂, ν₃) for a crystal. The weak indices refer to the
        reciprocal vectors of the model's own cell.
    chern : tuple of 1 or 3 ints, or None
        The Chern number of a layer. For a crystal, those of the planes of constant k₁, k₂ and k₃.
    chern_by_spin : tuple of two such tuples, or None
        For a collinear model, the parts of spin up and spin down.
    zak_phases : tuple of float, or None
        For each spin channel of a chain: 2π times the sum of its Wannier centres, from the cell's origin, in [0, 2π).
    axes : tuple of int
        The periodic axes, counted from 0.
    bands : tuple of range
        For each spin channel, the bands of the group, counted from 1.
    atomic_levels : tuple of int
        For each spin channel, how many filled bands below the group were left out as atomic levels.
    time_reversal : bool
    direct_gap : DirectGap
        The smallest direct gap between the group and the bands beside it.
    gap_is_known : bool
        False if the run had no empty bands, so that `direct_gap` is only that of the model.
    indirect_gap : float
        From the top of the group to the bottom of the next band on the grid of the search, in eV. It is negative in a
        semimetal, and infinite if there is no next band.
    error : float or None
        The model's error in eV, or None if it is unknown.
    least_gap : float
        The direct gap that a number needs, in eV.
    touchings : tuple of DirectGap
        The places where the gap is smaller than that.
    flows : tuple of Flow
        The hybrid Wannier centres against k, on each plane. For a chain, each has one row: the Wannier centres.
    parities : Parities or None
        If the model has inversion. They agree with the numbers, or no number is given.
    remarks : tuple of str
        What the numbers mean for this model.
    """

    axes: tuple[int, ...]
    bands: tuple[range, ...]
    atomic_levels: tuple[int, ...]
    time_reversal: bool
    direct_gap: DirectGap
    gap_is_known: bool
    indirect_gap: float
    error: float | None
    least_gap: float
    touchings: tuple[DirectGap, ...] = ()
    z2: tuple[int, ...] | None = None
    chern: tuple[int, ...] | None = None
    chern_by_spin: tuple[tuple[int, ...], ...] | None = None
    zak_phases: tuple[float, ...] | None = None
    flows: tuple[Flow, ...] = ()
    parities: Parities | None = None
    remarks: tuple[str, ...] = ()

    def __repr__(self) -> str:
        """Return the kind of system and its numbers."""
        return f"<Topology of a {self.kind}: {self.summary}>"

    @property
    def kind(self) -> str:
        """Return "crystal", "layer" or "chain"."""
        return KINDS[len(self.axes)]

    @property
    def summary(self) -> str:
        """Return the numbers as they are usually written, such as "Z2 = (1;000)"."""
        if self.zak_phases is not None:
            return "Zak phase = " + " and ".join(f"{phase / pi:.3f} pi" for phase in self.zak_phases)
        if self.z2 is not None:
            strong, *weak = self.z2
            return f"Z2 = ({strong};{''.join(map(str, weak))})" if weak else f"Z2 = {strong}"
        if self.chern is not None:
            return f"Chern numbers = {self.chern}" if len(self.chern) > 1 else f"Chern number = {self.chern[0]}"
        return "no number, since bands touch"
