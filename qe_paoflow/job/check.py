"""`qe-paoflow check`: what can be told of a save folder without projecting it."""

import io
import os
from dataclasses import replace
from itertools import product
from typing import TextIO

from qe_paoflow.assessment.assess import assess
from qe_paoflow.assessment.subject import Subject, subject_of
from qe_paoflow.building.roughness import measure_roughness
from qe_paoflow.crystal.kgrid import full_group, is_symmetric
from qe_paoflow.crystal.run import Grid, Tetrahedra
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import locate_xml, read_save_folder
from qe_paoflow.espresso.schema import validate
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.job.check_report import Inspection, describe_verdict, inspection_report
from qe_paoflow.job.run import require_log
from qe_paoflow.projection.brackets import BLOCK_BYTES, SHORTEST_BLOCK
from qe_paoflow.projection.choose_basis import projector_total, projwfc_basis
from qe_paoflow.support.arguments import FilePath, as_path

INTERPRETER_BYTES = 50e6  # Python with NumPy
COMPLEX_BYTES = 16


def check_folder(save_folder: FilePath, log: TextIO | None = None) -> str:
    """Look a save folder over, as ``qe-paoflow check`` does, and return the report.

    Parameters
    ----------
    save_folder
        Such as "out/si.save".
    log
        An open text file that gets the report as it is made, and so also if a wavefunction file then proves faulty.

    Returns
    -------
    str
        The report: the version of pw.x, files, orbitals, k-points, bands, memory and advice.

    Raises
    ------
    InputError
        For the first fault that would stop a job.
    """
    require_log(log)
    inspection = inspect_folder(save_folder, log or io.StringIO())
    return inspection_report(inspection) + describe_verdict(inspection.save)


def inspect_folder(save_folder: FilePath, log: TextIO) -> Inspection:
    """Return what a save folder holds, after writing its report to `log` and checking every wavefunction file."""
    save = read_save_folder(as_path("save_folder", save_folder))
    basis = projwfc_basis(save, None)
    subject = with_roughness(subject_of(save, basis.size), save)
    inspection = Inspection(
        save=save,
        validation=validate(locate_xml(save.path)),
        basis=basis,
        grid=subject.grid,
        files={path.name: path.stat().st_size for path in sorted(save.path.iterdir()) if path.is_file()},
        memory=_estimate_memory(save, basis.size),
        notes=_notes(save, subject.grid),
        assessment=assess(subject),
    )
    log.write(inspection_report(inspection))
    _check_wavefunctions(save)
    log.write(describe_verdict(save))
    return inspection


def with_roughness(subject: Subject, save: SaveFolder) -> Subject:
    """Return `subject` (the facts of a run) with the roughness of its bands filled in.

    The bands are rough because they jump slightly wherever a plane wave crosses ecutwfc as k changes. This matters only
    for interpolation, so it is not measured for a band path (no grid) or a single k-point.
    """
    if subject.grid is None or subject.grid.size == 1:
        return subject
    facts = subject.facts
    # Measure the bands up to the top of the default `window`, or as far as pw.x computed them.
    top = min(facts.edge + ModelSettings.window, max(facts.reach, facts.fermi_level))
    return replace(subject, facts=replace(facts, roughness=measure_roughness(save, top, subject.grid.size) or 0.0))


def _estimate_memory(save: SaveFolder, orbitals: int) -> float:
    """Return the peak memory of the projection in bytes, for a basis of this many atomic orbitals.

    In memory at once are one block of plane waves, the overlap matrices of one k-point, and the projections of all
    k-points.
    """
    run = save.run
    is_augmented = any(pseudo.augmentation is not None for pseudo in save.pseudopotentials)
    projectors = projector_total(save) if is_augmented else 0  # the β functions of ultrasoft and PAW potentials
    states = run.bands.count * run.spin.components
    number_bytes = COMPLEX_BYTES // 2 if save.plane_waves.gamma_only else COMPLEX_BYTES  # real at Γ

    # A block is held twice: as it is read, and as it is multiplied.
    block = 2 * max(COMPLEX_BYTES * SHORTEST_BLOCK * (orbitals + projectors + states), BLOCK_BYTES)
    # The factors 2.5 and 3 count the temporary copies that NumPy and LAPACK make.
    overlaps = 2.5 * number_bytes * (orbitals + projectors) * (orbitals + states)
    orthonormalisation = 3 * number_bytes * orbitals**2
    # Each projection is kept with two real numbers (16 bytes): its weight, before and after symmetrisation.
    projections = (number_bytes + 16) * orbitals * run.bands.energies.size
    return INTERPRETER_BYTES + block + overlaps + orthonormalisation + projections


def _notes(save: SaveFolder, grid: Grid | None) -> list[str]:
    """Return the remarks on the folder and its k-points that `check` prints under "Notes".

    `grid` is the uniform grid that the run's k-points fill, or None if they fill none, as on a band path.
    """
    notes = []
    if not os.access(save.path, os.W_OK):
        notes.append("The folder is read-only, so atomic_proj.xml will go beside the PDOS files.")
    if isinstance(save.run.bands.integration, Tetrahedra) and (grid is None or grid.size == 1):
        notes.append("Tetrahedra need a grid of k-points. Set degauss in &PROJWFC.")
    if grid is None:
        notes.append("A band path gives fat bands and H(k). For a PDOS or H(R), use a run on a uniform grid.")
    elif not is_symmetric(Grid(grid.shape), full_group(save.run)):
        # Only the shape is tested. In fcc and hexagonal lattices the rotations also move a shifted grid off itself,
        # but that is harmless: the model is then built from all the rotated copies of the grid.
        notes.append("The grid lacks some of the crystal's symmetry, and so will a model between its points.")
    return notes


def _check_wavefunctions(save: SaveFolder) -> None:
    """Open each wavefunction file, which checks its header, size and plane waves. The coefficients are not read."""
    spins, kpoints, _ = save.run.bands.energies.shape
    for spin, k in product(range(spins), range(kpoints)):
        with open_wavefunctions(save, spin, k):
            pass
