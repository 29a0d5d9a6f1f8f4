"""Projections on one basis, made ready for building models on it."""

from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.basis.harmonics import textbook_signs
from qe_paoflow.basis.shells import Basis, Orbital
from qe_paoflow.building.representation import Representation, represent
from qe_paoflow.building.sampling import Sampling, cut_by_nbnd, function_of_k, rim_of
from qe_paoflow.data.arrays import Complex, Integer, Real
from qe_paoflow.data.run import Run
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.window import PROBES, Window, make_window
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.spin import uncoupled


@dataclass(frozen=True, eq=False)
class Frame:
    """Spinors are real harmonics times spin here. The window's skipped bands are gone."""

    run: Run
    sampling: Sampling | None
    representation: Representation
    window: Window
    b: Complex  # [spin, k, orbital, band], zero for the states of a set that nbnd has cut
    energies: Real  # [spin, k, band]
    projectability: Real  # [spin, k, band]

    @property
    def basis(self) -> Basis:
        return self.representation.basis

    @property
    def interpolates(self) -> bool:
        """Whether there is anything between the k-points."""
        return self.sampling is not None and self.sampling.mapping.grid.size > 1

    def lowest_projectability(self, level: float) -> float:
        return float(self.projectability[self.energies < level].min(initial=1))

    def function_of_k(self, matrices: Complex) -> LatticeSum | Samples:
        return function_of_k(matrices, self.run, self.representation, self.sampling)

    def probed(self, matrices: Complex) -> tuple[Real, Real]:
        """Eigenvalues [spin, probe, orbital] between the grid points, with and without the longest hoppings."""
        series = self.function_of_k(matrices)
        assert isinstance(series, LatticeSum) and self.sampling is not None
        probes = PROBES * (np.array(self.sampling.mapping.grid.shape) > 1)
        whole = series.at(probes)
        return np.linalg.eigvalsh(whole), np.linalg.eigvalsh(
            whole - rim_of(series, self.sampling, self.basis).at(probes)
        )

    def exported(self, matrices: Complex) -> tuple[tuple[Orbital, ...], LatticeSum | Samples]:
        """The function of k and its orbitals, in Wannier90's convention."""
        order, signs = wannier_convention(self.basis)
        function, orbitals = self.function_of_k(matrices), self.basis.orbitals(self.run.structure.species)
        terms = function.terms[:, :, order[:, None], order] * np.outer(signs, signs)
        return tuple(orbitals[i] for i in order), replace(function, terms=terms)


def make_frame(projections: Projections, sampling: Sampling | None, height: float) -> Frame:
    run, p = projections.run, projections.projectability
    window = make_window(run.bands, p, height)
    b, basis = uncoupled(projections.coefficients, projections.basis)
    b, energies, p = (np.delete(array, window.skipped, axis=-1) for array in (b, run.bands.energies, p))
    representation = represent(run, basis)
    b *= ~cut_by_nbnd(b, energies, representation)[..., None, :]
    return Frame(run, sampling, representation, window, b, energies, p)


def wannier_convention(basis: Basis) -> tuple[Integer, Real]:
    """The states with spin as the fastest index, and the signs that give each a positive outer lobe."""
    order, signs = [], []
    for _, shell, states in basis.sites():
        order.append(np.arange(states.start, states.stop).reshape(shell.components, -1).T.ravel())
        signs.append(np.repeat(textbook_signs(shell.l) * shell.radial.outer_sign, shell.components))
    return np.concatenate(order), np.concatenate(signs)
