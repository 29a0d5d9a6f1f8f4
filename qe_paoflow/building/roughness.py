"""How rough pw.x's own bands are in k. No interpolation can follow that, and a grid sees little of it.

As k moves, plane waves cross the cutoff sphere, of radius q. Each time, a level steps by δ = |c_G|² E_cut, where c_G is
the coefficient of that plane wave. The steps add up to a function of k whose Fourier terms fall only as
δ Ω q cos(qR) / (2π² R²), in a cell of volume Ω. The terms beyond the radius L of the grid's supercell are both lost
and aliased, which gives an rms error of

    η₂ = δ q sqrt(Ω / (π³ L)).
"""

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import RYDBERG

BLOCK = 4000  # plane waves read at once


def band_roughness(save: SaveFolder | None, bands: ProjectedBands) -> float | None:
    """Return the rms error in eV that the plane-wave cutoff leaves in pw.x's bands, in a model's window.

    It is 0 if nothing is interpolated, and None if the wavefunctions are not at hand.
    """
    if bands.sampling is None or not bands.interpolates:
        return 0.0
    if save is None:
        return None
    return measure_roughness(save, bands.window.limit, bands.sampling.mapping.grid.size)


def measure_roughness(save: SaveFolder, top: float, grid_size: int) -> float | None:
    """Return the rms error in eV that the plane-wave cutoff leaves in the bands below `top` eV.

    Each time a plane wave crosses the cutoff q, a band steps by δ = |c_G|² E_cut. A grid of `grid_size` points, whose
    supercell has the radius L, then interpolates with the error δ q sqrt(Ω / (π³ L)), where Ω is the cell's volume. Up
    to three k-points are read. The result is None if the wavefunctions are gone.
    """
    run = save.run
    fourth_powers = []
    for k in sorted({len(run.bands.kpoints) * quarter // 4 for quarter in (1, 2, 3)}):
        in_window = run.bands.energies[0, k] < top
        try:
            fourth_powers += _fourth_powers_at_cutoff(save, k)[in_window].tolist()
        except InputError:
            return None

    cutoff = save.plane_waves.wave_cutoff  # Ry, which is also q² in 1/bohr²
    volume = run.structure.volume
    step = tuning.CUTOFF_FALL * np.sqrt(np.mean(fourth_powers or 0)) * cutoff * RYDBERG  # δ, eV
    radius = (3 * volume * grid_size / (4 * np.pi)) ** (1 / 3)  # L, bohr
    return float(step * np.sqrt(cutoff * volume / (np.pi**3 * radius)))


def _fourth_powers_at_cutoff(save: SaveFolder, k: int) -> Real:
    """Return [band]: the mean of |c_G|⁴ over the plane waves just under the cutoff, at the run's k-point number k."""
    bands = save.run.bands
    total = np.zeros(bands.count)
    with open_wavefunctions(save, 0, k) as waves:
        q = (waves.miller.T + bands.kpoints[k]) @ save.run.structure.reciprocal
        near_cutoff = np.sum(q * q, axis=1) > tuning.CUTOFF_SKIN * save.plane_waves.wave_cutoff
        for start in range(0, len(near_cutoff), BLOCK):
            wanted = near_cutoff[start : start + BLOCK]
            if wanted.any():
                coefficients = waves.read(start, start + len(wanted))[:, wanted]
                by_component = coefficients.reshape(bands.count, -1, wanted.sum())  # a spinor has two
                weights = np.sum(np.abs(by_component) ** 2, axis=1)
                total += np.sum(weights**2, axis=1)
    return total / max(near_cutoff.sum(), 1)


def roughness_caveats(measured: float | None) -> list[tuple[str, str]]:
    """Return the cause and the cure of a warning if the roughness could not be measured, and else nothing.

    `measured` is the error in eV that the plane-wave cutoff leaves in pw.x's bands, or None if it is unknown.
    """
    if measured is not None:
        return []
    cause = (
        "The estimated error may be too small: the wavefunctions were not at hand, so it leaves out how rough pw.x's "
        "own bands are in k, which is several meV at a low ecutwfc"
    )
    return [(cause, "Build the model from the save folder, with its wavefunctions")]
