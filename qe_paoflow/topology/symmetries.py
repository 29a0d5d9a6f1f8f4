"""Time reversal and inversion, found from the Hamiltonian itself, so that they serve a model of any origin."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.topology.channel import Channel

SAME_SITE = 0.04  # bohr


class TimeReversal(Enum):
    """What time reversal Θ does in a channel."""

    BROKEN = "broken"
    SPINLESS = "spinless"  # Θ² = 1: H(R) is real
    KRAMERS = "kramers"  # Θ² = -1, and H has been seen to commute with Θ
    INFERRED = "inferred"  # the bands have Kramers pairs, but how Θ acts on the orbitals is unknown


def find_time_reversal(
    channel: Channel, k: Real, spinors: bool, tolerance: float
) -> tuple[TimeReversal, Integer | None]:
    """Return the kind of time reversal that H has, to within `tolerance` eV at the crystal points k [k, 3].

    For KRAMERS (Θ² = -1), the second value is [orbital] the index of the same orbital with opposite spin. Otherwise it
    is None. KRAMERS is tried even if `spinors` is false, since the files of a model may not say that it has spinors.
    """
    reversed_matrices = channel.matrices(-k).conj()
    matrices = channel.matrices(k)
    if not spinors and _is_small(matrices - reversed_matrices, tolerance):
        return TimeReversal.SPINLESS, None
    if channel.size % 2 == 0:
        orbitals = np.arange(channel.size)
        alternating = orbitals ^ 1  # up, down, up, down: our order and Wannier90's
        in_blocks = np.roll(orbitals, channel.size // 2)  # all up, then all down
        for partners in (alternating, in_blocks):
            # Θ = iσ_y K, so Θ H(-k) Θ⁻¹ has the elements s_i s_j H*(-k) between the partners of i and j.
            signs = np.where(orbitals < partners, 1, -1)
            image = np.outer(signs, signs) * reversed_matrices[:, partners[:, None], partners]
            if _is_small(matrices - image, tolerance):
                return TimeReversal.KRAMERS, partners
    return TimeReversal.BROKEN, None


def kramers_splitting(channel: Channel, bands: range, invariant_k: Real) -> float:
    """Return the largest splitting in eV of the would-be Kramers pairs among `bands`, at points [k, 3] with k = -k.

    The first band is paired with the second, the third with the fourth, and so on. An odd number gives infinity.
    """
    if len(bands) % 2:
        return np.inf
    energies = channel.energies(invariant_k)[:, bands]
    return float((energies[:, 1::2] - energies[:, ::2]).max())


def _is_small(matrices: Complex, tolerance: float) -> bool:
    """Return whether adding any of these Hermitian matrices [k, orbital, orbital] moves no level by `tolerance`."""
    # The largest eigenvalue lies between the largest element and the largest sum of a row.
    sizes = np.abs(matrices)
    if sizes.max() >= tolerance or sizes.sum(axis=2).max() < tolerance:
        return bool(sizes.max() < tolerance)
    return bool(np.abs(np.linalg.eigvalsh(matrices)).max() < tolerance)


@dataclass(frozen=True, eq=False)
class Inversion:
    """Inversion takes orbital i of the home cell to signs[i] times orbital images[i] of the cell cells[i]."""

    centre: Real  # [3], crystal coordinates
    images: Integer  # [orbital]
    cells: Real  # [orbital, 3]
    signs: Real  # [orbital]

    def matrices(self, k: Real) -> Complex:
        """Return P [k, orbital, orbital], which takes the coefficients of a state at k to those of its image at -k."""
        size = len(self.images)
        result = np.zeros((len(k), size, size), complex)
        result[:, self.images, np.arange(size)] = self.signs * np.exp(2j * np.pi * k @ self.cells.T)
        return result


def find_inversion(
    channel: Channel, cell: Real, k: Real, parities: Real, partners: Integer | None, tolerance: float
) -> Inversion | None:
    """Return an inversion symmetry that H has, to within `tolerance` eV at the crystal points k [k, 3], or None.

    `cell` [3, 3] is in bohr. `parities` [orbital] are (-1)^l, and serve where H does not fix an orbital's sign.
    `partners` [orbital] is the index of the same orbital with opposite spin, if known. Two sites that inversion
    exchanges must list their orbitals in the same order.
    """
    matrices = channel.matrices(k)
    opposite = channel.matrices(-k)
    for centre in _possible_centres(channel.sites, cell):
        images = _inverted_orbitals(channel.sites, cell, centre)
        if images is None:
            continue
        cells = np.rint(2 * centre - channel.sites - channel.sites[images])
        unsigned = Inversion(centre, images, cells, np.ones(channel.size)).matrices(k)
        # Inversion demands s_i s_j H_ij(k) = (P† H(-k) P)_ij, where P leaves the signs s out.
        image = adjoint(unsigned) @ opposite @ unsigned
        signs = _fitting_signs(np.sum(matrices.conj() * image, axis=0).real, parities, partners)
        squares_to_one = np.array_equal(signs, signs[images])
        if squares_to_one and _is_small(np.outer(signs, signs) * matrices - image, tolerance):
            return Inversion(centre, images, cells, signs)
    return None


def _possible_centres(sites: Real, cell: Real) -> Real:
    """Return the possible centres of inversion [centre, 3], in crystal coordinates, the nearest to the origin first.

    Inversion takes the first of the orbitals' `sites` [orbital, 3] to some site, so its centre lies midway between
    them.
    """
    twice_centres = sites[0] + np.unique(sites.round(6), axis=0)
    # Centres repeat every half cell, so they are folded into (-1/4, 1/4]. The margin keeps one at 1/4 where it is.
    centres = (twice_centres - np.ceil(twice_centres - 0.5 - 1e-4)) / 2
    return centres[np.argsort(np.linalg.norm(centres @ cell, axis=1), kind="stable")]


def _inverted_orbitals(sites: Real, cell: Real, centre: Real) -> Integer | None:
    """Return [orbital] the index of the orbital that inversion about `centre` takes each one to.

    The nth orbital of a site goes to the nth of the inverted site. The result is None if some site has no image with as
    many orbitals. `sites` [orbital, 3] and `centre` [3] are crystal coordinates, and `cell` [3, 3] is in bohr.
    """

    def orbitals_at(point: Real) -> Integer:
        """Return the orbitals at a crystal point, in any cell."""
        apart = sites - point
        return np.flatnonzero(np.linalg.norm((apart - apart.round()) @ cell, axis=1) < SAME_SITE)

    images = np.full(len(sites), -1)
    for orbital, site in enumerate(sites):
        if images[orbital] < 0:
            on_site = orbitals_at(site)
            on_inverted_site = orbitals_at(2 * centre - site)
            if len(on_site) != len(on_inverted_site):
                return None
            images[on_site] = on_inverted_site
    return images if np.array_equal(images[images], np.arange(len(sites))) else None


def _fitting_signs(products: Real, parities: Real, partners: Integer | None) -> Real:
    """Return the sign s = ±1 [orbital] that each orbital takes under inversion.

    s_i s_j should have the sign of `products` [orbital, orbital]. The signs are fixed one by one, always along the
    largest product that links a new orbital to a fixed one, so that noise in the small ones does no harm. An orbital
    with no such link gets its entry of `parities`. `partners` [orbital], the indices of opposite spin, get equal signs.
    """
    products = products.copy()
    if partners is not None:
        products[np.arange(len(partners)), partners] = np.inf
    signs = np.zeros(len(parities))
    strongest = np.full(len(parities), 1e-12)  # each orbital's tie to those that have their sign
    proposed = np.array(parities, float)
    for _ in range(len(parities)):
        orbital = int(np.where(signs == 0, strongest, -1).argmax())
        signs[orbital] = proposed[orbital]
        stronger = np.abs(products[orbital]) > strongest
        strongest[stronger] = np.abs(products[orbital, stronger])
        proposed[stronger] = signs[orbital] * np.sign(products[orbital, stronger])
    return signs


def count_odd_states(channel: Channel, bands: range, inversion: Inversion, invariant_k: Real) -> Integer:
    """Return [k] how many states of `bands` are odd under inversion, at crystal points [k, 3] with k = -k."""
    states = channel.states(invariant_k)[1][:, :, bands]
    # Tr P = (even states) - (odd states)
    traces = np.sum(states.conj() * (inversion.matrices(invariant_k) @ states), axis=(1, 2)).real
    return np.rint((len(bands) - traces) / 2).astype(int)
