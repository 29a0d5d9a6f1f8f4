"""A save folder of pw.x: the run, and what it takes to read its wavefunctions."""

from dataclasses import dataclass
from pathlib import Path

from qe_paoflow.crystal.run import Run
from qe_paoflow.orbitals.pseudo import Pseudopotential
from qe_paoflow.support.arrays import Integer


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """The plane-wave basis of a run."""

    gamma_only: bool  # only half the sphere is stored
    wave_cutoff: float  # Ry
    density_cutoff: float  # Ry
    fft_shape: tuple[int, ...]  # the dense grid
    counts: Integer  # [k]


@dataclass(frozen=True, eq=False)
class SaveFolder:
    """All that a save folder holds, except the wavefunctions and the density."""

    path: Path
    version: str  # of the pw.x that wrote it
    run: Run
    plane_waves: PlaneWaves
    pseudopotentials: tuple[Pseudopotential, ...]  # one for each species
    time_reversal: bool  # whether pw.x took k and -k as one point
    orbital_count: int | None  # the atomic states that pw.x counted
    moved_atoms: str | None = None  # why the positions are a step ahead of the wavefunctions, if they are


@dataclass(frozen=True)
class Validation:
    """The result of checking the XML file against a schema of QE."""

    wanted: str  # the schema that the file names
    used: str  # that one if qeschema has it, else its newest
    mismatches: tuple[str, ...]
