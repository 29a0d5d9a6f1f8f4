"""Write the tables that `qe-paoflow bonds` prints, from the numbers of `summarise_bonds`."""

import textwrap
from collections.abc import Iterator

from qe_paoflow.bonds.kinds import SYMBOLS
from qe_paoflow.bonds.results import Bonding, require_bonding
from qe_paoflow.bonds.tables import Row, summarise_bonds

MOST_AXES = 20  # atoms whose local axes are printed
CHARGE_TITLES = {
    "lowdin_net_charge_e": "Löwdin charge",
    "mulliken_net_charge_e": "Mulliken charge",
    "lowdin_moment_muB": "Löwdin moment",
}


def describe_bonds(bonding: Bonding) -> str:
    """Return the tables that the command prints: the kinds of bond, the charges and the band centres.

    Parameters
    ----------
    bonding : Bonding
    """
    require_bonding(bonding)
    summary = summarise_bonds(bonding)
    sections = (_basis_lines, _bond_lines, _charge_lines, _centre_lines, _empty_shell_lines)
    texts = ["\n".join(line.rstrip() for line in section(summary)) for section in sections]
    return "\n\n".join(filter(None, texts)) + "\n"


def _decimal(value: float | None) -> str:
    """Return a number with three decimals and no sign on zero, or a dash for None."""
    return "-" if value is None else f"{round(value, 3) + 0.0:.3f}"


def _basis_lines(summary: Row) -> Iterator[str]:
    """Yield the lines on the orbitals, the zero of energy and the local axes."""
    yield "Basis:    " + "; ".join(f"{species}: {names}" for species, names in summary["shells"].items())
    yield f"Spilling: {summary['spilling']:.2%}"
    zero = f"{summary['fermi_level_eV']:.4f} eV"
    yield f"Energies: from {zero}; the ceiling of H is {summary['ceiling_eV']:.2f} eV above it"
    for frame in summary["axes"][:MOST_AXES]:
        directions = "  ".join(f"{name}=" + " ".join(map(_decimal, frame[name])) for name in "xyz")
        yield f"Axes:     {frame['species']} #{frame['atom']}  {directions}"
    if len(summary["axes"]) > MOST_AXES:
        yield f"          and those of {len(summary['axes']) - MOST_AXES} more atoms"


def _bond_lines(summary: Row) -> Iterator[str]:
    """Yield the table of the kinds of bond, each followed by its parts."""
    if not summary["bonds"]:
        yield "No bonds."
        return
    yield "Pair         Length (Å)  Per cell  ICOHP (eV)  Bond order    ICOOP  Antibonding  E.g. atoms"
    for kind in summary["bonds"]:
        example = "-".join(map(str, kind["example_atoms"]))
        yield f"{kind['pair']:11}{_length(kind):>12}{kind['per_cell']:10g}{_indicator_columns(kind)}{example:>12}"
        for name, part in kind["by_symmetry"].items():
            yield f"  {SYMBOLS[name]:31}{_indicator_columns(part)}"
        if kind["by_symmetry"] and kind["by_shells"]:
            yield "  or by shells:"
        for name, part in kind["by_shells"].items():
            yield f"  {name:31}{_decimal(part['icohp_eV']):>12}{_decimal(part['icobi']):>12}"
    for note in summary["notes"]:
        yield f"Note: {note}."


def _length(kind: Row) -> str:
    """Return the length of a kind of bond, or the range of its lengths if they differ by 0.01 Å."""
    shortest, longest = kind["length_range_angstrom"]
    return f"{kind['length_angstrom']:.4f}" if longest - shortest < 0.01 else f"{shortest:.2f}-{longest:.2f}"


def _indicator_columns(row: Row) -> str:
    """Return the columns of ICOHP, the bond order, ICOOP and the antibonding share, for a bond or a part of one."""
    icohp, icobi, icoop = (_decimal(row[key]) for key in ("icohp_eV", "icobi", "icoop"))
    # The share of a part that vanishes by symmetry would be that of rounding noise.
    share = "-" if float(icohp) == float(icobi) == 0 else f"{row['antibonding_share']:.0%}"
    return f"{icohp:>12}{icobi:>12}{icoop:>9}{share:>13}"


