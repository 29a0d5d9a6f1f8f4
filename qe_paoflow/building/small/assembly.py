"""From the chosen orbitals to a small model."""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot

import numpy as np

from qe_paoflow.building.assembly import model_of_run
from qe_paoflow.building.gauge import Gauge, on_all_bands
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.result import Construction
from qe_paoflow.building.small.checks import OFF, require_enough_bands, require_faithful, small_model_advice
from qe_paoflow.building.small.chosen_bands import amplitudes_on_grids, chosen_bands
from qe_paoflow.building.small.report import scheme_line
from qe_paoflow.building.small.schemes import SoftWindow, small_rotation
from qe_paoflow.building.small.search import SmallCandidate, best_small_model, importance
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.lattice_sum import NO_GRID, LatticeSum, Samples
from qe_paoflow.model.provenance import Provenance
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.errors import InputError, notify

TAILS = 0.5  # eV past its last level that a model holds, if all of them do


def small_model(
    bands: ProjectedBands, selection: Selection, settings: ModelSettings, save: SaveFolder | None
) -> Construction:
    """Return the best model on the selected orbitals. `save` has the wavefunctions, if they are at hand."""
    candidates = small_candidates(bands, selection, settings)
    model = assemble_small_model(bands, candidates, settings)
    for line in small_model_advice(model, candidates, bands.run, settings):
        notify(line)
    scheme = scheme_line([c.scheme for c in candidates], len(model.orbitals), len(bands.window.skipped))
    return Construction(model, bands, lambda: small_gauges(bands, candidates), len(model.orbitals), scheme, selection)


def small_candidates(bands: ProjectedBands, selection: Selection, settings: ModelSettings) -> list[SmallCandidate]:
    """One for each spin channel."""
    candidates = []
    for channel in chosen_bands(bands, selection):
        require_enough_bands(channel, bands.run, settings.energy_range)
        candidates.append(best_small_model(channel, settings))
        require_faithful(candidates[-1], settings.energy_range)
    return candidates


def range_held(candidate: SmallCandidate) -> tuple[float, float]:
    """The widest range without a level that misses pw.x's, widths near the Fermi level counting more."""
    levels, bands = candidate.levels, candidate.bands
    missed = np.sort(levels[candidate.misses > OFF])
    ends = np.concatenate([[levels.min() - TAILS], missed, [levels.max() + TAILS]])
    piece = np.searchsorted(missed, levels[candidate.misses <= OFF])
    worth = (importance(levels, bands.gap) ** 2 * bands.subgroup.shares[:, None])[candidate.misses <= OFF]
    best = int(np.bincount(piece, worth, minlength=len(missed) + 1).argmax())
    return float(ends[best]) + DEGENERATE, float(ends[best + 1]) - DEGENERATE


def small_accuracy(candidates: Sequence[SmallCandidate], zero: float) -> Accuracy:
    """`zero` is the Fermi level on pw.x's scale. The range ends where a level of either spin misses."""
    lows, highs = np.array([range_held(c) for c in candidates]).T
    levels = np.array([c.levels for c in candidates])
    low = float(lows.max(where=lows > levels.min(axis=(1, 2)), initial=lows.min()))
    high = max(float(highs.min(where=highs < levels.max(axis=(1, 2)), initial=highs.max())), low)
    misses, ripples = (
        np.concatenate([errors[(low < energies) & (energies < high)] for energies, errors in pairs])
        for pairs in ([(c.levels, c.misses) for c in candidates], [(c.probes, c.ripples) for c in candidates])
    )
    on_grid, between = (float(np.sqrt(np.sum(errors**2) / max(len(errors), 1))) for errors in (misses, ripples))
    estimate = hypot(on_grid, between) if len(candidates[0].probes) else None
    return Accuracy(zero + high, float(misses.max(initial=0)), estimate, zero + low)


def assemble_small_model(bands: ProjectedBands, candidates: Sequence[SmallCandidate], settings: ModelSettings) -> Model:
    run, chosen, zero = bands.run, candidates[0].bands, bands.run.bands.reference
    subgroup, orbitals = chosen.subgroup, chosen.selection.orbitals
    values = np.array([subgroup.symmetrised(c.matrices) for c in candidates]) + zero * np.eye(chosen.size)
    matrices: LatticeSum | Samples = Samples(chosen.kpoints, values)
    occupations = None
    if chosen.sampling is not None:
        matrices, gauges = chosen.to_real_space(values), small_gauges(bands, candidates)
        # n_m = Σ_kn w_k f_nk |U_mn|²
        f = np.array([bands.representation.values_on_grid(run.bands.occupations, g.mapping) for g in gauges])
        weights = np.abs([gauge.rotation for gauge in gauges]) ** 2  # [grid, spin, k, orbital, band]
        occupations = run.spin.degeneracy * np.mean(weights @ f[..., None], axis=(0, 2, 4))
    accuracy, counts = (
        small_accuracy(candidates, zero),
        [np.sum(np.abs(c.rotation).max(axis=1) > 0.1, axis=1) for c in candidates],
    )
    kept, s = subgroup.kept[: len(run.symmetry)], run.symmetry
    if len(schemes := {c.scheme for c in candidates}) == 1 and isinstance(w := schemes.pop(), SoftWindow):
        settings = replace(settings, energy_range=(w.low, w.high), softness=w.softness, exact_on_grid=w.pinned)
    edges = BandEdges(tuple(run.bands.fermi_levels.tolist()))
    hamiltonian = ModelBands(run.structure, run.spin, orbitals, matrices, accuracy, edges)
    symmetry = Symmetry(s.rotations[kept], s.translations[kept], s.antiunitary[kept], s.images[kept])
    provenance = Provenance(
        window=replace(bands.window, top=accuracy.trusted, skipped=()),
        settings=replace(settings, hopping_cutoff=0.0),
        kept=(int(np.min(counts)), int(np.max(counts))),
        occupations=occupations,
    )
    return model_of_run(run, chosen.sampling, hamiltonian, hamiltonian, symmetry, provenance)


def small_gauges(bands: ProjectedBands, candidates: Sequence[SmallCandidate]) -> list[Gauge]:
    chosen, run = candidates[0].bands, bands.run
    if chosen.sampling is None:
        raise InputError("operators", *NO_GRID)
    centres, gauges = np.array([run.structure.positions[o.atom] + o.offset for o in chosen.selection.orbitals]), []
    for mapping, replicas in chosen.sampling.grids:
        _, a, energies = amplitudes_on_grids(bands, chosen.selection, [mapping])
        u = [small_rotation(replace(c.bands, a=a[s], energies=energies[s]), c.scheme) for s, c in enumerate(candidates)]
        places = bands.representation.values_on_grid(bands.band_index, mapping)
        gauges.append(
            Gauge(mapping, replicas, chosen.sites, centres, on_all_bands(np.array(u), places, run.bands.count))
        )
    return gauges
