"""Our objects as those of ASE and pymatgen, in Å and eV."""

from typing import Any

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.extras import optional_package
from qe_paoflow.support.units import BOHR

# pymatgen's names, in our order of m.
HARMONICS = ("s", "pz px py", "dz2 dxz dyz dx2 dxy", "f0 f1 f_1 f2 f_2 f3 f_3")


def structure_of(source: Model | Projections) -> Structure:
    require_type("source", source, Model, Projections)
    return source.structure if isinstance(source, Model) else source.run.structure


def to_ase(source: Model | Projections) -> Any:
    """The structure as ASE's atoms. This needs the extra `ase`.

    Parameters
    ----------
    source : Model or Projections

    Returns
    -------
    ase.Atoms
        In Å. Its tags count pw.x's species from 1, so that Fe1 and Fe2 stay apart.
    """
    s, ase = structure_of(source), optional_package("ase", "ase", "to_ase")
    symbols = [s.elements[kind] for kind in s.kinds]
    return ase.Atoms(symbols, positions=s.positions * BOHR, cell=s.cell * BOHR, pbc=True, tags=s.kinds + 1)


def to_pymatgen(item: Model | Projections | BandStructure | Dos, source: Model | Projections | None = None) -> Any:
    """A structure, bands or a DOS as pymatgen's object. This needs the extra `pymatgen`.

    Parameters
    ----------
    item : Model, Projections, BandStructure or Dos
    source : Model or Projections
        For a DOS: what `dense_dos` or `projected_dos` made it from.

    Returns
    -------
    Structure, BandStructureSymmLine or CompleteDos
        In Å, and eV on pw.x's scale. Bands stop at the last that enters the range in which they hold. A DOS sums the
        shells of equal l, and with spin-orbit projections also their states.
    """
    require_type("item", item, Model, Projections, BandStructure, Dos)
    if isinstance(item, BandStructure):
        return pymatgen_bands(item)
    if isinstance(item, Dos):
        return pymatgen_dos(item, source)
    return pymatgen_structure(structure_of(item))


def pymatgen(module: str) -> Any:
    return optional_package(f"pymatgen.{module}", "pymatgen", "to_pymatgen")


def by_spin(values: Real) -> dict[Any, Real]:
    spin = pymatgen("electronic_structure.core").Spin
    return dict(zip((spin.up, spin.down), values, strict=False))


def pymatgen_structure(s: Structure) -> Any:
    symbols, labels = ([names[kind] for kind in s.kinds] for names in (s.elements, s.species))
    return pymatgen("core").Structure(s.cell * BOHR, symbols, s.fractional, labels=labels)


def pymatgen_bands(bands: BandStructure) -> Any:
    if bands.spectral_weights is not None:
        raise InputError("item", "pymatgen has no place for the weights of unfolded bands", "Use write_bands")
    structure, corners = pymatgen_structure(bands.structure), bands.path.corners
    labels = {
        "\\Gamma" if name in ("GAMMA", "G", "Γ") else name or f"k{i}": bands.kpoints[i] for i, name in corners.items()
    }
    # pymatgen ends a branch where two labelled points follow each other, so a corner within the path stands twice.
    inner = [i for i in corners if i - 1 not in corners and i + 1 not in corners and 0 < i < len(bands.kpoints) - 1]
    points = np.sort([*range(len(bands.kpoints)), *inner])
    held = bands.energies.min(axis=(0, 1)) < bands.validity.highest
    return pymatgen("electronic_structure.bandstructure").BandStructureSymmLine(
        bands.kpoints[points],
        by_spin(bands.energies[:, points][..., held].swapaxes(1, 2)),
        structure.lattice.reciprocal_lattice,
        # pymatgen takes a valence top at the Fermi level itself for a crossing.
        bands.fermi_energy + 1e-3,
        labels,
        structure=structure,
    )


def pymatgen_dos(dos: Dos, source: Any) -> Any:
    structure, core = pymatgen_structure(structure_of(source)), pymatgen("electronic_structure.core")
    bases = [source.orbitals, *([source.interpolator.orbitals] if isinstance(source, Model) else [])]
    if (orbitals := next((o for o in bases if len(o) == dos.projected.shape[2]), None)) is None:
        raise InputError("source", "its orbitals are not those of the DOS", "Give the DOS's source, and no `select`")
    sums: dict[int, dict[Any, Real]] = {}
    for index, o in enumerate(orbitals):
        if not any(o.offset) and o.kind == LETTERS[o.l]:
            name = core.OrbitalType(o.l) if o.m is None else core.Orbital[HARMONICS[o.l].split()[o.m]]
            site = sums.setdefault(o.atom, {})
            site[name] = site.get(name, 0) + dos.projected[:, 0, index]
    parts = {structure[atom]: {name: by_spin(curves) for name, curves in site.items()} for atom, site in sums.items()}
    module = pymatgen("electronic_structure.dos")
    return module.CompleteDos(structure, module.Dos(source.fermi_energy, dos.energies, by_spin(dos.total[:, 0])), parts)
