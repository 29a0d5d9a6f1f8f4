"""Our objects as those of ASE and pymatgen, in Å and eV."""

from typing import Any

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.extras import optional_package
from qe_paoflow.support.units import BOHR

SAME_POINT = 1e-4  # pymatgen gives a label to every k-point whose crystal coordinates are this near to the label's
ABOVE_VALENCE_TOP = 1e-3  # eV: pymatgen takes a band that ends at the Fermi level itself for one that crosses it


def to_ase(source: Model | Projections) -> Any:
    """Return the structure as ASE's atoms. This needs the extra `ase`.

    Parameters
    ----------
    source : Model or Projections

    Returns
    -------
    ase.Atoms
        In Å. Its tags count pw.x's species from 1, so that Fe1 and Fe2 stay apart.
    """
    structure = _structure_of(source)
    return optional_package("ase", "ase", "to_ase").Atoms(
        [structure.elements[kind] for kind in structure.kinds],
        positions=structure.positions_angstrom,
        cell=structure.cell_angstrom,
        pbc=True,
        tags=structure.kinds + 1,
    )


def to_pymatgen(item: Model | Projections | BandStructure | Dos, source: Model | Projections | None = None) -> Any:
    """Return a structure, bands or a DOS as pymatgen's object. This needs the extra `pymatgen`.

    Parameters
    ----------
    item : Model, Projections, BandStructure or Dos
    source : Model or Projections
        For a DOS: what `dense_dos` or `projected_dos` made it from.

    Returns
    -------
    Structure, BandStructureSymmLine or CompleteDos
        In Å, and eV on pw.x's scale. Bands stop at the last that enters the range in which they hold, and a second
        point with the same name gets a prime. A DOS sums the shells of equal l, and with spin-orbit projections also
        their states.
    """
    require_type("item", item, Model, Projections, BandStructure, Dos)
    if isinstance(item, BandStructure):
        return _pymatgen_bands(item)
    if isinstance(item, Dos):
        return _pymatgen_dos(item, source)
    return _pymatgen_structure(_structure_of(item))


def _structure_of(source: Model | Projections) -> Structure:
    """Return the crystal of a model or of projections, and refuse anything else."""
    require_type("source", source, Model, Projections)
    return source.structure if isinstance(source, Model) else source.run.structure


def _pymatgen(module: str) -> Any:
    """Return one of pymatgen's modules, or say how to install it."""
    return optional_package(f"pymatgen.{module}", "pymatgen", "to_pymatgen")


def _by_spin(values: Real) -> dict[Any, Real]:
    """Return values [spin, ...] as pymatgen's dictionary, in which a single channel counts as spin up."""
    spin = _pymatgen("electronic_structure.core").Spin
    return dict(zip((spin.up, spin.down), values, strict=False))


def _pymatgen_structure(structure: Structure) -> Any:
    """Return pymatgen's Structure, whose sites have pw.x's species as their labels."""
    symbols = [structure.elements[kind] for kind in structure.kinds]
    labels = [structure.species[kind] for kind in structure.kinds]
    return _pymatgen("core").Structure(structure.cell_angstrom, symbols, structure.fractional, labels=labels)


def _pymatgen_bands(bands: BandStructure) -> Any:
    """Return pymatgen's BandStructureSymmLine, with one branch for each straight piece of the path."""
    if bands.spectral_weights is not None:
        raise InputError("item", "pymatgen has no place for the weights of unfolded bands", "Use write_bands")
    structure = _pymatgen_structure(bands.structure)
    # pymatgen starts a branch where two labelled points follow each other. At a break in the path they do already,
    # and any other corner within the path must stand twice.
    corners = bands.path.corners
    count = len(bands.kpoints)
    inner_corners = [n for n in corners if 0 < n < count - 1 and n - 1 not in corners and n + 1 not in corners]
    points = np.sort([*range(count), *inner_corners])
    # Only bands that enter the energy range in which the model is valid are passed on.
    is_valid_band = bands.energies.min(axis=(0, 1)) < bands.validity.highest
    result = _pymatgen("electronic_structure.bandstructure").BandStructureSymmLine(
        bands.kpoints[points],
        _by_spin(bands.energies[:, points][..., is_valid_band].swapaxes(1, 2)),
        structure.lattice.reciprocal_lattice,
        bands.fermi_energy + ABOVE_VALENCE_TOP,
        _corner_labels(bands),
        structure=structure,
    )
    # It gives no length to any step between two labelled points, even if that is no break.
    result.distance = (bands.distances[points] / BOHR).tolist()
    return result


def _corner_labels(bands: BandStructure) -> dict[str, Real]:
    """Return the crystal coordinates of the path's corners by name.

    pymatgen finds the corners by their coordinates, and has one point for each name. So every distinct corner needs
    a name of its own.
    """
    labels: dict[str, Real] = {}
    named_first = sorted(bands.path.corners.items(), key=lambda corner: not corner[1])
    for index, label in named_first:
        k = bands.kpoints[index]
        if any(np.linalg.norm(k - other) < SAME_POINT for other in labels.values()):
            continue
        is_gamma = label in ("GAMMA", "Γ") or (label == "G" and np.allclose(k, k.round()))
        name = "\\Gamma" if is_gamma else label or f"k{index}"
        while name in labels:
            name += "'"
        labels[name] = k
    return labels


def _pymatgen_dos(dos: Dos, source: Any) -> Any:
    """Return pymatgen's CompleteDos of a DOS that was made from `source`."""
    structure = _pymatgen_structure(_structure_of(source))
    orbitals, fermi_energy = _basis_of_dos(dos, source)
    core = _pymatgen("electronic_structure.core")
    curves: dict[int, dict[Any, Real]] = {}
    for index, orbital in enumerate(orbitals):
        if any(orbital.offset) or orbital.kind != LETTERS[orbital.l]:
            continue  # pymatgen has no name for a hybrid, or for an orbital between the atoms
        if orbital.m is None:
            name = core.OrbitalType(orbital.l)
        else:
            # pymatgen numbers the harmonics l² + l + m with m from -l to l, and our order of m is 0, 1, -1, 2, -2, ...
            signed_m = (orbital.m + 1) // 2 if orbital.m % 2 else -(orbital.m // 2)
            name = core.Orbital(orbital.l**2 + orbital.l + signed_m)
        of_atom = curves.setdefault(orbital.atom, {})
        of_atom[name] = of_atom.get(name, 0) + dos.projected[:, 0, index]

    module = _pymatgen("electronic_structure.dos")
    total = module.Dos(fermi_energy, dos.energies, _by_spin(dos.total[:, 0]))
    by_site = {
        structure[atom]: {name: _by_spin(curve) for name, curve in of_atom.items()} for atom, of_atom in curves.items()
    }
    return module.CompleteDos(structure, total, by_site)


def _basis_of_dos(dos: Dos, source: Model | Projections) -> tuple[tuple[Orbital, ...], float]:
    """Return the orbitals and the Fermi level of the model or projections `source`, from which a DOS was made.

    A model has two sets: those of its accurate interpolation, which is tried first, and those of its plain H(R). The
    one with as many orbitals as the DOS is taken.
    """
    if isinstance(source, Model):
        choices = [(bands.orbitals, bands.edges.fermi_energy) for bands in (source.interpolator, source.plain)]
    else:
        choices = [(source.orbitals, source.fermi_energy)]
    for orbitals, fermi_energy in choices:
        if len(orbitals) == dos.projected.shape[2]:
            return orbitals, fermi_energy
    raise InputError("source", "its orbitals are not those of the DOS", "Give the DOS's source, and no `select`")
