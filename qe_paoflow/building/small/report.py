"""The tables of a small model's report: its local axes, its on-site energies and its hoppings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.neighbour_shells import hopping_table
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.units import BOHR

MOST_ROWS = 60  # of one table
PRINTED = 5e-5  # eV: a smaller number would be printed as 0


def axes_report(frames: Mapping[int, Real], structure: Structure, use: str) -> str:
    """Return the table of local axes, from each atom's frame [3, 3]. `use` says what they are the axes of."""
    rows = []
    for atom, frame in sorted(frames.items()):
        row = f"{atom + 1:5d} {structure.label(atom):<4}"
        for name, axis in zip("xyz", frame, strict=True):
            row += f"  {name} = ({', '.join(_number(x, 7) for x in axis)})"
        rows.append(row)
    return _table([f"Local axes of {use}, cartesian:"], rows) if rows else ""


def hopping_report(model: Model) -> str:
    """Return the table of on-site energies and occupations, and that of the hoppings by neighbour shell."""
    names = [_orbital_name(orbital) for orbital in model.orbitals]
    width = max(len(name) for name in [*names, "orbital"])
    spins = (" up", " down") if model.spin.channels == 2 else ("",)
    return _onsite_table(model, names, width, spins) + _hopping_table(model, names, width, spins)


def _onsite_table(model: Model, names: Sequence[str], width: int, spins: Sequence[str]) -> str:
    """Return the table of on-site energies and occupations.

    The orbitals' `names` take `width` characters. `spins` has the suffix of each spin channel's titles, such as " up".
    """
    energies = _onsite_energies(model)
    columns = {}
    for channel, spin in enumerate(spins):
        columns[f"E{spin} (eV)"] = energies[channel]
    for channel, spin in enumerate(spins):
        columns[f"E{spin} - E_F"] = energies[channel] - model.fermi_levels[channel]
    if model.occupations is not None:
        for channel, spin in enumerate(spins):
            columns[f"occupation{spin}"] = model.occupations[channel]

    head = f"index  {'orbital':<{width}}" + "".join(f"{title:>17}" for title in columns)
    rows = []
    for index, name in enumerate(names):
        rows.append(f"{index + 1:5d}  {name:<{width}}" + "".join(_number(c[index], 17) for c in columns.values()))
    return _table(["On-site energies:", head], rows)


def _hopping_table(model: Model, names: Sequence[str], width: int, spins: Sequence[str]) -> str:
    """Return the table of hoppings. It has columns for their imaginary parts only if there are any.

    The orbitals' `names` take `width` characters. `spins` has the suffix of each spin channel's titles, such as " up".
    """
    hoppings = hopping_table(model)
    is_complex = any(abs(value.imag) >= PRINTED for hopping in hoppings for value in hopping.values)
    head = f"shell   d (A)  {'from':<{width}}  {'to':<{width}}  {'R':^11} count"
    for spin in spins:
        head += f"t{spin} (eV)".rjust(15)
        if is_complex:
            head += f"Im t{spin} (eV)".rjust(15)

    rows = []
    for hopping in hoppings:
        pair = f"{names[hopping.first]:<{width}}  {names[hopping.second]:<{width}}"
        cell = " ".join(f"{n:3d}" for n in hopping.cell)
        row = f"{hopping.shell:5d}{hopping.distance * BOHR:8.3f}  {pair}  {cell}{hopping.count:6d}"
        for value in hopping.values:
            row += _number(value.real, 15)
            if is_complex:
                row += _number(value.imag, 15)
        rows.append(row)
    return _table(["Hoppings t = <from, cell 0|H|to, cell R> from 1 meV, one for each size:", head], rows)


def small_model_record(model: Model) -> dict[str, Any]:
    """Return the numbers of `hopping_report`, for --json. Energies are lists with one entry for each spin channel."""
    names = [_orbital_name(orbital) for orbital in model.orbitals]
    energies = _onsite_energies(model)
    onsite = [
        {
            "orbital": name,
            "energy_eV": energies[:, index],
            "electrons": None if model.occupations is None else model.occupations[:, index],
        }
        for index, name in enumerate(names)
    ]
    hoppings = [
        {
            "shell": hopping.shell,
            "distance_A": hopping.distance * BOHR,
            "from": names[hopping.first],
            "to": names[hopping.second],
            "cell": hopping.cell,
            "count": hopping.count,
            "real_eV": [value.real for value in hopping.values],
            "imaginary_eV": [value.imag for value in hopping.values],
        }
        for hopping in hopping_table(model)
    ]
    return {"onsite": onsite, "hoppings": hoppings}


def _onsite_energies(model: Model) -> Real:
    """Return the diagonal of H(R = 0) as [spin, orbital], in eV."""
    hoppings = model.hoppings
    home_cell = np.flatnonzero(~hoppings.vectors.any(axis=1))[0]
    return np.diagonal(hoppings.terms[:, home_cell], axis1=1, axis2=2).real


def _orbital_name(orbital: Orbital) -> str:
    """Return an orbital's name in the tables, such as "V#2 dxy". A bond's name holds its two atoms already."""
    if orbital.kind == "bond":
        return f"{orbital.shell} {orbital.name}"
    return f"{orbital.species}#{orbital.atom + 1} {orbital.name}"


def _number(value: float, width: int) -> str:
    """Return a number with four decimals. Adding 0.0 turns -0.0 into 0.0."""
    return f"{round(value, 4) + 0.0:{width}.4f}"


def _table(head: Sequence[str], rows: Sequence[str]) -> str:
    """Return an indented table after a blank line. A long one is cut short, and says so."""
    lines = ["", *head, *rows[:MOST_ROWS]]
    if len(rows) > MOST_ROWS:
        lines.append(f"... and {len(rows) - MOST_ROWS} more")
    return "".join(f"     {line}".rstrip() + "\n" for line in lines)
