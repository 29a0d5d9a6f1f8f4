"""The parts of a pseudopotential that we use. Radial functions are stored as r f(r), as in a UPF."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.support.arrays import Real


def simpson_weights(steps: Real) -> Real:
    """Return the weights of Simpson's rule for a mesh of at least 4 points, whose dr/di is `steps`.

    An even number of points is closed with the three weights that QE 7.5 gives them.
    """
    weights = np.where(np.arange(len(steps)) % 2, 4 / 3, 2 / 3)
    weights[0] = 1 / 3
    if len(steps) % 2:
        weights[-1] = 1 / 3
    else:
        weights[-3:] = 5 / 4, 1, 5 / 12
    return weights * steps


@dataclass(frozen=True, eq=False)
class Radial:
    """A radial function with its own mesh, cut where integrals over it stop."""

    label: str  # such as 3P
    l: int
    j: float | None  # None in a scalar-relativistic file
    r: Real  # [point], bohr
    steps: Real  # [point], dr/di
    values: Real  # [point], r f(r)
    occupation: float = 0.0  # negative for orbitals that projwfc.x leaves out

    @property
    def channel(self) -> tuple[int, float | None]:
        """Its angular momenta (l, j). The non-local potential couples only functions for which both are equal."""
        return self.l, self.j

    @property
    def dr(self) -> Real:
        """The weights [point] of Simpson's rule on its mesh: ∫ g(r) dr = Σ g dr."""
        return simpson_weights(self.steps)

    @property
    def outer_sign(self) -> float:
        """The sign of the outermost lobe that reaches 0.3 of the largest value."""
        size = np.abs(self.values)
        large_values = self.values[size >= 0.3 * size.max()]
        return float(np.sign(large_values[-1]))


@dataclass(frozen=True, eq=False)
class Pseudopotential:
    """The orbitals and projectors of one species."""

    name: str  # the file, for messages
    element: str
    valence: float
    paw: bool
    relativistic: bool  # has separate j = l ± 1/2 channels
    orbitals: tuple[Radial, ...]  # every PP_CHI, on the whole mesh, as in the file
    projectors: tuple[Radial, ...]
    augmentation: Real | None  # [projector, projector], Q_ij; None if norm-conserving
    left_out_orbitals: bool = False  # whether pw.x may have counted orbitals that we do not use


@dataclass(frozen=True, eq=False)
class AtomicPotential:
    """What it takes to solve the pseudo-atom, in Rydberg atomic units."""

    r: Real  # [point]
    local: Real  # [point], the unscreened local potential
    valence_charge: Real | None  # [point], 4π r² ρ of the free atom; None if the file has none
    core_density: Real  # [point], ρ of the non-linear core correction
    strengths: Real  # [projector, projector], unscreened D_ij
    augmentation: Real | None  # [projector, projector, point], r² Q_ij(r) for L = 0
