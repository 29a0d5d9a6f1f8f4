"""Reading the <band_structure> of pw.x's XML, whose units depend on the version of pw.x."""

from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from qe_paoflow.crystal.run import Bands, Grid, Smearing, SpinMode, Tetrahedra
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.xml_fields import CURE, find_child, read_number, read_numbers, read_optional, read_word
from qe_paoflow.files.text import parse_number
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import notify
from qe_paoflow.support.units import HARTREE, RYDBERG

# pw.x's names of the smearings, and their numbers `ngauss`.
SMEARINGS = {
    **dict.fromkeys(("gaussian", "gauss"), 0),
    **dict.fromkeys(("mp", "m-p", "methfessel-paxton"), 1),
    **dict.fromkeys(("mv", "m-v", "cold", "marzari-vanderbilt"), -1),
    **dict.fromkeys(("fd", "f-d", "fermi-dirac"), -99),
}
NEVER_COMPUTED = 1e-100  # Hartree: pw.x leaves a level this close to zero if it has not computed it


def read_bands(section: Element, structure: Structure, spin: SpinMode, version: tuple[int, ...], path: Path) -> Bands:
    """Return the bands, with the Fermi levels as the file states them. `settle_fermi_level` then sets `reference`."""
    points = section.findall("ks_energies")
    if not points or len(points) != read_number(section, "nks"):
        raise ValueError("the number of k-points is not nks")
    count = len((find_child(points[0], "eigenvalues").text or "").split())
    if not count:
        raise ValueError("<eigenvalues> is empty")
    energies = _read_by_state(points, "eigenvalues", count, spin) * HARTREE
    occupations = _read_by_state(points, "occupations", count, spin)
    electrons = read_number(section, "nelec")
    if not 0 < electrons < 1e9 or np.abs(energies).max() > 1e7:
        raise ValueError("nelec or an eigenvalue is absurd")
    fermi_energy, spin_levels = _read_stated_levels(section, spin)
    cartesian = np.array([read_numbers(point, "k_point", 3) for point in points])  # in 2π/alat
    degauss_unit = RYDBERG if version < (6, 5) else HARTREE
    return Bands(
        kpoints=cartesian @ structure.cell.T / structure.alat,
        weights=_read_weights(points, spin),
        energies=energies,
        occupations=occupations,
        electrons=electrons,
        fermi_energy=fermi_energy,
        reference=np.nan,
        grid=_read_grid(section, path),
        integration=_read_integration(section, degauss_unit),
        spin_levels=spin_levels,
    )


def _read_by_state(points: list[Element], name: str, count: int, spin: SpinMode) -> Real:
    """Return [spin, k, band] from the `count` values of each k-point, which lists the up bands and then the down."""
    rows = np.array([read_numbers(point, name, count) for point in points])
    by_spin = rows.reshape(len(points), spin.channels, -1)
    return np.ascontiguousarray(by_spin.swapaxes(0, 1))


def _read_stated_levels(section: Element, spin: SpinMode) -> tuple[float | None, tuple[float, ...] | None]:
    """Return the one Fermi level and the two of a run with a fixed moment, in eV. What the file lacks is None."""
    fermi_energy = read_optional(section, "fermi_energy")
    if section.find("two_fermi_energies") is not None and spin.channels == 2:
        both = read_numbers(section, "two_fermi_energies", 2) * HARTREE
        return None, tuple(both.tolist())
    if fermi_energy is None or abs(fermi_energy) < NEVER_COMPUTED:
        return None, None
    return fermi_energy * HARTREE, None


def _read_weights(points: list[Element], spin: SpinMode) -> Real:
    """Return the k-points' weights, which add up to 2 without spin, and otherwise to 1."""
    weights = np.array([parse_number(find_child(point, "k_point").attrib["weight"]) for point in points])
    total = weights.sum()
    if not total > 1e-6 or weights.min() < 0:
        raise ValueError("the k-points' weights are negative or all zero")
    if abs(total / spin.degeneracy - 1) < 1e-6:
        return weights
    notify(
        f"The k-points' weights add up to {total:.6g}, where pw.x's add up to {spin.degeneracy}, as after open_grid.x",
        "They were rescaled, so that the charges and the DOS count every electron. projwfc.x does not do this",
    )
    return weights * (spin.degeneracy / total)


def _read_integration(section: Element, degauss_unit: float) -> Smearing | Tetrahedra | None:
    """Return how pw.x summed over the zone, or None for fixed occupations. The unit of degauss is given in eV."""
    kind = read_word(section, "occupations_kind", "fixed")
    if kind.startswith("tetrahedra"):
        return Tetrahedra(optimised=kind.endswith("opt"), fixed_diagonal=kind == "tetrahedra")
    if kind != "smearing":
        return None
    width = parse_number(find_child(section, "smearing").attrib["degauss"]) * degauss_unit
    if not 1e-12 < width < 1e5:
        raise ValueError("degauss is absurd")
    return Smearing(SMEARINGS[read_word(section, "smearing", "")], width)


def _read_grid(section: Element, path: Path) -> Grid | None:
    """Return the grid of K_POINTS automatic, or None if the k-points were listed."""
    node = section.find("starting_k_points/monkhorst_pack")
    if node is None:
        return None
    shape = tuple(int(node.attrib[f"nk{axis}"]) for axis in (1, 2, 3))
    if min(shape) < 1:
        return None
    limits.require_at_most(prod(shape), limits.GRID_POINTS, "grid points", path, CURE)
    offset = tuple(int(node.attrib[f"k{axis}"]) % 2 / 2 for axis in (1, 2, 3))  # a shift of 1 is half a step
    return Grid(shape, offset)
