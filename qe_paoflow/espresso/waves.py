"""How plane-wave coefficients reach the sums, whatever file holds them."""

from typing import Protocol

from qe_paoflow.support.arrays import Complex


class Reader(Protocol):
    """The bands of one spin and k-point. A wave is one spin component of a band: [band, spin] flattened."""

    def __call__(self, start: int, stop: int, waves: range | None = None) -> Complex:
        """[wave, G], ⟨k+G|ψ⟩ for the plane waves from start to stop, of some consecutive waves or of all."""
