"""What can be told of a save folder without projecting it."""

import os
from itertools import product

from qe_paoflow.building.advice import HEADROOM, bands_to_reach, fine_grid, rerun
from qe_paoflow.crystal.kgrid import find_grid, full_group, is_symmetric
from qe_paoflow.crystal.run import Grid, Tetrahedra
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import locate_xml
from qe_paoflow.espresso.schema import validate
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.job.inspection_report import Inspection
from qe_paoflow.model.window import band_edge
from qe_paoflow.projection.brackets import BLOCK_BYTES, SHORTEST_BLOCK
from qe_paoflow.projection.choose_basis import projector_total, projwfc_basis

INTERPRETER_BYTES = 50e6  # Python with NumPy


def expected_memory(save: SaveFolder, orbitals: int) -> float:
    """Bytes at the peak of the main job: one k-point's sums and block of plane waves, and all the results."""
    run, augmented = save.run, any(pseudo.augmentation is not None for pseudo in save.pseudopotentials)
    projectors, waves = projector_total(save) * augmented, run.bands.count * run.spin.components
    item = 8 if save.plane_waves.gamma_only else 16
    block = max(2 * 16 * SHORTEST_BLOCK * (orbitals + projectors + waves), 2 * BLOCK_BYTES)
    sums = 2.5 * item * (orbitals + projectors) * (orbitals + waves) + 3 * item * orbitals**2
    return INTERPRETER_BYTES + block + sums + (item + 16) * orbitals * run.bands.energies.size


def suggestions(save: SaveFolder, grid: Grid | None) -> list[str]:
    run, bands, lines = save.run, save.run.bands, []
    if not os.access(save.path, os.W_OK):
        lines.append("The folder is read-only, so atomic_proj.xml will go beside the PDOS files.")
    if isinstance(bands.integration, Tetrahedra) and (grid is None or grid.size == 1):
        lines.append("Tetrahedra need a grid of k-points. Set degauss in &PROJWFC.")
    if grid is None:
        lines.append("A band path gives fat bands and H(k). For a PDOS or H(R), use a run on a uniform grid.")
    elif (finer := fine_grid(run, grid.shape)) != grid.shape:
        lines.append(f"For a model good to a few meV, {rerun(run)} with K_POINTS {' '.join(map(str, finer))} 0 0 0.")
    if grid is not None and not is_symmetric(grid, full_group(run)):
        lines.append("The grid lacks some of the crystal's symmetry, and so will a model between its points.")
    level = band_edge(bands) + 2 + HEADROOM * (grid is not None and grid.size > 1)
    if bands.reach < level:
        lines.append(f"For the best model up to 2 eV above the band edge, use nbnd={bands_to_reach(run, level)}.")
    return lines


def inspect_folder(save: SaveFolder) -> Inspection:
    basis, mapping = projwfc_basis(save, None), find_grid(save.run)
    grid = mapping.grid if mapping else None
    files = {path.name: path.stat().st_size for path in sorted(save.path.iterdir()) if path.is_file()}
    memory = expected_memory(save, basis.size)
    return Inspection(save, validate(locate_xml(save.path)), basis, grid, files, memory, suggestions(save, grid))


def check_wavefunctions(save: SaveFolder) -> None:
    """Open each file, which checks its header, size and plane waves. The coefficients are not read."""
    for spin, k in product(*map(range, save.run.bands.energies.shape[:2])):
        with open_wavefunctions(save, spin, k):
            pass
