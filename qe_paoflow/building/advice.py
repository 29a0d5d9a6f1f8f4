"""How far a model can be trusted, and what to change when the run limits it."""

from math import ceil, pi

import numpy as np

from qe_paoflow.basis.kgrid import full_group, is_symmetric
from qe_paoflow.building.candidate import Candidate
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.data.run import Run
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.model.tight_binding import Accuracy
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.units import BOHR, RYDBERG

LARGE = 0.01  # eV: an estimated η₂ above this gets a warning
FINE_SPACING = 0.2  # 1/Å between k-points, which gives meV
HEADROOM = 10.0  # eV of bands above the window that a smooth interpolation wants
THICK = 12.5  # bohr: a cell this long in one direction needs no sampling there


def bands_to_reach(run: Run, level: float) -> int:
    """An nbnd whose top band lies above `level`, by the count of free electrons from 10 eV under the Fermi level."""
    bands = run.bands
    have, want = (max(e - bands.reference + 10, 0) / RYDBERG for e in (bands.reach, level))
    more = run.spin.components * run.structure.volume / (6 * pi**2) * (want**1.5 - have**1.5)
    return 2 * ceil((bands.count + min(more + 2, 4 * bands.count)) / 2)  # vacuum makes that count far too large


def fine_grid(run: Run, shape: tuple[int, ...]) -> tuple[int, ...]:
    """`shape`, refined to FINE_SPACING along the directions that need sampling."""
    lengths = np.linalg.norm(run.structure.reciprocal, axis=1)
    wanted = np.rint(lengths / BOHR / FINE_SPACING).astype(int)
    vacuum = (np.array(shape) == 1) & (2 * pi / lengths > THICK)
    return tuple(np.where(vacuum, 1, np.maximum(wanted, shape)).tolist())


def band_advice(bands: ProjectedBands) -> list[str]:
    run, window = bands.run, bands.window
    if window.known >= window.top:
        return []
    enough = bands_to_reach(run, window.top + HEADROOM * bands.interpolates)
    return [
        f"nbnd is the limit: the {run.bands.count} bands cover only up to {window.known:.2f} eV, and the window goes "
        f"to {window.top:.2f} eV. Run pw.x with nbnd={enough}."
    ]


def filter_advice(bands: ProjectedBands, accuracy: Accuracy) -> list[str]:
    lines = band_advice(bands)
    if accuracy.trusted < bands.run.bands.reference - 2 * DEGENERATE:
        lines.append(
            f"The filtered model holds only up to {accuracy.trusted:.2f} eV, below the Fermi level. Lower `threshold`, "
            "raise `kappa`, or use scheme='auto'."
        )
    return lines


def smooth_advice(bands: ProjectedBands, accuracy: Accuracy, may_grow: bool) -> list[str]:
    """For a smooth model or an interpolator."""
    run, window, lines = bands.run, bands.window, band_advice(bands)
    lowest, large = bands.lowest_projectability(window.limit), (accuracy.estimate or 0) > LARGE
    if accuracy.trusted < window.limit or (large and lowest < 0.3):
        cure = "Lower `window`, or add shells with `shells`" if may_grow else "Let the basis grow, or add shells"
        lines.append(
            f"The basis is the limit: a state in the window has a projectability of {lowest:.2f}, and the bands hold "
            f"up to {accuracy.trusted:.2f} eV. {cure}."
        )
    if large and bands.sampling is not None:
        error, grid = f"the estimated error is {1e3 * (accuracy.estimate or 0):.0f} meV", bands.sampling.mapping.grid
        if 0 <= window.known - window.top < HEADROOM:
            lines.append(
                f"nbnd may be the limit: {error}, and the bands end only {window.known - window.top:.1f} eV above the "
                f"window. Run pw.x with nbnd={bands_to_reach(run, window.top + HEADROOM)}."
            )
        if not is_symmetric(grid, full_group(run)):
            lines.append(
                f"The {grid} grid lacks some of the crystal's symmetry, and so do the bands between its points."
            )
        finer = fine_grid(run, grid.shape)
        if finer != grid.shape:
            shape = " ".join(map(str, finer))
            lines.append(f"The {grid} grid is the limit: {error}. Make an nscf run with K_POINTS {shape} 0 0 0.")
        elif not lines:
            lines.append(
                f"The {grid} grid is the limit: {error}. Make it finer, or raise ecutwfc: a low one makes pw.x's own "
                "bands rough."
            )
    return lines


def model_advice(candidate: Candidate, accuracy: Accuracy, asked: ModelSettings) -> list[str]:
    if candidate.settings.scheme == "filter":
        return filter_advice(candidate.bands, accuracy)
    return smooth_advice(candidate.bands, accuracy, asked.grow_basis)
