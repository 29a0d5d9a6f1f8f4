"""The Edelstein effect: the magnetic moment that a current induces in a crystal without inversion.

A field E shifts the Fermi surface by δf = -e τ E·v (-∂f/∂E). A state has the moment -μ_B (σ + L/ħ). So a cell gets the
moment m_a = χ_ab E_b with χ_ab = μ_B e τ Σ (-∂f/∂E) X_a v_b, where X is σ for the spin part and L/ħ for the orbital
part. See Johansson, Göbel, Henk, Bibes and Mertig, Phys. Rev. Research 3, 013275 (2021).
"""

from functools import cached_property

import numpy as np

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.constants import HBAR
from qe_paoflow.response.integral import Summary, SurfaceIntegral
from qe_paoflow.response.operators import has_atomic_shells
from qe_paoflow.response.options import ResponseOptions
from qe_paoflow.response.states import States
from qe_paoflow.response.thermal import fermi_slope
from qe_paoflow.response.zone.convergence import Curves, Window, mean_change
from qe_paoflow.response.zone.integrator import Integrand, Integrator, Tally, Terms
from qe_paoflow.response.zone.symmetry import Shape, TensorKind
from qe_paoflow.support.arrays import Complex

EDELSTEIN_TENSOR = TensorKind(2, axial=True)
NANOMETRE = 10.0  # Å: the field is 1 V/nm
SMALL_MOMENT = 1e-5  # μ_B for each V/nm and fs: curves that are smaller on average are taken to be zero


class Edelstein(SurfaceIntegral):
    """The spin and the orbital moment that a field induces, against the chemical potential."""

    def __init__(self, model: Model, options: ResponseOptions) -> None:
        """Name the parts that the model can give: spinors give the spin one, and whole shells the orbital one."""
        super().__init__(model, options)
        self.names = []
        if model.spin.spinors:
            self.names.append("spin Edelstein")
        if has_atomic_shells(model):
            self.names.append("orbital Edelstein")

    @cached_property
    def integrand(self) -> Integrand:
        """What is summed over k: X v in a histogram over energy, with X = σ for the spin part and L for the orbital."""
        operators = []
        for channel in self.channels:
            spin = channel.pauli_matrices() if "spin Edelstein" in self.names else []
            orbital = channel.angular_momentum() if "orbital Edelstein" in self.names else []
            operators.append(channel.fourier_sum(1, spin + orbital))
        return Integrand(operators, dict.fromkeys(self.names, Tally(self.bins, EDELSTEIN_TENSOR)), self._terms)

    def _terms(self, spin: int, matrices: Complex) -> dict[str, Terms]:
        """Return each state's energy and its ⟨X⟩⟨ħv⟩, with X = σ for the spin part and L for the orbital part.

        `matrices` [k, row, operator, column] has H, and then three components each of ∂H/∂k and of every X.
        """
        states = States(matrices, self.scales[spin], *self.bins.span)
        slopes, *moments = np.split(states.elements(slice(1, None)), 1 + len(self.names), axis=2)
        return {
            name: Terms(states.energies, states.level_products(moment, slopes))
            for name, moment in zip(self.names, moments, strict=True)
        }

    def curves(self, integrator: Integrator, shape: Shape, window: Window) -> Curves:
        """Return χ_ab = μ_B e τ Σ (-∂f/∂E) X_a v_b on the k-grid `shape`, in μ_B a cell for each V/nm.

        X is σ for the spin part and L/ħ for the orbital part. Each is [row, moment a, field b], with a row for each
        temperature and chemical potential. Only the k-points with states in the energy `window` are summed.
        """
        curves = {}
        for name, raw in integrator.integrate(self.integrand, shape, self.cells(shape, window)).items():
            histogram = self.smoothed(raw, self.bins, shape, self.kts.min())
            sums = [
                np.tensordot(fermi_slope(self.bins.energies - potential, kt), histogram, 1)
                for kt in self.kts
                for potential in self.potentials
            ]
            curves[name] = self.options.tau / HBAR / NANOMETRE * np.array(sums)
        return curves

    def changes(self, fine: Curves, coarse: Curves) -> Curves:
        """Return the relative change of each part from the coarse k-grid to the fine one, taken over all its rows."""
        return {name: mean_change(fine[name], coarse[name], SMALL_MOMENT * self.options.tau) for name in self.names}

    def summarise(self, curves: Curves) -> Summary:
        """Return the settings, and the values at the Fermi level."""
        summary = self.values_at_fermi_level(curves, self.names)
        temperatures = " and ".join(f"{temperature:g}" for temperature in self.temperatures)
        settings = [f"At {temperatures} K, with a constant relaxation time of {self.options.tau:g} fs."]
        if "orbital Edelstein" in self.names:
            settings.append("The orbital part is in the atom-centred approximation.")
        else:
            settings.append("The orbital part is left out: it needs a full model, whose orbitals are whole shells.")
        summary.remarks[:0] = settings
        summary.figures["tau_fs"] = self.options.tau
        return summary
