"""How the crystal's operations act on wavefunctions in plane waves, and how two operations compose."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.orbitals.representation import Representation
from qe_paoflow.orbitals.rotations import cartesian_rotations, spin_rotations
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True, eq=False)
class WaveSymmetry:
    """An operation x -> W x + t takes the coefficient c of the plane wave q = k + G to

        c'(q') = exp(-2πi q'·t) u c(q),     q' = W⁻ᵀ q.

    With time reversal, q' changes sign and c is conjugated first. All vectors are in crystal coordinates.
    """

    q_rotations: Integer  # [op, 3, 3], with q' = q @ q_rotations[op]
    translations: Real  # [op, 3], t
    spin_rotations: Complex  # [op, component, component], u
    antiunitary: Boolean  # [op], whether time reversal comes with it
    swaps_spins: Boolean  # [op], whether the spin channels of a collinear run change places
    # For two operations S and S', T = S⁻¹ S' is in the list too, but only up to a lattice vector and a sign of u.
    quotients: Integer  # [S, S'], the operation T
    quotient_cells: Real  # [S, S', 3], the lattice vector by which S T differs from S'
    quotient_signs: Complex  # [S, S'], the factor by which the u of S T differs from that of S'


def wave_symmetry(run: Run, representation: Representation) -> WaveSymmetry:
    """Return how each symmetry operation of `representation` acts on plane waves and spinors, and how they compose.

    For every two operations S and S', the result names T = S⁻¹ S'. The product S T equals S' only up to a lattice
    vector and a sign of the spin rotation u, so it has those too.
    """
    group = representation.group
    rotations = group.rotations
    translations = group.translations
    antiunitary = group.antiunitary
    inverses = np.linalg.inv(rotations).round().astype(int)
    q_rotations = np.where(antiunitary[:, None, None], -inverses, inverses)

    u = np.ones((len(group), 1, 1), complex)
    if run.spin.spinors:
        u = spin_rotations(cartesian_rotations(rotations, run.structure.cell))
        # Time reversal acts on a spinor as i σ_y and a conjugation.
        u = np.where(antiunitary[:, None, None], u @ (1j * PAULI[1]), u)

    quotients = _find_quotients(rotations, inverses, antiunitary, representation.flips)
    # S T has the translation W_S t_T + t_S.
    product_translations = np.einsum("sij,spj->spi", rotations, translations[quotients]) + translations[:, None]
    cells = np.rint(product_translations - translations)
    # S T has the spin rotation u_S u_T, with u_T conjugated if S reverses time.
    u_second = np.where(antiunitary[:, None, None, None], u[quotients].conj(), u[quotients])
    signs = np.sum((u[:, None] @ u_second) * u.conj(), axis=(2, 3)) / run.spin.components
    return WaveSymmetry(q_rotations, translations, u, antiunitary, representation.flips, quotients, cells, signs)


def _find_quotients(rotations: Integer, inverses: Integer, antiunitary: Boolean, swaps_spins: Boolean) -> Integer:
    """Return [S, S'], the index of S⁻¹ S' among the symmetry operations, for every two of them.

    An operation has a rotation [3, 3] and its inverse, and two flags: time reversal, and the swap of collinear spins.
    """
    # An operation is told by the nine entries of its rotation and by its two flags.
    labels = np.column_stack([rotations.reshape(-1, 9), antiunitary, swaps_spins])
    wanted = np.dstack(
        [
            (inverses[:, None] @ rotations).reshape(len(rotations), -1, 9),
            antiunitary[:, None] ^ antiunitary,
            swaps_spins[:, None] ^ swaps_spins,
        ]
    )
    matches = (wanted[:, :, None] == labels).all(axis=3)
    if not matches.any(axis=2).all():
        raise InputError("operators", "the run's symmetry operations are no group", "Run pw.x with nosym=.true.")
    return matches.argmax(axis=2)
