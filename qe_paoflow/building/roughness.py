"""How rough pw.x's own bands are in k. No interpolation can follow that, and a grid sees little of it.

A level steps by δ = |c_G|² E_cut whenever a plane wave crosses the cutoff sphere of radius q. The steps add up to a
function of k whose Fourier terms fall only as δ Ω q cos(qR) / (2π² R²). Those beyond the radius L of the grid's
supercell are both lost and aliased, which gives η₂ = δ q sqrt(Ω / (π³ L)).
"""

import numpy as np

from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import RYDBERG

SKIN = 0.93  # the plane waves above this share of the cutoff stand for those on it
FALL = 0.65  # as the coefficients still fall across that skin
BLOCK = 4000  # plane waves read at once


def roughness(save: SaveFolder, top: float, grid_size: int) -> float:
    """η₂ in eV of the bands below `top`, from up to three k-points. 0 if the wavefunctions are gone."""
    run, cutoff = save.run, save.plane_waves.wave_cutoff
    bands, squares = run.bands, []
    for k in sorted({len(bands.kpoints) * n // 4 for n in (1, 2, 3)}):
        try:
            with open_wavefunctions(save, 0, k) as waves:
                q = (waves.miller.T + bands.kpoints[k]) @ run.structure.reciprocal
                skin, total = np.sum(q * q, axis=1) > SKIN * cutoff, np.zeros(bands.count)
                for start in range(0, len(skin), BLOCK):
                    if (part := skin[start : start + BLOCK]).any():
                        weights = np.abs(waves.read(start, start + len(part))[:, part]) ** 2
                        total += np.sum(weights.reshape(bands.count, -1, part.sum()).sum(axis=1) ** 2, axis=1)
        except InputError:
            return 0.0
        squares += (total[bands.energies[0, k] < top] / max(skin.sum(), 1)).tolist()
    step = FALL * np.sqrt(np.mean(squares or 0)) * cutoff * RYDBERG
    radius = (3 * run.structure.volume * grid_size / (4 * np.pi)) ** (1 / 3)
    return float(step * np.sqrt(cutoff * run.structure.volume / (np.pi**3 * radius)))
