"""A tight-binding model and its parts. Energies are in eV on pw.x's scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.geometry import find_vacuum_axes, write_formula
from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.crystal.structure import Structure, Symmetry
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model import changes, observables
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import ModelBands, over_points
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.observables import Operators
from qe_paoflow.model.provenance import OffGridBands, Origin, Provenance
from qe_paoflow.model.released_fields import put_into_parts
from qe_paoflow.model.run_facts import RunFacts
from qe_paoflow.model.scissor import shift_conduction_bands
from qe_paoflow.model.time_reversal import change_breaks_time_reversal
from qe_paoflow.model.transforms import Identity, Scissor, Softplus
from qe_paoflow.model.window import Window
from qe_paoflow.model.zone import Zone
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import require_flag
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

SCISSOR_HAS_NO_HOPPINGS = (
    "a scissor shifts eigenvalues, and no H(R) of finite range does that",
    "Use the model without the scissor here",
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """A tight-binding model, H_ij(k) = Σ_R exp(2πi k·R) H_ij(R), on M orthonormal orbitals.

    The orbitals have Wannier90's order and signs. The spin axis has length 2 for collinear spin, and otherwise 1.
    A model never changes: `with_hamiltonian` and the other `with_` methods return a new one.

    Attributes
    ----------
    plain : ModelBands
        H(R) itself, as `_hr.dat` has it, with its orbitals, accuracy and band edges.
    interpolator : ModelBands
        More accurate bands, which come from no plain H(R). A model that has none gives `plain` here too.
    zone : Zone
        The k-grid that it was made on, and its symmetry.
    operators : Operators
        The position and the spin, if it was built with them.
    provenance : Provenance
        How it was made, and the warnings that go with it.
    """

    plain: ModelBands
    interpolator: ModelBands
    zone: Zone
    operators: Operators
    provenance: Provenance

    def __init__(
        self,
        plain: ModelBands | None = None,
        interpolator: ModelBands | None = None,
        zone: Zone | None = None,
        operators: Operators | None = None,
        provenance: Provenance | None = None,
        **released: Any,
    ) -> None:
        """Put the parts together. Further keywords are the fields of release 0.1, and each goes into its part."""
        parts = {
            "plain": plain,
            "interpolator": interpolator or plain,
            "zone": zone or Zone(),
            "operators": operators or Operators(),
            "provenance": provenance or Provenance(released["window"]),
        }
        for name, part in put_into_parts(parts, released).items():
            object.__setattr__(self, name, part)

    def __repr__(self) -> str:
        """Return a summary of one line."""
        sampling = f"{self.grid} grid" if self.grid else "band path"
        return (
            f"<Model of {write_formula(self.structure)}: {len(self.orbitals)} orbitals, {self.spin.value}, {sampling}, "
            f"holds up to {self.accuracy.trusted - self.fermi_energy:+.2f} eV from the Fermi level>"
        )

    def bands(self, plain: bool = False) -> ModelBands:
        """Return the most accurate bands that the model has, or those of its H(R).

        Parameters
        ----------
        plain : bool
            Use H(R), as `_hr.dat` has it, and not the interpolator.

        Returns
        -------
        ModelBands
            With `eigenvalues(k)`, `eigenstates(k)`, `orbital_weights(k, selection)`, `edges` and `accuracy`.
        """
        require_flag("plain", plain)
        return self.plain if plain else self.interpolator

    def eigenvalues(self, k: ArrayLike) -> Real:
        """Return the band energies of H(R).

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates.

        Returns
        -------
        array [spin, n, M]
            Rising energies, in eV on pw.x's scale.
        """
        return self.plain.eigenvalues(k)

    def eigenstates(self, k: ArrayLike) -> tuple[Real, Complex]:
        """Return the band energies of H(R) and its eigenvectors.

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates.

        Returns
        -------
        energies : array [spin, n, M]
            In eV on pw.x's scale.
        coefficients : array [spin, n, M, M]
            One column for each band.
        """
        return self.plain.eigenstates(k)

    def hamiltonian(self, k: ArrayLike) -> Complex:
        """Return H(k).

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates. A model from a band path has H only at its own k-points.

        Returns
        -------
        array [spin, n, M, M]
            In eV on pw.x's scale.
        """
        if self.plain.scissor is None:
            return np.concatenate(over_points(np.asarray, self.plain.matrices, k), axis=1)
        # H = V E V†, with the shifted energies
        energies, vectors = self.eigenstates(k)
        return (vectors * energies[..., None, :]) @ adjoint(vectors)

    def velocities(self, k: ArrayLike) -> Complex:
        """Return ħv = ∂H/∂k + i[H, r] between the states of `eigenstates(k)`. The model needs ``operators=True``.

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates.

        Returns
        -------
        array [spin, n, 3, M, M]
            Cartesian, in eV bohr.
        """
        return observables.velocities(self.plain, self.operators.require_position(), k)

    def to_wannierberri(self, spin: int | None = None) -> Any:
        """Return the model as a WannierBerri system, with its position and spin operators and its point group.

        Parameters
        ----------
        spin : int, optional
            One channel of a collinear model, 0 or 1. By default both are given, as spinors along z.

        Returns
        -------
        wannierberri.System_R
            In eV and Å.
        """
        from qe_paoflow.exports.wannierberri import to_wannierberri

        return to_wannierberri(self, spin)

    def with_hamiltonian(self, matrices: LatticeSum | Samples, *, approximation: bool = False) -> "Model":
        """Return the model with another H(R) on the same orbitals, and its Fermi level, edges and accuracy renewed.

        The number of electrons stays. The interpolator and the crystal's symmetry belong to the old Hamiltonian, so
        the new model has neither.

        Parameters
        ----------
        matrices : LatticeSum
            The new H(R), in eV.
        approximation : bool
            True if the new H(R) only stands in for the old one and has its symmetry, as after cutting small hoppings.
            The interpolator and the symmetry then stay, and the difference counts as an error.

        Returns
        -------
        Model
        """
        require_flag("approximation", approximation)
        if self.plain.scissor is not None:
            raise InputError("model", *SCISSOR_HAS_NO_HOPPINGS)
        changes.require_hamiltonian("matrices", matrices, self.spin.channels, len(self.orbitals))
        if approximation:
            plain = changes.approximated_bands(self.plain, matrices, self.zone, self.off_grid, self.window.skipped)
            return replace(self, plain=plain)

        magnetic = change_breaks_time_reversal(self.matrices, matrices, self.spin, self.magnetic)
        zone = Zone(self.grid, symmetry=None, magnetic=magnetic)
        plain, shift = changes.changed_bands(self.plain, matrices, zone)
        caveats = self.provenance.caveats
        if self.provenance.origin is Origin.PW:
            cause = f"H(R) was changed after it was built, which moved its bands by up to {shift:.3f} eV from pw.x's"
            caveats += ((cause, "Read the stated errors as those of the model before the change"),)
        window = self.window.shifted(plain.accuracy.trusted - self.accuracy.trusted)
        provenance = replace(self.provenance, window=window, off_grid=None, occupations=None, caveats=caveats)
        return Model(plain, plain, zone, self.operators, provenance)

    def with_scissor(self, shift: float | None = None, gap: float | None = None) -> "Model":
        """Return the model with its conduction bands moved up rigidly, and its velocities rescaled to match.

        Parameters
        ----------
        shift : float, optional
            In eV.
        gap : float, optional
            The gap to reach, in eV, in place of `shift`. With neither, the model is returned as it is.

        Returns
        -------
        Model
            It gives bands, densities of states and responses, but has no H(R) to export.
        """
        if shift is None and gap is None:
            return self
        if shift is not None and gap is not None:
            raise InputError("scissor", "both a shift and a gap are given", "Give one of them")
        interpolator = shift_conduction_bands(self.interpolator, shift, gap)
        plain = shift_conduction_bands(self.plain, shift, gap) if self.has_interpolator else interpolator
        window = self.window.shifted(plain.accuracy.trusted - self.accuracy.trusted)
        provenance = replace(self.provenance, window=window, off_grid=None)
        return replace(self, plain=plain, interpolator=interpolator, provenance=provenance)

    @property
    def has_interpolator(self) -> bool:
        """Return whether the model has bands that are more accurate than those of its H(R)."""
        return self.interpolator.matrices is not self.plain.matrices

    @property
    def hoppings(self) -> LatticeSum:
        """Return H(R) = ⟨i, cell 0|H|j, cell R⟩: `vectors` [R, 3] in lattice vectors, `terms` [spin, R, M, M] in eV."""
        if self.plain.scissor is not None:
            raise InputError("model", *SCISSOR_HAS_NO_HOPPINGS)
        return self.plain.lattice_sum

    @property
    def fermi_energy(self) -> float:
        """Return the Fermi level of H(R), or with fixed occupations its valence top, in eV on pw.x's scale."""
        return self.plain.edges.fermi_energy

    @property
    def fermi_levels(self) -> Real:
        """Return the Fermi level of each spin channel in eV. The two differ only after a run with a fixed moment."""
        return np.array(self.plain.edges.fermi_levels)

    @property
    def electrons(self) -> float | None:
        """Return the number of electrons in the model's bands, or None if it lacks a part of the Fermi surface."""
        return None if self.plain.electrons is None else float(self.plain.electrons.sum())

    @property
    def unsampled_axes(self) -> Boolean:
        """Return [3] which axes have one k-point and no vacuum, so that the dispersion along them is unknown."""
        if self.grid is None or self.provenance.origin is not Origin.PW:
            return np.zeros(3, bool)
        return (np.array(self.grid.shape) == 1) & ~find_vacuum_axes(self.structure)

    @property
    def sites(self) -> Real:
        """Return where each orbital sits, on its atom, in a bond or in a void: [orbital, 3], cartesian, in bohr."""
        return self.plain.sites

    @property
    def sites_angstrom(self) -> Real:
        """Return `sites` in Å."""
        return self.sites * BOHR

    @property
    def centres(self) -> Real:
        """Return the true centres ⟨r⟩: [spin, orbital, 3], cartesian, in bohr. The model needs ``operators=True``."""
        return self.operators.centres

    @property
    def centres_angstrom(self) -> Real:
        """Return `centres` in Å."""
        return self.centres * BOHR

    @property
    def spreads(self) -> Real | None:
        """Return the spreads ⟨r²⟩ - ⟨r⟩² as [spin, orbital] in bohr², or None without ``operators=True``."""
        return self.operators.spreads

    @property
    def spreads_angstrom2(self) -> Real | None:
        """Return `spreads` in Å²."""
        return None if self.spreads is None else self.spreads * BOHR**2

    # The rest are short names for what the parts hold.

    @property
    def structure(self) -> Structure:
        """Return the crystal, with `cell` and `positions` in bohr, `kinds` and `species`."""
        return self.plain.structure

    @property
    def spin(self) -> SpinMode:
        """Return how spin is treated."""
        return self.plain.spin

    @property
    def orbitals(self) -> tuple[Orbital, ...]:
        """Return the labels of the M orbitals of H(R)."""
        return self.plain.orbitals

    @property
    def accuracy(self) -> Accuracy:
        """Return how far the bands of H(R) can be trusted."""
        return self.plain.accuracy

    @property
    def edges(self) -> BandEdges:
        """Return the band edges of H(R). `band_edges(model)` gives the most accurate ones."""
        return self.plain.edges

    @property
    def matrices(self) -> LatticeSum | Samples:
        """Return H(R), or for a band path H at its k-points. A scissor is not included."""
        return self.plain.matrices

    @property
    def transform(self) -> Softplus | Identity | Scissor:
        """Return the function from the eigenvalues of `matrices` to band energies."""
        return self.plain.transform

    @property
    def character(self) -> LatticeSum | Samples | None:
        """Return the matrix T(k) that corrects orbital weights after functions were added to the basis, or None.

        It takes eigenvectors to amplitudes on the original orbitals. `ModelBands.orbital_weights` applies it.
        """
        return self.plain.character

    @property
    def grid(self) -> Grid | None:
        """Return pw.x's k-grid, or None for a band path."""
        return self.zone.grid

    @property
    def symmetry(self) -> Symmetry | None:
        """Return the operations of the crystal that the model keeps, or None if only the identity is known."""
        return self.zone.symmetry

    @property
    def magnetic(self) -> bool | None:
        """Return whether time reversal is broken within a spin channel, or None if that is unknown."""
        return self.zone.magnetic

    @property
    def position(self) -> LatticeSum | None:
        """Return r(R), with terms [spin, R, 3, M, M] in bohr, or None without ``operators=True``."""
        return self.operators.position

    @property
    def spin_matrices(self) -> LatticeSum | None:
        """Return σ(R) of spinors, with terms [1, R, 3, M, M], or None without ``operators=True``."""
        return self.operators.spin_matrices

    @property
    def window(self) -> Window:
        """Return the range of energies that the model was built for."""
        return self.provenance.window

    @property
    def settings(self) -> ModelSettings:
        """Return the settings that repeat the model: ``build_hamiltonian(projections, **vars(model.settings))``."""
        return self.provenance.settings

    @property
    def kept(self) -> tuple[int, int]:
        """Return the least and the most of pw.x's states that went in at one k-point."""
        return self.provenance.kept

    @property
    def off_grid(self) -> OffGridBands | None:
        """Return pw.x's bands at the k-points that it gave no weight, if it had any."""
        return self.provenance.off_grid

    @property
    def occupations(self) -> Real | None:
        """Return the electrons in each orbital of a small model, as [spin, orbital]."""
        return self.provenance.occupations

    @property
    def run_facts(self) -> RunFacts | None:
        """Return what the pw.x run computed, or None for an old file or a model that comes from no run."""
        return self.provenance.run_facts

    def diagonalised(self, matrices: Complex) -> tuple[Real, Real]:
        """Return the energies [..., band] and squared eigenvectors [..., orbital, band] of values of `matrices`."""
        return self.plain.diagonalised(matrices)
