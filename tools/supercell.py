#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Turn a run on an n1 x n2 x n3 grid into the gamma-only save folder of the supercell, which is the same calculation.

This gives large cells for tests and benchmarks without a pw.x run of that size. The run must be norm-conserving and
without spin, on an unshifted grid with nosym. The supercell claims no symmetry, as a relaxed one would have none.
"""

import argparse
import shutil
import struct
from math import prod
from pathlib import Path

import numpy as np

from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.support.units import HARTREE

# Miller indices [3, G] on the supercell's half sphere, energies [state], and coefficients [state, G]
States = tuple[np.ndarray, np.ndarray, np.ndarray]


def real_states(save: SaveFolder, k: int, shape: np.ndarray) -> States:
    """The real combinations of the states at k and -k."""
    point, energies = save.run.bands.kpoints[k], save.run.bands.energies[0, k]
    with open_wavefunctions(save, 0, k) as waves:
        psi, miller = waves.read(0, waves.miller.shape[1]), np.rint((waves.miller.T + point) * shape).astype(int).T
    side = np.sign(np.array([4, 2, 1]) @ np.sign(miller))
    half, place = np.unique(miller * np.where(side < 0, -1, 1), axis=1, return_inverse=True)
    plus, minus = np.zeros((2, len(psi), half.shape[1]), complex)
    plus[:, place.ravel()[side >= 0]], minus[:, place.ravel()[side <= 0]] = psi[:, side >= 0], psi[:, side <= 0].conj()
    parts = np.vstack([plus + minus, (plus - minus) / 1j]) / 2  # of Re ψ and Im ψ
    if half.shape[1] == miller.shape[1]:
        return half, np.tile(energies, 2), np.sqrt(2) * parts
    # Where -k is k these parts are twice too many, and Σ (top - E) |part⟩⟨part| has the states as its eigenvectors.
    top, metric = energies.max() + 1, np.where(half.any(axis=0), np.sqrt(2), 1)
    weighted = np.ascontiguousarray(parts * metric * np.sqrt(top - np.tile(energies, 2))[:, None])
    _, singular, vectors = np.linalg.svd(weighted.view(float), full_matrices=False)
    return half, top - singular[: len(psi)] ** 2, np.ascontiguousarray(vectors[: len(psi)]).view(complex) / metric


def record(data: bytes) -> bytes:
    return struct.pack("<i", len(data)) + data + struct.pack("<i", len(data))


def numbers(values: np.ndarray) -> str:
    return " ".join(f"{value:.15e}" for value in values)


def xml(save: SaveFolder, shape: np.ndarray, energies: np.ndarray, plane_waves: int) -> str:
    structure, waves, electrons = save.run.structure, save.plane_waves, save.run.bands.electrons * prod(shape)
    cells, filled = np.indices(shape).reshape(3, -1).T @ structure.cell, round(electrons / 2)
    species = "".join(
        f'<species name="{label}"><pseudo_file>{Path(pseudo.name).name}</pseudo_file></species>'
        for label, pseudo in zip(structure.species, save.pseudopotentials, strict=True)
    )
    atoms = [
        f'<atom name="{structure.label(atom)}">{numbers(cell + position)}</atom>\n'
        for cell in cells
        for atom, position in enumerate(structure.positions)
    ]
    cell = "".join(f"<a{i}>{numbers(a)}</a{i}>" for i, a in enumerate(structure.cell * shape[:, None], 1))
    fft = " ".join(f'nr{i}="{n}"' for i, n in enumerate(shape * waves.fft_shape, 1))
    return f"""<espresso><general_info><creator NAME="PWSCF" VERSION="{save.version}"/></general_info><output>
<atomic_species>{species}</atomic_species>
<atomic_structure nat="{len(atoms)}" alat="{structure.alat * shape[0]}">
<atomic_positions>{"".join(atoms)}</atomic_positions><cell>{cell}</cell></atomic_structure>
<basis_set><gamma_only>true</gamma_only><fft_grid {fft}/>
<ecutwfc>{waves.wave_cutoff / 2}</ecutwfc><ecutrho>{waves.density_cutoff / 2}</ecutrho></basis_set>
<band_structure><nbnd>{len(energies)}</nbnd><nelec>{electrons}</nelec><nks>1</nks>
<ks_energies><k_point weight="2">0 0 0</k_point><npw>{plane_waves}</npw>
<eigenvalues>{numbers(energies / HARTREE)}</eigenvalues>
<occupations>{numbers(np.arange(len(energies)) < filled)}</occupations></ks_energies></band_structure>
</output><status>0</status></espresso>
"""


def write_supercell(source: Path, target: Path, bands: int | None = None) -> None:
    """Write the save folder `target`, with the lowest `bands` states, or all below the lowest top band of the run."""
    save = read_save_folder(source)
    run = save.run
    if run.bands.grid is None or any(run.bands.grid.offset) or run.spin.degeneracy != 2:
        raise SystemExit(f"{source} needs an unshifted automatic grid and no spin")
    if run.bands.integration is not None or any(p.augmentation is not None for p in save.pseudopotentials):
        raise SystemExit(f"{source} needs fixed occupations and norm-conserving pseudopotentials")
    shape = np.array(run.bands.grid.shape)
    points = np.rint(run.bands.kpoints * shape).astype(int)
    pairs = {min(tuple(n % shape), tuple(-n % shape)): k for k, n in enumerate(points)}
    parts = [real_states(save, k, shape) for k in pairs.values()]
    if sum(len(energies) for _, energies, _ in parts) != prod(shape) * run.bands.count:
        raise SystemExit(f"{source} lacks some points of its grid: run pw.x with nosym=.true.")
    miller, starts = np.hstack([part[0] for part in parts]), np.cumsum([0] + [part[0].shape[1] for part in parts])
    reciprocal = run.structure.reciprocal / shape[:, None]
    order = np.argsort(np.linalg.norm(miller.T @ reciprocal, axis=1), kind="stable")
    states = sorted((e, p, n) for p, part in enumerate(parts) for n, e in enumerate(part[1]))
    states = [state for state in states if state[0] < run.bands.energies[..., -1].min() - 0.01]
    if bands is not None and bands > len(states):
        raise SystemExit(f"{source} has the bands for only {len(states)} states")
    states = states[:bands]

    target.mkdir(parents=True, exist_ok=True)
    for pseudo in save.pseudopotentials:
        shutil.copyfile(pseudo.name, target / Path(pseudo.name).name)
    with (target / "wfc1.dat").open("wb") as file:
        file.write(record(struct.pack("<i3diid", 1, 0, 0, 0, 1, 1, 1)))
        file.write(record(struct.pack("<4i", len(order), len(order), 1, len(states))))
        file.write(record(reciprocal.astype("<f8").tobytes()) + record(miller.T[order].astype("<i4").tobytes()))
        for _, p, n in states:
            row = np.zeros(len(order), "<c16")
            row[starts[p] : starts[p + 1]] = parts[p][2][n]
            file.write(record(row[order].tobytes()))
    (target / "data-file-schema.xml").write_text(xml(save, shape, np.array([s[0] for s in states]), len(order)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", type=Path, help="the save folder of the run on a grid")
    parser.add_argument("target", type=Path, help="the save folder to write")
    parser.add_argument("--bands", type=int)
    options = parser.parse_args()
    write_supercell(options.source, options.target, options.bands)


if __name__ == "__main__":
    main()
