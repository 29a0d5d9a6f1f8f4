"""What standard output says of a small model, and of local axes."""

from collections.abc import Mapping, Sequence

import numpy as np

from qe_paoflow.building.small.schemes import BandGroup, SoftWindow
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.neighbour_shells import hopping_table
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.units import BOHR

MOST_ROWS = 60  # of one table


def table(head: str, rows: Sequence[str]) -> str:
    rest = [f"... and {len(rows) - MOST_ROWS} more"] * (len(rows) > MOST_ROWS)
    return "".join(f"     {line}".rstrip() + "\n" for line in ("", *head.split("\n"), *rows[:MOST_ROWS], *rest))


def axes_report(frames: Mapping[int, Real], structure: Structure, use: str) -> str:
    """From frames [3, 3] by atom."""
    rows = [
        f"{atom + 1:5d} {structure.label(atom):<4}"
        + "".join(
            f"  {name} = ({', '.join(f'{x:7.4f}' for x in axis.round(4) + 0.0)})"
            for name, axis in zip("xyz", frame, strict=True)
        )
        for atom, frame in sorted(frames.items())
    ]
    return table(f"Local axes of {use}, cartesian:", rows) if rows else ""


def orbital_name(orbital: Orbital) -> str:
    if orbital.kind == "bond":
        return f"{orbital.shell} {orbital.name}"
    return f"{orbital.species}#{orbital.atom + 1} {orbital.name}"


def hopping_report(model: Model) -> str:
    """On-site energies and occupations, and then the hoppings by neighbour shell."""
    names, spins = [orbital_name(o) for o in model.orbitals], (" up", " down") if model.spin.channels == 2 else ("",)
    width, series = max(*map(len, names), 7), model.hoppings
    energies = np.einsum("sii->si", series.terms[:, ~series.vectors.any(axis=1)][:, 0]).real
    columns = {f"E{s} (eV)": e for s, e in zip(spins, energies, strict=True)}
    columns |= {f"E{s} - E_F": e - level for s, e, level in zip(spins, energies, model.fermi_levels, strict=True)}
    columns |= {
        f"occupation{s}": n for s, n in zip(spins, () if model.occupations is None else model.occupations, strict=False)
    }
    head = f"On-site energies:\nindex  {'orbital':<{width}}" + "".join(f"{name:>17}" for name in columns)
    rows = [
        f"{i + 1:5d}  {name:<{width}}" + "".join(f"{c[i]:17.4f}" for c in columns.values())
        for i, name in enumerate(names)
    ]

    hoppings = hopping_table(model)
    parts = ("real", "imag") if any(abs(value.imag) >= 5e-5 for h in hoppings for value in h.values) else ("real",)
    titles = [f"{'Im ' * (part == 'imag')}t{s} (eV)" for s in spins for part in parts]
    second = "Hoppings t = <from, cell 0|H|to, cell R> from 1 meV, one for each size:\n"
    second += f"shell   d (A)  {'from':<{width}}  {'to':<{width}}  {'R':^11} count" + "".join(
        f"{t:>15}" for t in titles
    )
    lines = [
        f"{h.shell:5d}{h.distance * BOHR:8.3f}  {names[h.first]:<{width}}  {names[h.second]:<{width}}  "
        + " ".join(f"{n:3d}" for n in h.cell)
        + f"{h.count:6d}"
        + "".join(f"{round(getattr(value, part), 4) + 0.0:15.4f}" for value in h.values for part in parts)
        for h in hoppings
    ]
    return table(head, rows) + table(second, lines)


def scheme_line(schemes: Sequence[BandGroup | SoftWindow], size: int, skipped: int) -> str:
    """`skipped` deep bands lie below those that the schemes count."""

    def described(scheme: BandGroup | SoftWindow) -> str:
        if isinstance(scheme, BandGroup):
            return f"the isolated bands {skipped + scheme.first + 1} to {skipped + scheme.first + size}"
        pinned = ", pinned near the Fermi level" * scheme.pinned
        return f"a window from {scheme.low:g} to {scheme.high:g} eV with softness {scheme.softness:g} eV{pinned}"

    return "small model of " + " for spin up, and for spin down of ".join(dict.fromkeys(map(described, schemes)))
