"""From a save folder to weights: on Löwdin orbitals, in PAW spheres, or in boxes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qe_paoflow.espresso.density import read_density
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.upf import read_partial_waves
from qe_paoflow.espresso.wavefunctions import Wavefunctions
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.boxes import Box, cell_averages, on_grid
from qe_paoflow.projection.brackets import Brackets
from qe_paoflow.projection.lowdin import DependentBasisError, Projections, orthonormalise
from qe_paoflow.projection.overlap import (
    OverlapOperator,
    Overlaps,
    between_states,
    projector_shells,
    to_states_and_bands,
)
from qe_paoflow.projection.paw import sphere_overlaps, sphere_weights
from qe_paoflow.projection.sweep import Arrays, Sweep
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import Share


def dependent_basis(save: SaveFolder, basis: Basis, state: int) -> InputError:
    """Return the error for linearly dependent orbitals, which names the state that is most to blame."""
    orbital = basis.orbitals(save.run.structure.species)[state]
    return InputError(
        save.pseudopotentials[basis.kinds[orbital.atom]].name,
        f"the orbitals are linearly dependent, above all {orbital.shell} of atom {orbital.atom + 1}",
        "Check for atoms that coincide and for a very low ecutwfc, or leave the shell out with `shells` and "
        "pdos_shells=.true. in &PAOFLOW",
    )


def lowdin_projections(sweep: Sweep, basis: Basis, keep_overlaps: bool) -> Projections | None:
    """Project the bands on the Löwdin orbitals of a basis. Rank 0 gets the projections, and the others None."""

    def finish(overlaps: Overlaps) -> Arrays:
        """Return one k-point's projections, and its overlaps if they are kept."""
        try:
            coefficients = orthonormalise(overlaps.phi_phi, overlaps.phi_psi)
        except DependentBasisError as error:
            raise dependent_basis(sweep.save, basis, error.state) from None
        return (coefficients, overlaps.phi_phi) if keep_overlaps else (coefficients,)

    results = sweep.overlaps(basis, finish)
    if not results:
        return None
    coefficients = results[0]
    overlaps = results[1] if keep_overlaps else None
    return Projections(sweep.save.run, basis, coefficients, overlaps, sweep.save)


def paw_weights(sweep: Sweep) -> tuple[Basis, Real | None]:
    """Return the PAW projectors as a basis, and the bands' weights [spin, k, state, band] on them within the spheres.

    Only MPI rank 0 gets the weights. The others get None.
    """
    save = sweep.save
    run = save.run
    if not any(pseudo.paw for pseudo in save.pseudopotentials):
        raise InputError(save.path, "pawproj needs PAW data sets, and this run has none", "Remove pawproj")
    shells = []
    charges = []
    for label, pseudo in zip(run.structure.species, save.pseudopotentials, strict=True):
        waves = read_partial_waves(Path(pseudo.name))
        if not waves:
            notify(
                f"{label} has no all-electron partial waves, so pawproj gives it no PDOS",
                "For its PDOS, remove pawproj",
            )
        shells.append(projector_shells(pseudo, run.spin.components) if waves else ())
        charges.append(between_states(shells[-1], sphere_overlaps(waves).reshape(len(waves), len(waves))))
    basis = Basis(tuple(shells), run.structure.kinds)
    spheres = OverlapOperator(sweep.expansion(basis), tuple(charges))

    def finish(brackets: Brackets, spin: int, k: int) -> Arrays:
        """Return one k-point's weights in the spheres."""
        beta_psi = to_states_and_bands(spheres.projectors, brackets.beta_psi, run.spin.components)
        return (sphere_weights(beta_psi, spheres),)

    no_orbitals = sweep.expansion(Basis(((),) * len(shells), run.structure.kinds))
    results = sweep.brackets(no_orbitals, spheres.projectors, finish)
    return basis, results[0] if results else None


def box_charges(save: SaveFolder, boxes: Sequence[Box]) -> Real:
    """Return the electrons in each box, from pw.x's charge density."""
    miller, density, half_sphere = read_density(save)
    field = on_grid(density, miller, save.plane_waves.fft_shape, half_sphere).real
    return cell_averages(field, boxes) * save.run.structure.volume


def box_weights(sweep: Sweep, boxes: Sequence[Box]) -> Real | None:
    """Return on rank 0 the weights ∫_box |ψ|² as [spin, k, box, band]. Ranks that share a k-point split its bands."""
    run = sweep.save.run
    plane_waves = sweep.save.plane_waves

    def add(waves: Wavefunctions, k: int, share: Share) -> Arrays:
        """Return the weights [box, band] of this rank's share of the waves."""
        coefficients = waves.read(0, waves.miller.shape[1])
        weights = np.zeros((len(boxes), run.bands.count))
        for wave in share.span(len(coefficients)):
            psi = on_grid(coefficients[wave], waves.miller, plane_waves.fft_shape, plane_waves.gamma_only)
            weights[:, wave // run.spin.components] += cell_averages(psi.real**2 + psi.imag**2, boxes)
        return (weights,)

    results = sweep.run(add, lambda sums, spin, k: sums)
    return results[0] if results else None
