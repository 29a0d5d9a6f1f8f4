"""From pw.x's bands to a Hamiltonian, once every choice has been made.

This file is the method. The rest of the folder prepares its input, or chooses among its recipes.
"""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.schemes.pinning import PinByLikeness, PinInOrder
from qe_paoflow.building.schemes.rotation import Rotation
from qe_paoflow.building.schemes.smooth import FallingWeight
from qe_paoflow.building.schemes.windows import BandGroup, SoftWindow
from qe_paoflow.building.search.growth import AddedShell
from qe_paoflow.building.small.chosen_bands import ChosenBands
from qe_paoflow.model.transforms import Identity, Transform
from qe_paoflow.support.arrays import Complex

# A full model is built on a whole basis. A small one is built on chosen orbitals, one spin channel at a time.
BandsT = TypeVar("BandsT", ProjectedBands, ChosenBands)


@dataclass(frozen=True)
class Recipe:
    """One way to build a model, with nothing left to choose."""

    weights: FallingWeight | SoftWindow | BandGroup  # w(E): how much each of pw.x's states counts
    transform: Transform = field(default_factory=Identity)  # g(E), which flattens the bands above the window
    pinning: PinInOrder | PinByLikeness | None = None  # how levels are then moved onto pw.x's, if they are
    # The basis of a full model, on which the bands must be projected:
    added_shells: frozenset[AddedShell] = frozenset()  # beyond those that it starts from
    split_semicore: bool = False


@dataclass(frozen=True, eq=False)
class Candidate(Generic[BandsT]):
    """A Hamiltonian at pw.x's k-points, with the bands and the rotation that it came from."""

    bands: BandsT
    rotation: Rotation  # U(k)
    transform: Transform  # g
    matrices: Complex  # [..., k, orbital, orbital], g(H) in eV


def build(bands: BandsT, recipe: Recipe) -> Candidate[BandsT]:
    """Return the Hamiltonian that `recipe` makes of `bands`, which hold the projections B(k) and the energies E(k).

    The recipe gives the weight w(E) of each state, and the function g(E) that flattens the bands above the window.
    """
    # 1. The window gives each state a weight w(E).
    # 2. The orbitals of the model are the orthonormal ones closest to the weighted projections:
    #    U = (B w² B†)^(-1/2) B w
    rotation = recipe.weights.rotation(bands.b, bands.energies)

    # 3. g(H) = U g(E) U†, averaged over the operations that leave each k-point in place
    matrices = bands.symmetrised(rotation.matrix(recipe.transform))

    # Where the orbitals hold a state only in part, its level is slightly off. Pinning puts it back.
    if recipe.pinning is not None:
        pinned = recipe.pinning.pin(matrices, bands.energies, rotation, recipe.transform)
        matrices = bands.symmetrised(pinned)

    # 4. H(R) follows by a Fourier transform (fourier.py). It can be far larger than H(k), so it is made on demand.
    return Candidate(bands, rotation, recipe.transform, matrices)
