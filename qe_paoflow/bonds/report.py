"""The tables that `qe-paoflow bonds` prints."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from qe_paoflow.bonds.results import Bonding
from qe_paoflow.bonds.summary import BondKind, bond_kinds

ROWS = 20  # of one table
SHELL_ROWS = 5  # for one kind of bond


def signed(value: float, decimals: int = 3) -> str:
    return f"{round(float(value), decimals) + 0.0:.{decimals}f}"


def basis_lines(bonding: Bonding) -> Iterator[str]:
    shells, quality = dict[str, dict[str, None]](), bonding.quality
    for orbital in bonding.populations.orbitals:
        shells.setdefault(orbital.species, {})[orbital.shell] = None
    yield "Basis:    " + "; ".join(f"{species}: {' '.join(names)}" for species, names in shells.items())
    yield f"Spilling: {max(quality.spilling, 0):.2%}"
    yield f"Energies: from {bonding.fermi_energy:.4f} eV; the ceiling of H is {quality.ceiling:.2f} eV above it"
    turned = [atom for atom, axes in enumerate(bonding.populations.axes) if not np.array_equal(axes, np.eye(3))]
    for atom in turned[:ROWS]:
        rows = zip("xyz", bonding.populations.axes[atom], strict=True)
        directions = "  ".join(f"{name}=" + " ".join(map(signed, row)) for name, row in rows)
        yield f"Axes:     {bonding.structure.label(atom)} #{atom + 1}  {directions}"
    if len(turned) > ROWS:
        yield f"          and those of {len(turned) - ROWS} more atoms"


def first_bond(kind: BondKind) -> str:
    bond = min(kind.bonds, key=lambda bond: (bond.first, bond.second))
    return f"{bond.first + 1}-{bond.second + 1}"


def bond_lines(bonding: Bonding) -> Iterator[str]:
    if not bonding.bonds:
        yield "No bonds."
        return
    titles = "Length (Å)", "Per cell", "ICOHP (eV)", "Bond order", "ICOOP", "Antibonding", "E.g. atoms"
    yield f"{'Pair':11}" + "".join(f"{title:>{max(len(title), 7) + 2}}" for title in titles)
    for kind in bond_kinds(bonding, ROWS):
        lengths = [bond.length for bond in kind.bonds]
        length = f"{np.mean(lengths):.4f}" if np.ptp(lengths) < 0.01 else f"{min(lengths):.2f}-{max(lengths):.2f}"
        icohp, icobi, icoop = (signed(kind.mean(name)) for name in ("icohp", "icobi", "icoop"))
        values = f"{length:>12}{kind.count:10g}{icohp:>12}{icobi:>12}{icoop:>9}"
        yield f"{kind.label:11}{values}{kind.antibonding(bonding.energies):13.0%}{first_bond(kind):>12}"
        for label, (cohp, cobi, _) in list(kind.by_shells(bonding).items())[:SHELL_ROWS]:
            yield f"  {label:31}{signed(cohp):>12}{signed(cobi):>12}"
    yield from (f"Note: {warning}." for warning in bonding.quality.warnings)


def charge_lines(bonding: Bonding) -> Iterator[str]:
    """Atoms of one species share a row if their numbers are alike, or if there would be too many rows."""
    populations, structure = bonding.populations, bonding.structure
    atoms, titles = [orbital.atom for orbital in populations.orbitals], ["Löwdin charge", "Mulliken charge"]
    columns = [bonding.lowdin_charges, bonding.mulliken_charges]
    if len(populations.mulliken) == 2:
        columns.append(np.bincount(atoms, np.subtract(*populations.lowdin.values)))
        titles.append("Löwdin moment")
    values = np.column_stack(columns)
    for tolerance in (0.002, 0.02, 0.1, np.inf):
        leaders = list[int]()
        for atom, kind in enumerate(structure.kinds):
            near = (structure.kinds == kind) & (np.abs(values - values[atom]).max(axis=1) < tolerance)
            leaders.append(next((leader for leader in dict.fromkeys(leaders) if near[leader]), atom))
        if len(set(leaders)) <= ROWS:
            break
    yield f"{'Atom':11}{'Per cell':>12}" + "".join(f"{title:>17}" for title in titles)
    for leader, count in Counter(leaders).items():
        means = "".join(f"{signed(value):>17}" for value in values[np.equal(leaders, leader)].mean(axis=0))
        yield f"{f'{structure.label(leader)} #{leader + 1}':11}{count:12d}{means}"


def centre_lines(bonding: Bonding) -> Iterator[str]:
    if not bonding.centres:
        return
    labels = [f"{centre.label} ({centre.spin})" if centre.spin else centre.label for centre in bonding.centres]
    width = max(9, *map(len, labels)) + 2
    titles = "Centre (eV)", "Width (eV)", "Electrons", "Filling", "In range"
    yield f"{'Selection':{width}}" + "".join(f"{title:>13}" for title in titles)
    for label, c in zip(labels, bonding.centres, strict=True):
        yield f"{label:{width}}{c.centre:13.3f}{c.width:13.3f}{c.electrons:13.3f}{c.filling:13.1%}{c.covered:13.1%}"
    yield "Centres and widths are of the states from {:.2f} to {:.2f} eV.".format(*bonding.centres[0].energy_range)


def bond_report(bonding: Bonding) -> str:
    parts = ("\n".join(lines(bonding)) for lines in (basis_lines, bond_lines, charge_lines, centre_lines))
    return "\n\n".join(filter(None, parts)) + "\n"
