"""A supercell's orbitals as translated copies of those of its primitive cell, which unfolds a model's states.

The spectral weight of a state is W(k) = ⟨ψ|P_k|ψ⟩, where P_k projects on the Bloch functions of the primitive cell's
k-point k. See Popescu and Zunger, Phys. Rev. B 85, 085201 (2012).
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.model.folding.primitive import Folding
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Complex, Integer, Real


@dataclass(frozen=True, eq=False)
class OrbitalImages:
    """For each orbital of a supercell, the orbital of the primitive cell that it copies, and the cell it lies in."""

    original: Integer  # [orbital], α
    cells: Integer  # [orbital, 3], n, in the primitive cell's lattice vectors
    count: int  # N, the primitive cells in the supercell

    def amplitudes(self, k: Real, coefficients: Complex) -> Complex:
        """Return the amplitudes a [α, band] of supercell states on the Bloch sums at k of the primitive orbitals α.

        A state's spectral weight at k is Σ_α |a_α|². `k` [3] is in the primitive cell's crystal coordinates.
        `coefficients` [orbital, band] are the model's eigenvectors at the supercell's point K = M k, to which k folds.
        """
        from scipy.sparse import csr_matrix

        # a_α = N^(-1/2) Σ_n exp(-2πi k·n) c_αn. A vacancy just lacks its term.
        phases = np.exp(-2j * np.pi * self.cells @ k) / np.sqrt(self.count)
        sum_over_cells = csr_matrix((phases, (self.original, np.arange(len(phases)))))
        return sum_over_cells @ coefficients


def orbital_images(folding: Folding, orbitals: Sequence[Orbital]) -> OrbitalImages:
    """Return which orbitals are copies of each other: those with the same site, shape and spin.

    A dopant's shells of each l stand for the host's, from the outermost inwards: Al 3P for Ga 4P.
    """
    positions = np.array([folding.supercell.positions[orbital.atom] + orbital.offset for orbital in orbitals])
    distinct, inverse = np.unique(positions.round(6), axis=0, return_inverse=True)
    centres = inverse.ravel().tolist()  # [orbital], its place among the distinct positions
    sites, cells, _ = folding.sites(distinct)

    shells: dict[tuple[int, int], set[str]] = {}  # the names of the shells of each centre and l
    for centre, orbital in zip(centres, orbitals, strict=True):
        shells.setdefault((centre, orbital.l), set()).add(orbital.shell)

    originals: dict[tuple[int, int, str, int], int] = {}
    original = []
    seen: Counter[tuple[int, int, str]] = Counter()
    for centre, orbital in zip(centres, orbitals, strict=True):
        depth = _depth(orbital.shell, shells[centre, orbital.l])
        # Orbitals of one name on one centre, such as two added functions, are matched in their order.
        seen[centre, depth, orbital.name] += 1
        key = (int(sites[centre]), depth, orbital.name, seen[centre, depth, orbital.name])
        original.append(originals.setdefault(key, len(originals)))
    return OrbitalImages(np.array(original), cells[centres], folding.count)


def _depth(shell: str, shells: set[str]) -> int:
    """Return how many of an atom's `shells` of one l lie outside this one, or -1 for a function that we added.

    Among {"3P", "4P"}, it is 0 for 4P and 1 for 3P.
    """
    if shell.islower():
        return -1
    return sum(other > shell for other in shells if not other.islower())
