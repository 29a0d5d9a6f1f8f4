"""A pw.x run or a model, reduced to the same few facts, so that both get the same advice on nbnd and the grid."""

from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import Grid, Run, SpinMode
from qe_paoflow.crystal.structure import Structure, Symmetry
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.model.run_facts import RunFacts, run_facts
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.atomic import upf_shells
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.lowdin import Projections


@dataclass(frozen=True, eq=False)
class Subject:
    """What `assess` judges: a pw.x run, and the tight-binding model that was built from it if there is one."""

    facts: RunFacts
    structure: Structure
    symmetry: Symmetry
    spin: SpinMode
    grid: Grid | None  # None for a band path
    model: Model | None = None


Source = Subject | Model | Projections | SaveFolder


def subject_of(source: Source, orbitals: int = 0) -> Subject:
    """Return the facts from which `assess` judges a model, projections or a save folder.

    For a save folder, `orbitals` is the number of atomic orbitals in the cell. With 0, those of the pseudopotentials
    are counted.
    """
    if isinstance(source, Subject):
        return source
    if isinstance(source, Projections):
        return _subject_of_run(source.run, source.basis.size)
    if isinstance(source, SaveFolder):
        shells = tuple(upf_shells(pseudo, source.run.spin) for pseudo in source.pseudopotentials)
        return _subject_of_run(source.run, orbitals or Basis(shells, source.run.structure.kinds).size)
    facts = _inferred_facts(source) if source.run_facts is None else _with_scissor_shift(source.run_facts, source)
    symmetry = source.symmetry or _identity_group(source.structure)
    return Subject(facts, source.structure, symmetry, source.spin, source.grid, source)


def _subject_of_run(run: Run, orbitals: int) -> Subject:
    """Return the subject of a run whose cell has this many atomic orbitals."""
    mapping = find_grid(run)
    grid = mapping.grid if mapping else None
    return Subject(run_facts(run, orbitals), run.structure, run.symmetry, run.spin, grid)


def _with_scissor_shift(facts: RunFacts, model: Model) -> RunFacts:
    """Return the facts with the energies of the empty bands raised by the model's scissor shift, if it has one."""
    if model.plain.scissor is None:
        return facts
    shift = model.plain.scissor.shift
    return replace(facts, edge=facts.edge + shift, reach=facts.reach + shift, direct_gap=facts.direct_gap + shift)


def _inferred_facts(model: Model) -> RunFacts:
    """Return the facts of the run as far as they show in a model from an older file, which does not store them."""
    _, most_bands_used = model.kept  # the fewest and the most of pw.x's bands at any k-point
    return RunFacts(
        nbnd=most_bands_used + len(model.window.skipped),  # the skipped bands are semicore ones
        kpoints=0,  # unknown
        electrons=model.electrons or 0.0,
        orbitals=len(model.orbitals),
        fermi_level=model.fermi_energy,
        edge=model.window.edge,
        reach=model.window.known,
        direct_gap=_direct_gap_at_edges(model),
        hybrid=False,
    )


def _direct_gap_at_edges(model: Model) -> float:
    """Return the smaller of the direct gaps at the k-points of the two band edges, in eV, or 0 without a gap."""
    valence = model.edges.valence
    conduction = model.edges.conduction
    if valence is None or conduction is None:
        return 0.0
    energies = model.eigenvalues([valence.k, conduction.k])  # [spin, k, band]
    return float(np.min(energies[conduction.spin, :, conduction.band] - energies[valence.spin, :, valence.band]))


def _identity_group(structure: Structure) -> Symmetry:
    """Return the symmetry group whose only operation is the identity."""
    atoms = np.arange(len(structure.kinds))
    # One operation: no rotation, no translation, no time reversal, and each atom taken to itself.
    return Symmetry(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.zeros(1, bool), atoms[None])
