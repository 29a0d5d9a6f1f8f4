"""How far a model can be trusted, and what to change when the run limits it."""

from itertools import product
from math import ceil, pi, prod

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.sampling import Sampling
from qe_paoflow.building.search.candidate import Candidate
from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.crystal.kgrid import full_group, is_symmetric
from qe_paoflow.crystal.run import Grid, Run
from qe_paoflow.espresso.settings import FILTER_ONLY, ModelSettings
from qe_paoflow.model.tight_binding import Accuracy, Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.errors import notify
from qe_paoflow.support.units import BOHR, RYDBERG

LARGE = 0.01  # eV: an estimated η₂ above this gets a warning
FINE_SPACING = 0.2  # 1/Å between k-points, which gives meV
HEADROOM = 10.0  # eV of bands above the window that a smooth interpolation wants
POORLY_HELD = 0.9  # a projectability that can explain a missed state


def bands_to_reach(run: Run, level: float) -> int:
    """An nbnd whose top band lies above `level`, by the count of free electrons from 10 eV under the Fermi level."""
    bands = run.bands
    have, want = (max(e - bands.reference + 10, 0) / RYDBERG for e in (bands.reach, level))
    more = run.spin.components * run.structure.volume / (6 * pi**2) * (want**1.5 - have**1.5)
    return 2 * ceil((bands.count + min(more + 2, 4 * bands.count)) / 2)  # vacuum makes that count far too large


def fine_grid(run: Run, shape: tuple[int, ...]) -> tuple[int, ...]:
    """`shape`, refined to FINE_SPACING along the directions without vacuum, and made to keep the crystal's symmetry."""
    lengths = np.linalg.norm(run.structure.reciprocal, axis=1)
    wanted = np.maximum(np.rint((lengths / BOHR / FINE_SPACING).round(4)).astype(int), shape)
    wanted = np.where((np.array(shape) == 1) & vacuum_axes(run.structure), 1, wanted)
    # A run without symmetry does not tell which axes are alike, so those of equal length are taken to be.
    alike = np.isclose(lengths[:, None], lengths, rtol=1e-4) & ((wanted[:, None] > 1) == (wanted > 1))
    wanted = np.max(alike * wanted, axis=1)
    larger = sorted(product(*(range(n, 2 * wanted.max() + 1) if n > 1 else (1,) for n in wanted.tolist())), key=prod)
    return next((s for s in larger if is_symmetric(Grid(s), full_group(run))), (int(wanted.max()),) * 3)


def rerun(run: Run) -> str:
    """How to get other k-points or bands. With a hybrid functional, pw.x can do neither nscf nor bands."""
    return "repeat the scf run" if run.hybrid else "make an nscf run"


def grid_advice(run: Run, sampling: Sampling, accuracy: Accuracy, otherwise: str | None) -> list[str]:
    """For a large error between the points. `otherwise` is the cure, if any, when the grid is fine already."""
    grid = sampling.mapping.grid
    lines, finer = [], fine_grid(run, grid.shape)
    limit = f"The {grid} grid is the limit: the estimated error is {1e3 * (accuracy.estimate or 0):.0f} meV."
    if not (symmetric := bool(sampling.copies) or is_symmetric(grid, full_group(run))):
        lines.append(f"The {grid} grid lacks some of the crystal's symmetry, and so do the bands between its points.")
    if finer != grid.shape or not symmetric:
        exchange = ", and nqx1, nqx2 and nqx3 that divide these counts" * run.hybrid
        lines.append(f"{limit} {rerun(run).capitalize()} with K_POINTS {' '.join(map(str, finer))} 0 0 0{exchange}.")
    elif otherwise:
        lines.append(f"{limit} Make it finer, or {otherwise}.")
    return lines


def band_advice(bands: ProjectedBands) -> list[str]:
    run, window = bands.run, bands.window
    if window.known >= window.top:
        return []
    enough = bands_to_reach(run, window.top + HEADROOM * bands.interpolates)
    return [
        f"nbnd is the limit: the {run.bands.count} bands cover only up to {window.known:.2f} eV, and the window goes "
        f"to {window.top:.2f} eV. {rerun(run).capitalize()} with nbnd={enough}."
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
        cure = "add shells with `shells`" if may_grow else "let the basis grow"
        if (height := np.floor(10 * (accuracy.trusted - window.edge)) / 10) >= 0 and accuracy.trusted < window.limit:
            cure = f"set window={height:g}, or {cure}"
        cause = f"a state in the window has a projectability of {lowest:.2f}"
        if lowest > POORLY_HELD:
            cause = f"its {bands.basis.size} orbitals give too few bands for the window, or the wrong ones"
        lines.append(
            f"The basis is the limit: {cause}, and the bands hold up to {accuracy.trusted:.2f} eV. To mend it, {cure}."
        )
    if large and bands.sampling is not None:
        error = f"the estimated error is {1e3 * (accuracy.estimate or 0):.0f} meV"
        if 0 <= window.known - window.top < HEADROOM:
            lines.append(
                f"nbnd may be the limit: {error}, and the bands end only {window.known - window.top:.1f} eV above the "
                f"window. {rerun(run).capitalize()} with nbnd={bands_to_reach(run, window.top + HEADROOM)}."
            )
        rough = "raise ecutwfc: a low one makes pw.x's own bands rough"
        lines += grid_advice(run, bands.sampling, accuracy, None if lines else rough)
    return lines


def model_advice(candidate: Candidate, accuracy: Accuracy, asked: ModelSettings) -> list[str]:
    if candidate.settings.scheme != "filter":
        return smooth_advice(candidate.bands, accuracy, asked.grow_basis)
    lines = filter_advice(candidate.bands, accuracy)
    if asked.scheme == "auto" and not asked.given(*FILTER_ONLY):
        lines.append(
            "kappa alone selects the paper's filter scheme, which drops the bands that project poorly. For the more "
            "accurate smooth scheme with this kappa, add scheme='smooth'. To silence this, add scheme='filter'."
        )
    return lines


def advise(model: Model, asked: ModelSettings) -> None:
    """Warn of what limits a model that was just built with the settings `asked`."""
    assess(model, "operators" if asked.operators else "model").warn()
    if model.settings.scheme != "filter":
        return
    if model.accuracy.trusted < min(model.window.edge, model.fermi_energy) - 2 * DEGENERATE:
        notify(
            f"The filtered model holds only up to {model.accuracy.trusted:.2f} eV, below the Fermi level",
            "Lower `threshold`, raise `kappa`, or use scheme='auto'",
        )
    if asked.scheme == "auto" and not asked.given(*FILTER_ONLY):
        notify(
            "kappa alone selects the paper's filter scheme, which drops the bands that project poorly",
            "For the more accurate smooth scheme with this kappa, add scheme='smooth'. "
            "To silence this, add scheme='filter'",
        )
