"""Whether time reversal is a symmetry of a Hamiltonian that did not come with that knowledge."""

import numpy as np

from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.window import PROBES
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.support.arrays import Complex

EXACT = 1e-8  # eV: a Zeeman field of a millitesla is larger
ROUNDED = 1e-4  # eV: text files round each hopping, so their H(k) keeps a symmetry only this well
KRAMERS = 5e-3  # eV: a larger splitting of Kramers partners, on Wannier90's own grid, means a magnet
ODD_SHARE = 0.01  # so does a larger share of tr H(k1) H(k2) H(k3) that time reversal changes
POINTS = np.vstack([PROBES[:2], -PROBES[:2]])  # two k-points in general positions, and their opposites


def keeps_time_reversal(matrices: LatticeSum, spin: SpinMode, tolerance: float = EXACT) -> bool:
    """Return whether time reversal leaves each channel's H as it is, given real orbitals with up and down in turn."""
    return _asymmetry(matrices.at(POINTS), spin) < tolerance


def change_breaks_time_reversal(
    old: LatticeSum | Samples, new: LatticeSum | Samples, spin: SpinMode, was_broken: bool | None
) -> bool:
    """Return whether time reversal is broken after the Hamiltonian `old` is replaced by `new`.

    `was_broken` says the same of the old one, and is None if unknown. The old one may have the symmetry in a form that
    we cannot test, as with the arbitrary phases of Wannier90's functions. Then it is enough that the difference keeps
    it. On a band path nothing can be tested, and it counts as broken.
    """
    if isinstance(old, Samples) or isinstance(new, Samples):
        return True
    change = new.at(POINTS) - old.at(POINTS)
    if was_broken is False and _asymmetry(change, spin) < EXACT:
        return False
    return not keeps_time_reversal(new, spin)


def seems_magnetic(hamiltonian: LatticeSum, spin: SpinMode, grid: Grid) -> bool:
    """Return whether time reversal is broken in a model that another program made on `grid`.

    The tests for spinors hold whatever the order and the phases of its functions are.
    """
    if keeps_time_reversal(hamiltonian, spin, ROUNDED):
        return False
    size = hamiltonian.shape[-1]
    if not spin.spinors or size % 2:
        return True

    # Time reversal pairs up the levels at Γ, and makes E(-k) = E(k). The upper half of the bands may be rough.
    lower_half = 2 * max(size // 4, 1)
    points = np.vstack([np.zeros(3), np.round(PROBES[:6] * grid.shape) / grid.shape])
    forward = np.linalg.eigvalsh(hamiltonian.at(points))[0, :, :lower_half]
    backward = np.linalg.eigvalsh(hamiltonian.at(-points))[0, :, :lower_half]
    at_gamma = forward[0]
    if max(np.abs(forward - backward).max(), np.abs(at_gamma[::2] - at_gamma[1::2]).max()) > KRAMERS:
        return True

    # The energies can miss a flux, as in two copies of Haldane's model. But H(-k) = U H(k)* U† also conjugates traces.
    traces = _triple_traces(hamiltonian.at(PROBES[:12])[0])
    reversed_traces = _triple_traces(hamiltonian.at(-PROBES[:12])[0])
    return bool(np.abs(traces - reversed_traces.conj()).max() > ODD_SHARE * np.abs(traces).max())


def _asymmetry(values: Complex, spin: SpinMode) -> float:
    """Return the most that time reversal changes an element of H, in eV.

    `values` [spin, k, M, M] has H at some k-points, and then at their opposites -k in the same order.
    """
    forward, backward = np.split(values, 2, axis=1)
    # Without spin, time reversal is complex conjugation K: H(k) = H(-k)*.
    reversed_in_time = backward.conj()
    if spin.spinors:
        size = values.shape[-1]
        if size % 2:
            return np.inf
        # With spin it is iσ_y K: H(k) = σ_y H(-k)* σ_y.
        sigma_y = np.kron(np.eye(size // 2), PAULI[1])
        reversed_in_time = sigma_y @ reversed_in_time @ sigma_y
    return float(np.abs(forward - reversed_in_time).max())


def _triple_traces(matrices: Complex) -> Complex:
    """Return tr H(k1) H(k2) H(k3) for each three consecutive matrices of [k, M, M], less their mean eigenvalue."""
    size = matrices.shape[-1]
    matrices = matrices - np.trace(matrices, axis1=1, axis2=2).mean() / size * np.eye(size)
    return np.trace(matrices[:-2] @ matrices[1:-1] @ matrices[2:], axis1=1, axis2=2)
