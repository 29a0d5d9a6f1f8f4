"""Unfolding a run of pw.x from its plane waves, which is exact whether or not the atoms repeat."""

import numpy as np

from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.wavefunctions import CURE, open_wavefunctions
from qe_paoflow.model.folding.primitive import Folding
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.selection.groups import Groups
from qe_paoflow.spectra.bands.request import BandRequest
from qe_paoflow.spectra.unfolding.path import CARD_CURE, CARD_POINTS, Reached, primitive_path, reached_places
from qe_paoflow.spectra.unfolding.weights import unfolded_shares, wave_projectors
from qe_paoflow.spectra.validity import run_validity
from qe_paoflow.spectra.weights import Progress, run_amplitudes, with_weights
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError, notify

WIDE_STEP = 0.1  # of the path: a stretch this long without a k-point gets a warning


def unfolded_run(
    save: SaveFolder, projections: Projections | None, folding: Folding, request: BandRequest
) -> BandStructure:
    """Return the bands of a pw.x run on a supercell, unfolded from its plane waves along the primitive cell's path.

    `folding` relates the two cells. `projections` may be None, unless the bands are to be coloured by orbitals or spin.
    """
    run = save.run
    coefficients = None
    groups = Groups({}, complete=False)
    if projections is not None:
        coefficients, groups = run_amplitudes(projections, request.colouring)
    path = primitive_path(folding, request.path, request.points or CARD_POINTS)
    # Time reversal gives the states at -K, unless spinors are magnetic, or coloured: it would turn their spins.
    time_reversal = not run.spin.spinors or (not run.magnetic and groups.empty)
    reached = reached_places(folding, path, run.bands.kpoints, time_reversal)
    places = reached.places
    length = path.distances[-1]
    if places is not path and np.diff([0, *places.distances, length]).max() > WIDE_STEP * length:
        notify("The run's k-points cover only parts of the path", f"{CARD_CURE}, and give both commands the same path")

    shares = _spectral_weights(save, folding, reached, coefficients, groups, request.progress)
    # Along axis 2, `shares` has the spectral weight first, and then its part on each group of orbitals.
    bands = BandStructure(
        folding.primitive,
        path,
        places.kpoints,
        places.distances,
        np.sort(run.bands.energies)[:, reached.points],
        run_validity(run, request.window),
        spectral_weights=shares[:, :, 0],
        matrix=folding.matrix,
    )
    return with_weights(bands, groups, shares[:, :, 1:])


def _spectral_weights(
    save: SaveFolder,
    folding: Folding,
    reached: Reached,
    coefficients: Complex | None,
    groups: Groups,
    progress: Progress,
) -> Real:
    """Return the weights of a supercell's states at the primitive cell's k-points, from pw.x's plane waves.

    `reached` has those k-points, and for each the supercell's point K onto which it folds. The weights are [spin, k, 1
    + part, band]: first each state's spectral weight, and then the part of it on each group of orbitals. The groups
    need the Löwdin `coefficients`, which are otherwise None. Each file of wavefunctions is read once.
    """
    bands = save.run.bands
    spins = range(len(bands.energies))
    rising = np.argsort(bands.energies, kind="stable")
    # The reciprocal lattice vector of the supercell that leads from K to each place: ±M k - K
    folded = reached.signs[:, None] * reached.places.kpoints @ folding.matrix.T
    shifts = np.rint(folded - bands.kpoints[reached.points]).astype(int)

    shares = {}
    needed = np.unique(reached.points).tolist()
    for done, point in enumerate(needed, 1):
        places = np.flatnonzero(reached.points == point).tolist()
        parts = [] if coefficients is None else list(groups.parts(coefficients[:, [point]], bands.kpoints[[point]]))
        for spin in spins:
            order = rising[spin, point]
            on_groups = [part[spin, 0] for part in parts]
            projectors = _read_projectors(save, spin, point, shifts[places], folding)
            for place, projector in zip(places, projectors, strict=True):
                in_order = projector[np.ix_(order, order)]
                shares[spin, place] = unfolded_shares(in_order, on_groups, bands.energies[spin, point, order])
        progress(done / len(needed))
    return np.array([[shares[spin, place] for place in range(len(shifts))] for spin in spins])


def _read_projectors(save: SaveFolder, spin: int, point: int, shifts: Integer, folding: Folding) -> Complex:
    """Return ⟨ψ_m|P_k|ψ_n⟩ as [shift, band, band], from the wavefunctions at the run's k-point K of index `point`.

    P_k projects on the primitive cell's point k with M k = K + shift, for each of the `shifts` [shift, 3]. M is the
    supercell's matrix.
    """
    components = save.run.spin.components
    half_sphere = save.plane_waves.gamma_only
    with open_wavefunctions(save, spin, point) as waves, np.errstate(all="ignore"):
        projectors = wave_projectors(waves.read, waves.miller, shifts, folding.matrix, components, half_sphere)
    if not np.isfinite(projectors).all():
        raise InputError(waves.path, "a wavefunction is zero, or holds NaN or infinity", CURE)
    return projectors
