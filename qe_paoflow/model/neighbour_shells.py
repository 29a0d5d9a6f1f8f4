"""A model's on-site energies and hoppings, by neighbour shell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import require_integer, require_number, require_type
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
    distance : float
        Between the two orbitals' sites, in bohr.
    first, second : int
        Indices into the model's orbitals.
    cell : tuple of 3 ints
    values : tuple of complex
        For each spin channel, in eV. Others of the same size may have another sign or phase.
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


def hopping_table(model: Model, shells: int = 6, smallest: float = 1e-3) -> list[Hopping]:
    """The distinct hoppings, nearest and largest first. On-site energies are the diagonal of H(0), and not listed.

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
    """
    require_type("model", model, Model)
    require_integer("shells", shells, "Give a count of neighbour shells", 0)
    require_number("smallest", smallest, "Give a positive energy in eV", 0)
    series, sites, orbitals = model.hoppings, model.sites, model.orbitals
    apart = (series.vectors @ model.structure.cell)[:, None, None] + sites - sites[:, None]
    distances, sizes = np.linalg.norm(apart, axis=3), np.abs(series.terms).max(axis=0)
    rising = np.unique(np.append(distances[sizes > 0], 0).round(6))
    starts = rising[np.diff(rising, prepend=-np.inf) > SAME_SHELL]
    shell = np.searchsorted(starts, distances + 1e-5) - 1
    sizes[~series.vectors.any(axis=1)] *= 1 - np.eye(len(sites))
    r, i, j = np.nonzero((sizes >= smallest) & (shell <= shells))
    vectors, table = series.vectors[r], list[Hopping]()
    for n in np.lexsort((*-vectors.T[::-1], j, i, -sizes[r, i, j].round(4), shell[r, i, j])).tolist():
        at = int(r[n]), int(i[n]), int(j[n])
        values = tuple(complex(terms[at]) for terms in series.terms)
        new = Hopping(int(shell[at]), float(distances[at]), *at[1:], tuple(vectors[n].tolist()), values, 1)
        twin = next((k for k in range(len(table))[::-1] if equivalent(table[k], new, orbitals)), None)
        if twin is None:
            table.append(new)
        else:
            table[twin] = replace(table[twin], count=table[twin].count + 1)
    return table


def equivalent(a: Hopping, b: Hopping, orbitals: Sequence[Orbital]) -> bool:
    if a.shell != b.shell or any(abs(abs(x) - abs(y)) > SAME_SIZE for x, y in zip(a.values, b.values, strict=True)):
        return False
    kinds = [sorted((orbitals[i].species, orbitals[i].kind) for i in (h.first, h.second)) for h in (a, b)]
    return kinds[0] == kinds[1]
