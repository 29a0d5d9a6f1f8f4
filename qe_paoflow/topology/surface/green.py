"""The Green's function G = (E + iη - H)⁻¹ on the outermost orbitals of a half-infinite crystal, or of a slab.

The half-infinite crystal is reached by doubling a stack of layers until its two faces no longer feel each other, after
López Sancho et al., J. Phys. F 15, 851 (1985). The layer is diagonalised once for all energies, and the doubling runs
on the few states through which layers couple. So its cost hardly depends on the thickness of the layer.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.topology.surface.layers import Layer

DECOUPLED = 1e-7  # the product of the two Green's functions from face to face, under which a stack counts as endless
MOST_DOUBLINGS = 40
BATCH = 2**19  # numbers in the arrays of one batch of energies


@dataclass(frozen=True, eq=False)
class Slab:
    """A finite slab, whose Green's function is the sum over its states."""

    levels: Real  # [state], eV
    states: Complex  # [orbital, state], with the orbitals from the surface down

    def propagators(self, z: Complex) -> Complex:
        """Return g [energy, state] = 1/(z - ε), for complex energies z."""
        return 1 / (z[:, None] - self.levels)

    def on_surface(self, z: Complex, count: int, block: int) -> Complex:
        """Return the diagonal blocks of G on the first `count` orbitals, summed: [energy, block, block], in 1/eV.

        With blocks of 2 orbitals, spin up and down, that is the trace over all but the spin.
        """
        outer = self.states[:count].reshape(-1, block, len(self.levels))
        return np.tensordot(self.propagators(z), np.einsum("pan,pbn->nab", outer, outer.conj()), 1)

    def wave(self, z: complex, source: Complex, length: int) -> Complex:
        """Return the unnormalised state whose energy is near z, on at most `length` orbitals from the surface.

        It is found by inverse iteration, as G(z)² times `source`, an arbitrary vector on the outermost orbitals.
        """
        return self.states[:length] @ (self.states[: len(source)].conj().T @ source / (z - self.levels) ** 2)


class HalfInfinite:
    """A layer with an endless stack of equal ones below it."""

    def __init__(self, layer: Layer) -> None:
        """Take a diagonalised layer, whose hopping to the next layer down is factorised as H₁ = A B†."""
        self.layer = Slab(layer.levels, layer.states)
        self.lower = layer.lower  # A [state, coupling]
        self.upper = layer.upper  # B

    def scattering(self, z: Complex) -> Complex:
        """Return the T-matrix [energy, coupling, coupling] of all the layers below the first, at complex energies z.

        With g the Green's function of a lone layer, and H₁ = A B† its hopping to the next one down, the first layer of
        the crystal has G = g + g A T A† g. "Coupling" counts the columns of A (`lower`) and B (`upper`).
        """
        rank = self.lower.shape[1]
        faces = np.hstack([self.upper, self.lower])
        # The lone layer's Green's function between its faces: [[B† g B, B† g A], [A† g B, A† g A]]
        lone = (adjoint(faces) * self.layer.propagators(z)[:, None, :]) @ faces
        below = _endless(lone)
        # The stack below adds the self-energy A (B† G B) A†. Dyson's equation sums its repeats.
        return np.linalg.solve(np.eye(rank) - below @ lone[:, rank:, rank:], below)

    def on_surface(self, z: Complex, count: int, block: int) -> Complex:
        """Return the diagonal blocks of G on the first `count` orbitals, summed: [energy, block, block], in 1/eV.

        `block` is 1 for the trace, or 2 for a matrix in spin. G = g + g A T A† g at the complex energies z, where g is
        the Green's function of a lone layer, A its coupling downwards, and T the scattering by the layers below.
        """
        outer = self.layer.states[:count]
        result = self.layer.on_surface(z, count, block)
        step = max(BATCH // (2 * self.lower.size), 1)
        for start in range(0, len(z), step):
            part = slice(start, start + step)
            g = self.layer.propagators(z[part])[:, :, None]
            outgoing = outer @ (g * self.lower) @ self.scattering(z[part])  # g A T [energy, orbital, coupling]
            incoming = outer.conj() @ (g * self.lower.conj())  # (A† g)ᵀ
            shape = (len(g), count // block, block, -1)
            result[part] += np.einsum("epac,epbc->eab", outgoing.reshape(shape), incoming.reshape(shape))
        return result

    def wave(self, z: complex, source: Complex, length: int) -> Complex:
        """Return the unnormalised surface state whose energy is near z, on `length` orbitals from the surface.

        It is found by inverse iteration, as G(z)² times `source`, an arbitrary vector on the outermost orbitals.
        """
        g = self.layer.propagators(np.array([z]))[0]
        scattering = self.scattering(np.array([z]))[0]

        def green(vector: Complex) -> Complex:
            """Return G times a vector, within the first layer."""
            return g * (vector + self.lower @ (scattering @ (adjoint(self.lower) @ (g * vector))))

        parts = [green(green(self.layer.states[: len(source)].conj().T @ source))]
        while len(parts) * len(g) < length:
            # Each layer is the surface of the stack below it, and is driven by the one above: ψ' = G H₁† ψ
            parts.append(green(self.upper @ (adjoint(self.lower) @ parts[-1])))
        return (np.array(parts) @ self.layer.states.T).ravel()[:length]


def _endless(faces: Complex) -> Complex:
    """Return the Green's function B† G B [energy, coupling, coupling] on the top face of a half-infinite stack.

    Layers are joined by the hopping A B†, where B spans a layer's top face and A its bottom face. `faces` [energy, 2
    coupling, 2 coupling] is [[B† g B, B† g A], [A† g B, A† g A]] for a lone layer. The stack is doubled until nothing
    propagates from one face to the other (López Sancho et al., J. Phys. F 15, 851 (1985)).
    """
    rank = faces.shape[1] // 2
    top, up = faces[:, :rank, :rank], faces[:, :rank, rank:]
    down, bottom = faces[:, rank:, :rank], faces[:, rank:, rank:]
    result = np.empty(top.shape, complex)
    active = np.arange(len(faces))  # the energies that have not converged yet
    for _ in range(MOST_DOUBLINGS):
        # Put the stack on a copy of itself. X = (1 - top bottom)⁻¹ sums the reflections at the joint.
        solved = np.linalg.solve(np.eye(rank) - top @ bottom, np.concatenate([top @ down, up], axis=2))
        upward = up @ solved  # [up X top down, up X up]
        downward = down @ bottom @ solved  # [down bottom X top down, down bottom X up]
        top = top + upward[:, :, :rank]
        up = upward[:, :, rank:]
        bottom = bottom + downward[:, :, rank:]
        down = down @ down + downward[:, :, :rank]

        result[active] = top
        coupled = _largest(up) * _largest(down) > DECOUPLED
        if not coupled.any():
            break
        if not coupled.all():
            active, top, up, down, bottom = (array[coupled] for array in (active, top, up, down, bottom))
    return result


def _largest(matrices: Complex) -> Real:
    """Return [matrix] the largest real or imaginary part of an element."""
    return np.abs(np.ascontiguousarray(matrices).view(float)).max(axis=(1, 2))
