"""The few facts of a pw.x run that tell what it can give. A model keeps them, so it can advise without the run."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.model.window import DEGENERATE, band_edge


@dataclass(frozen=True)
class RunFacts:
    """What a run computed. Energies are in eV on pw.x's scale, and every field is a plain number."""

    nbnd: int
    kpoints: int  # the number that pw.x computed, after symmetry
    electrons: float
    orbitals: int  # the number of atomic orbitals in the cell
    fermi_level: float  # with fixed occupations, the highest occupied state
    edge: float  # the conduction minimum; the Fermi level of a metal, or of a run without empty bands
    reach: float  # the bottom of the highest band: pw.x computed every state below it
    direct_gap: float  # the smallest among pw.x's k-points; 0 for a metal, or for a run without empty bands
    hybrid: bool  # with exact exchange, for which pw.x has no nscf run
    roughness: float = 0.0  # how rough a low ecutwfc makes the bands in k; 0 if that was not measured


def run_facts(run: Run, orbitals: int, roughness: float = 0.0) -> RunFacts:
    """Return the facts of a run whose cell has this many atomic orbitals."""
    bands = run.bands
    edge = band_edge(bands)
    direct_gap = 0.0
    if edge > bands.reference:
        empty = bands.energies > bands.fermi_levels[:, None, None] + DEGENERATE
        lowest_empty = np.where(empty, bands.energies, np.inf).min(axis=-1)
        highest_filled = np.where(empty, -np.inf, bands.energies).max(axis=-1)
        direct_gap = float(np.min(lowest_empty - highest_filled))
    return RunFacts(
        nbnd=bands.count,
        kpoints=len(bands.kpoints),
        electrons=bands.electrons,
        orbitals=orbitals,
        fermi_level=bands.reference,
        edge=edge,
        reach=bands.reach,
        direct_gap=direct_gap if np.isfinite(direct_gap) else 0.0,
        hybrid=run.hybrid,
        roughness=roughness,
    )
