"""A deep level, by which the energies of two runs can be aligned.

pw.x's zero of energy differs from run to run, and doping moves the Fermi level through the bands. A shell far below
the Fermi level just follows the potential at its atoms, so two runs are comparable once its levels coincide. The level
of a shell is its mean energy in the occupied states, E = Σ f w ε / Σ f w, where w is its weight in a state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.model.filling import known_points
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import textbook_projections
from qe_paoflow.selection.groups import Groups
from qe_paoflow.selection.selected import Selection
from qe_paoflow.selection.states import select_states
from qe_paoflow.spectra.weights import model_weights, silent
from qe_paoflow.support.arguments import require
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify

LEAST_FILLED = 0.25  # the share of a shell that must be occupied for it to have a level
SHAPE_CHANGE = 0.1  # eV: if a level's width differs by more between the runs, it did not just shift
NARROW = 0.2  # eV: the k-points of a band path give the centre of a level no wider than this

Align = bool | str | Sequence[str] | None
Shells = dict[str, Selection]  # by a name such as "O 2s"


@dataclass(frozen=True)
class DeepLevel:
    """The occupied part of one shell of one element."""

    name: str  # such as "O 2s"
    energy: float  # its centre, in eV on pw.x's scale
    width: float  # its standard deviation, eV


def deep_levels(sources: Sequence[Model | Projections], align: Align) -> list[DeepLevel]:
    """Return for each run the level of the deepest shell that they all have.

    A level is the mean energy of a shell such as O 2s. A deep one follows the potential at its atoms, and so serves to
    align the runs' energy scales. `align` is True for any shell, or a selection such as "O: s" to choose the shell
    from, or one such selection for each run.
    """
    texts = _selection_of_each(align, len(sources))
    levels = [_shell_levels(source, text) for source, text in zip(sources, texts, strict=True)]
    common = [name for name in levels[0] if all(name in of_run for of_run in levels)]
    if not common:
        shell_lists = "; ".join(", ".join(of_run) or "none" for of_run in levels)
        cause = f"the runs have no occupied shell in common ({shell_lists})"
        raise InputError("align", cause, "Select an element that they all have, with the same pseudopotential")
    deepest = min(common, key=lambda name: levels[0][name].energy)
    chosen = [of_run[deepest] for of_run in levels]
    _warn_if_unsure(chosen, sources)
    return chosen


def _selection_of_each(align: Align, count: int) -> list[str]:
    """Return for each of `count` runs the selection of orbitals, such as "O: s", in which to look for a deep level.

    `align` is True for all orbitals, one selection for all runs, or a list with one for each run.
    """
    if count == 1:
        raise InputError("align", "there is only one run", "Give the run to align it with, with --with")
    if align is True:
        return ["all"] * count
    texts = list(align) if isinstance(align, list | tuple) else [align]
    is_valid = all(isinstance(text, str) for text in texts) and len(texts) in (1, count)
    require(is_valid, "align", align, "Give one selection such as 'O: s', or one for each run")
    return [str(texts[index % len(texts)]) for index in range(count)]


def _shell_levels(source: Model | Projections, text: str) -> dict[str, DeepLevel]:
    """Return the mean energy and the width of each occupied shell among the orbitals that `text` selects.

    The keys are names such as "O 2s". Each state counts with its occupation times its weight on the shell.
    """
    if isinstance(source, Model):
        shells, energies, charges = _model_charges(source, text)
    else:
        shells, energies, charges = _run_charges(source, text)
    levels = {}
    for index, (name, shell) in enumerate(shells.items()):
        charge = charges[:, :, index]
        if charge.sum() > LEAST_FILLED * len(shell.states) * len(energies):
            centre = float(np.average(energies, weights=charge))
            width = float(np.sqrt(np.average((energies - centre) ** 2, weights=charge)))
            levels[name] = DeepLevel(name, centre, width)
    return levels


def _model_charges(model: Model, text: str) -> tuple[Shells, Real, Real]:
    """Return the shells that `text` selects, a model's energies [spin, k, band], and the shells' charges.

    The charges [spin, k, shell, band] are each state's weight on the shell, times the weight of its k-point if it is
    occupied, and 0 if it is empty.
    """
    if any(orbital.label for orbital in model.orbitals):  # only a small model's orbitals have labels
        raise InputError("align", "only a full model has a deep level", "Align the full models of the two runs")
    bands = model.bands()
    shells = _selected_shells(text, bands.atomic_orbitals, model)
    k, k_weights = known_points(bands, model.zone)
    energies, weights = model_weights(bands, k, Groups(shells, complete=False), silent)
    occupied = energies < np.array(bands.edges.fermi_levels)[:, None, None] + 1e-3
    shares = occupied * k_weights[:, None] / k_weights.sum()
    return shells, energies, weights * shares[:, :, None]


def _run_charges(projections: Projections, text: str) -> tuple[Shells, Real, Real]:
    """Return the shells that `text` selects, pw.x's energies [spin, k, band], and the shells' charges.

    The charges [spin, k, shell, band] are each state's weight on the shell, times the weight of its k-point if it is
    occupied, and 0 if it is empty.
    """
    bands = projections.run.bands
    coefficients, orbitals = textbook_projections(projections)
    shells = _selected_shells(text, orbitals, projections)
    weights = Groups(shells, complete=False).measure(coefficients, bands.kpoints)
    occupied = bands.energies < bands.fermi_levels[:, None, None] + 1e-3
    shares = occupied * bands.weights[:, None] / bands.weights.sum()
    return shells, bands.energies, weights * shares[:, :, None]


def _selected_shells(text: str, orbitals: Sequence[Orbital], source: Model | Projections) -> Shells:
    """Return the orbitals that `text` selects, split into shells. For "O", return {"O 2s": ..., "O 2p": ...}."""
    run = source if isinstance(source, Model) else source.run
    selection = select_states(text, orbitals, run.structure, run.spin, source="align")
    names = []
    for orbital in selection.orbitals:
        element = run.structure.elements[run.structure.kinds[orbital.atom]]
        names.append(f"{element} {orbital.shell.lower()}")
    shells = {}
    for name in dict.fromkeys(names):
        states = tuple(state for state, its_shell in zip(selection.states, names, strict=True) if its_shell == name)
        shells[name] = replace(selection, states=states)
    return shells


def _warn_if_unsure(levels: Sequence[DeepLevel], sources: Sequence[Model | Projections]) -> None:
    """Warn if a deep level, of which `levels` has each run's, is a poor guide for aligning the runs.

    It is if it is wide and known only along a band path, or if its width differs between the runs.
    """
    name = levels[0].name
    widths = [level.width for level in levels]
    grids = [source.grid if isinstance(source, Model) else find_grid(source.run) for source in sources]
    if max(widths) > NARROW and any(grid is None for grid in grids):
        cause = f"The {name} level is {max(widths):.1f} eV wide, and a band path does not give its centre"
        notify(cause, "Align runs on a grid, or their models")
    elif np.ptp(widths) > SHAPE_CHANGE:
        cause = f"The width of the {name} level differs by {np.ptp(widths):.2f} eV between the runs"
        notify(f"{cause}, so the alignment is uncertain by about as much", "Align on atoms that are alike in all runs")