def _atom_name(row: Row) -> str:
    """Return the name of a group of atoms, which is that of the first, such as "Pt #3"."""
    return f"{row['species']} #{row['atoms'][0]}"


def _charge_lines(summary: Row) -> Iterator[str]:
    """Yield the table of the atoms' net charges and moments."""
    keys = [key for key in CHARGE_TITLES if key in summary["charges"][0]]
    yield f"{'Atom':11}{'Per cell':>12}" + "".join(f"{CHARGE_TITLES[key]:>17}" for key in keys)
    for row in summary["charges"]:
        yield f"{_atom_name(row):11}{len(row['atoms']):12d}" + "".join(f"{_decimal(row[key]):>17}" for key in keys)
    yield "These are net charges: a cation is positive."


def _centre_lines(summary: Row) -> Iterator[str]:
    """Yield the table of band centres, if any were asked for."""
    rows = summary["centres"]
    if not rows:
        return
    labels = [f"{row['selection']} ({row['spin']})" if row["spin"] else row["selection"] for row in rows]
    width = max(len("Selection"), *map(len, labels)) + 2
    titles = ("Centre (eV)", "Width (eV)", "Electrons", "Filling", "In range")
    yield f"{'Selection':{width}}" + "".join(f"{title:>13}" for title in titles)
    for label, row in zip(labels, rows, strict=True):
        centre = "no states" if row["centre_eV"] is None else _decimal(row["centre_eV"])
        moments = f"{centre:>13}{_decimal(row['width_eV']):>13}"
        yield f"{label:{width}}{moments}{row['electrons']:13.3f}{row['filling']:13.1%}{row['share_in_range']:13.1%}"
    low, high = rows[0]["range_eV"]
    yield f"Centres and widths are of the states from {low:.2f} to {high:.2f} eV."


def _empty_shell_lines(summary: Row) -> Iterator[str]:
    """Yield the table of how the results change if the shells that the free atoms leave empty are dropped or added.

    The rows start with a bar, so that neither a reader nor a script takes them for the results themselves.
    """
    other = summary["empty_shells"]
    if other is None:
        return
    names = ", ".join(other["names"])
    if other["included"]:
        heading = f"The basis has shells that the free atom leaves empty: {names}. Without them"
    else:
        heading = f"The basis leaves out shells that are empty in the free atom: {names}. With them"
    heading += f" (shells '{other['shells']}') the spilling is {other['spilling']:.2%}, and the values change to:"
    yield from textwrap.wrap(heading, 100)

    if other["bonds"]:
        yield f"| {'Pair':11}{'Length (Å)':>10}{'ICOHP (eV)':>17}{'change':>9}{'Bond order':>17}{'change':>9}"
    for here, there in zip(summary["bonds"], other["bonds"], strict=True):
        yield f"| {here['pair']:11}{_length(here):>10}" + _changed_columns(here, there, ("icohp_eV", "icobi"))
    yield f"| {'Atom':11}{'Per cell':>10}{'Löwdin charge':>17}{'change':>9}{'Mulliken charge':>17}{'change':>9}"
    for here, there in zip(summary["charges"], other["charges"], strict=True):
        columns = _changed_columns(here, there, ("lowdin_net_charge_e", "mulliken_net_charge_e"))
        yield f"| {_atom_name(here):11}{len(here['atoms']):10d}{columns}"
    if any(row["icohp_eV"] is None for row in other["bonds"]):
        yield "The run has too few bands to give ICOHP in that basis."


def _changed_columns(chosen_row: Row, other_row: Row, keys: tuple[str, ...]) -> str:
    """Return two columns for each key: its value in the other basis, and the change from that in the chosen basis."""
    text = ""
    for key in keys:
        change = "-" if other_row[key] is None else f"{round(other_row[key] - chosen_row[key], 3) + 0.0:+.3f}"
        text += f"{_decimal(other_row[key]):>17}{change:>9}"
    return text
