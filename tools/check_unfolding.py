#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Compare the two ways to unfold with each other, and that from plane waves with BandUPpy, on defects in silicon.

It needs pw.x, the BandUPpy of tests/extras.txt, and about three minutes on one core. The runs stay in the folder.
"""

import argparse
import contextlib
import io
import shutil
from pathlib import Path

import numpy as np
from espresso import System, run_pw
from gallery import DATA, prepare, silicon_supercell

from qe_paoflow import band_structure, unfolding_card
from qe_paoflow.model.store import load_model

POINTS = 36
APART = 0.05  # eV: closer levels are compared as one, since a small error mixes them


def band_run(system: System, work: Path, card: str, bands: int) -> Path:
    """Return the save folder of a band run on a copy of the system's scf run."""
    save = work / "band/out" / f"{system.name}.save"
    if not save.exists():
        shutil.copytree(work / "out" / save.name, save, ignore=shutil.ignore_patterns("wfc*"))
        text = system.text("bands", extra=f"nbnd={bands}")
        run_pw(text[: text.index("K_POINTS")] + card + system.cards, work / "band", system.name, [DATA / "pseudo"])
    return save


def level_differences(energies: np.ndarray, a: np.ndarray, b: np.ndarray, apart: float, top: float) -> np.ndarray:
    """Return |Σ a - Σ b| over each level below `top` that has a weight, for arrays [k, band]."""
    found = []
    for levels, first, second in zip(energies, a, b, strict=True):
        sets = np.cumsum(np.diff(levels, prepend=-np.inf) > apart)
        for states in (sets == n for n in np.unique(sets[levels < top]) if n < sets[-1]):
            if max(first[states].sum(), second[states].sum()) > 0.01:
                found.append(abs(first[states].sum() - second[states].sum()))
    return np.array(found)


def banduppy_weights(save: Path, matrix: np.ndarray, kpoints: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Return BandUPpy's weights as [k, band]. It lists a degenerate level once, which goes to the nearest band."""
    import banduppy

    with contextlib.redirect_stdout(io.StringIO()):
        unfolding = banduppy.Unfolding(supercell=matrix, print_log=None)
        unfolding.generate_SC_Kpts_from_pc_kpts(kpointsPBZ=kpoints)
        states = banduppy.BandStructure(code="espresso", prefix=str(save.with_suffix("")))
        rows = unfolding.Unfold(states)[0]
    weights = np.zeros(energies.shape)
    for k, _, energy, weight in rows:
        weights[int(k), np.abs(energies[int(k)] - energy).argmin()] += weight
    return weights


def main() -> None:
    """Print the table of the comparison."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder for the runs")
    work = parser.parse_args().work
    print("| Cell | Plane waves and BandUPpy, largest | Model and plane waves, rms | Largest | Energies, rms |")
    print("|---|---|---|---|---|")
    for title, system in ("Si15Al", silicon_supercell("doped", "Al")), ("Si15", silicon_supercell("vacancy", None)):
        prepare(system, work)
        save = band_run(system, work, unfolding_card(work / "out" / f"{system.name}.save", points=POINTS), 48)
        exact = band_structure(save, points=POINTS, unfold=True)
        ours = band_structure(load_model(work / f"{system.name}_model.h5"), points=POINTS, unfold=True)
        energies = exact.energies[0]
        weights = exact.spectral_weights[0]
        count = energies.shape[1]
        top = exact.fermi_energy + 2
        theirs = banduppy_weights(save, exact.matrix, exact.kpoints, energies)
        peer = level_differences(energies, weights, theirs, 1e-3, np.inf)
        routes = level_differences(energies, weights, ours.spectral_weights[0, :, :count], APART, top)
        errors = (ours.energies[0, :, :count] - energies)[energies < top]
        rms = np.sqrt(np.mean(routes**2))
        shift = 1e3 * np.sqrt(np.mean(errors**2))
        print(f"| {title} | {peer.max():.0e} | {rms:.3f} | {routes.max():.3f} | {shift:.0f} meV |")


if __name__ == "__main__":
    main()
