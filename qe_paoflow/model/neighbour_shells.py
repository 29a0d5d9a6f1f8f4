"""A table of a model's hoppings, by shell of neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import require_integer, require_number, require_type
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR

SAME_SHELL = 2e-3 / BOHR  # distances that differ by less belong to one shell
SAME_SIZE = 2e-4  # eV


@dataclass(frozen=True)
class Hopping:
    """⟨first, cell 0|H|second, `cell`⟩, which stands for `count` elements of the same size and distance.

    Attributes
    ----------
    shell : int
        0 on one site, 1 for the nearest neighbours, and so on.
    distance, distance_angstrom : float
        Between the two orbitals' sites, in bohr and in Å.
    first, second : int
        Indices into the model's orbitals.
    first_name, second_name : str
        Such as "V #2 dxy", with the atoms counted from 1.
    cell : tuple of 3 ints
    values : tuple of complex
        For each spin channel, in eV. Others of the same size may have another sign or phase.
    magnitude : float
        The absolute value in eV, or the larger of the two channels'.
    count : int
        The elements that it stands for, each bond counted in both directions.
    """

    shell: int
    distance: float
    first: int
    second: int
    cell: tuple[int, ...]
    values: tuple[complex, ...]
    count: int
    distance_angstrom: float
    first_name: str
    second_name: str
    magnitude: float


def hopping_table(model: Model, shells: int = 6, smallest: float = 1e-3) -> list[Hopping]:
    """Return the distinct hoppings, nearest and largest first. On-site energies are the diagonal of H(0), and left out.

    Parameters
    ----------
    model : Model
    shells : int
        How many shells of neighbours to go through.
    smallest : float
        Hoppings below this many eV are left out.

    Returns
    -------
    list of Hopping
        ``pandas.DataFrame(table)`` has a row for each, and a column for each of its attributes.
    """
    require_type("model", model, Model)
    require_integer("shells", shells, "Give a count of neighbour shells", 0)
    require_number("smallest", smallest, "Give a positive energy in eV", 0)
    series = model.hoppings
    sites = model.sites
    names = [f"{orbital.species} #{orbital.atom + 1} {orbital.name}" for orbital in model.orbitals]

    # These three are [R, i, j].
    distances = np.linalg.norm((series.vectors @ model.structure.cell)[:, None, None] + sites - sites[:, None], axis=3)
    magnitudes = np.abs(series.terms).max(axis=0)
    shell_numbers = _number_shells(distances, distances[magnitudes > 0])

    is_onsite = series.is_home[:, None, None] & np.eye(len(sites), dtype=bool)
    hoppings = [
        Hopping(
            shell=int(shell_numbers[r, i, j]),
            distance=float(distances[r, i, j]),
            first=i,
            second=j,
            cell=tuple(series.vectors[r].tolist()),
            values=tuple(complex(value) for value in series.terms[:, r, i, j]),
            count=1,
            distance_angstrom=float(distances[r, i, j] * BOHR),
            first_name=names[i],
            second_name=names[j],
            magnitude=float(magnitudes[r, i, j]),
        )
        for r, i, j in np.argwhere((magnitudes >= smallest) & (shell_numbers <= shells) & ~is_onsite).tolist()
    ]
    hoppings.sort(key=lambda h: (h.shell, -round(h.magnitude, 4), h.first, h.second, [-n for n in h.cell]))
    return _merge_equivalent(hoppings, model.orbitals)


def _number_shells(distances: Real, occurring: Real) -> Integer:
    """Return the neighbour shell of each distance: 0 on site, 1 for the nearest neighbours, and so on.

    Only the distances in `occurring`, at which there are hoppings, count as shells.
    """
    rising = np.unique(np.append(occurring, 0).round(6))
    shell_starts = rising[np.diff(rising, prepend=-np.inf) > SAME_SHELL]
    return np.searchsorted(shell_starts, distances + 1e-5) - 1


def _merge_equivalent(hoppings: Sequence[Hopping], orbitals: Sequence[Orbital]) -> list[Hopping]:
    """Return the first of each set of equivalent hoppings, with the size of the set as its `count`.

    The hoppings must be sorted by neighbour shell, and then by falling magnitude.
    """
    table: list[Hopping] = []
    for hopping in hoppings:
        for place in _places_of_same_size(table, hopping):
            if _are_equivalent(table[place], hopping, orbitals):
                table[place] = replace(table[place], count=table[place].count + 1)
                break
        else:
            table.append(hopping)
    return table


def _places_of_same_size(table: Sequence[Hopping], hopping: Hopping) -> list[int]:
    """Return the indices of a sorted table's last entries that have the hopping's shell and about its magnitude."""

    def is_near(place: int) -> bool:
        """Return whether this entry has the hopping's shell and about its magnitude."""
        return table[place].shell == hopping.shell and table[place].magnitude - hopping.magnitude < 2 * SAME_SIZE

    return list(takewhile(is_near, reversed(range(len(table)))))


def _are_equivalent(a: Hopping, b: Hopping, orbitals: Sequence[Orbital]) -> bool:
    """Return whether two hoppings of one shell are equally large in each channel, and join like orbitals."""

    def kinds(hopping: Hopping) -> list[tuple[str, str]]:
        """Return the species and the kind of orbital at its two ends, in a fixed order."""
        return sorted((orbitals[index].species, orbitals[index].kind) for index in (hopping.first, hopping.second))

    same_size = all(abs(abs(x) - abs(y)) <= SAME_SIZE for x, y in zip(a.values, b.values, strict=True))
    return same_size and kinds(a) == kinds(b)
