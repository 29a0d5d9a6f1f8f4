"""Give a bonding analysis as plain numbers: tables for pandas, and all that the command prints for --json.

Keys end in their unit. Atoms are counted from 1 here, as in pw.x's output and in a selection.
"""

from typing import Any

import numpy as np

from qe_paoflow.bonds.kinds import MOST_KINDS, BondKind, Part, antibonding_share, group_bonds
from qe_paoflow.bonds.results import BandCentre, Bonding, require_bonding
from qe_paoflow.support.arrays import Real

SHELL_PAIRS = 5  # that are listed for one kind of bond, before a row for the rest
# Atoms of one species share a row if their numbers differ by less than the first of these that leaves few rows.
ATOM_TOLERANCES = (0.002, 0.02, 0.1, np.inf)
Row = dict[str, Any]


def bond_table(bonding: Bonding) -> list[Row]:
    """Return one row for each bond, as a list of dictionaries that `pandas.DataFrame` takes as it is.

    Parameters
    ----------
    bonding : Bonding

    Returns
    -------
    list of dict
        The keys are `pair`, `first_atom` and `second_atom` (counted from 1), `cell`, `length_angstrom`, `length_bohr`,
        `icohp_eV`, `icobi` (the bond order), `icoop` and `antibonding_share`. A collinear run adds `icohp_up_eV` and
        `icohp_down_eV`, and `sigma_pi` adds `icohp_sigma_eV`, `icobi_sigma` and their like.
    """
    require_bonding(bonding)
    structure = bonding.structure
    rows = []
    for bond in bonding.bonds:
        kinds = sorted(structure.kinds[[bond.first, bond.second]])
        row = {
            "pair": "-".join(structure.species[kind] for kind in kinds),
            "first_atom": bond.first + 1,
            "second_atom": bond.second + 1,
            "cell": bond.cell,
            "length_angstrom": bond.length_angstrom,
            "length_bohr": bond.length_bohr,
            "icohp_eV": bond.icohp,
            "icobi": bond.icobi,
            "icoop": bond.icoop,
            "antibonding_share": antibonding_share(bond.total.cohp.curves, bonding.energies),
        }
        if len(bond.total.cohp.values) == 2:
            row["icohp_up_eV"], row["icohp_down_eV"] = bond.total.cohp.values.tolist()
        for name, part in (bond.by_symmetry or {}).items():
            row[f"icohp_{name}_eV"] = float(part.cohp.values.sum())
            row[f"icobi_{name}"] = float(part.cobi.values.sum())
        rows.append(row)
    return rows


def charge_table(bonding: Bonding) -> list[Row]:
    """Return one row for each atom, as a list of dictionaries that `pandas.DataFrame` takes as it is.

    Parameters
    ----------
    bonding : Bonding

    Returns
    -------
    list of dict
        The keys are `atom` (counted from 1), `species`, `valence_electrons`, `lowdin_electrons`, `mulliken_electrons`,
        `lowdin_net_charge_e` and `mulliken_net_charge_e`. A collinear run adds `lowdin_moment_muB`.
    """
    require_bonding(bonding)
    columns = {
        "valence_electrons": bonding.populations.valences,
        "lowdin_electrons": bonding.lowdin_electrons,
        "mulliken_electrons": bonding.mulliken_electrons,
        **_charge_columns(bonding),
    }
    return [
        {"atom": atom + 1, "species": bonding.structure.label(atom)}
        | {key: float(values[atom]) for key, values in columns.items()}
        for atom in range(len(bonding.structure.kinds))
    ]


def summarise_bonds(bonding: Bonding) -> Row:
    """Return all that `describe_bonds` prints, as numbers. Bonds and atoms that are alike share a row."""
    populations = bonding.populations
    shells: dict[str, list[str]] = {}
    for orbital in populations.orbitals:
        shells.setdefault(orbital.species, []).append(orbital.shell)
    kinds = group_bonds(bonding)
    atom_groups = _group_atoms(bonding)
    return {
        "shells": {species: " ".join(dict.fromkeys(names)) for species, names in shells.items()},
        "spilling": max(bonding.quality.spilling, 0.0),
        "fermi_level_eV": bonding.fermi_energy,
        "ceiling_eV": bonding.quality.ceiling,
        "axes": [
            {"atom": atom + 1, "species": bonding.structure.label(atom)} | dict(zip("xyz", frame.tolist(), strict=True))
            for atom, frame in enumerate(populations.axes)
            if not np.array_equal(frame, np.eye(3))
        ],
        "bonds": [_summarise_kind(kind) for kind in kinds],
        "charges": [_summarise_atoms(bonding, atoms, _charge_columns(bonding)) for atoms in atom_groups],
        "centres": [_summarise_centre(centre) for centre in bonding.centres],
        "empty_shells": _summarise_empty_shells(bonding, kinds, atom_groups),
        "notes": list(bonding.quality.warnings),
        "advice": bonding.quality.advice,
    }


def _charge_columns(bonding: Bonding) -> dict[str, Real]:
    """Return the atoms' net charges, and in a collinear run their moments, each as [atom]."""
    columns = {"lowdin_net_charge_e": bonding.lowdin_net_charges, "mulliken_net_charge_e": bonding.mulliken_net_charges}
    populations = bonding.populations
    if len(populations.lowdin.values) == 2:
        up, down = populations.lowdin.values
        columns["lowdin_moment_muB"] = populations.electrons((up - down)[None])
    return columns


def _group_atoms(bonding: Bonding) -> list[list[int]]:
    """Return the atoms in groups of one species whose charges and moments are alike."""
    kinds = bonding.structure.kinds
    values = np.column_stack(list(_charge_columns(bonding).values()))
    for tolerance in ATOM_TOLERANCES:
        groups: list[list[int]] = []
        for atom, kind in enumerate(kinds):
            alike = (kinds == kind) & (np.abs(values - values[atom]).max(axis=1) < tolerance)
            group = next((group for group in groups if alike[group[0]]), None)
            if group is None:
                groups.append([atom])
            else:
                group.append(atom)
        if len(groups) <= MOST_KINDS:
            break
    return groups


def _summarise_atoms(bonding: Bonding, atoms: list[int], columns: dict[str, Real]) -> Row:
    """Return the row of a group of atoms, with the mean of each column [atom] over them."""
    row = {"species": bonding.structure.label(atoms[0]), "atoms": [atom + 1 for atom in atoms]}
    return row | {key: float(values[atoms].mean()) for key, values in columns.items()}


def _summarise_kind(kind: BondKind) -> Row:
    """Return the row of a kind of bond (equal species, length and strength), with its σ, π, δ and shell parts."""
    energies = kind.bonding.energies
    lengths = [bond.length for bond in kind.bonds]
    first, second = min((bond.first, bond.second) for bond in kind.bonds)
    return {
        "pair": kind.label,
        "length_angstrom": kind.length,
        "length_range_angstrom": [min(lengths), max(lengths)],
        "per_cell": kind.count,
        **_summarise_part(kind.total(), energies),
        "example_atoms": [first + 1, second + 1],
        "by_symmetry": {part.label: _summarise_part(part, energies) for part in kind.split_by_symmetry()},
        "by_shells": {part.label: _summarise_part(part, energies) for part in kind.split_by_shells(SHELL_PAIRS)},
    }


def _summarise_part(part: Part, energies: Real) -> Row:
    """Return the numbers of a bond, or of one of its parts."""
    share = antibonding_share(part.cohp, energies)
    return {"icohp_eV": part.icohp, "icobi": part.icobi, "icoop": part.icoop, "antibonding_share": share}


def _summarise_centre(centre: BandCentre) -> Row:
    """Return the row of a band centre."""
    return {
        "selection": centre.label,
        "spin": centre.spin or None,
        "centre_eV": _number_or_none(centre.centre),
        "width_eV": _number_or_none(centre.width),
        "electrons": centre.electrons,
        "filling": centre.filling,
        "share_in_range": centre.covered,
        "range_eV": list(centre.energy_range),
    }


def _summarise_empty_shells(bonding: Bonding, kinds: list[BondKind], atom_groups: list[list[int]]) -> Row | None:
    """Return the results in the basis that drops or adds the free atoms' empty shells, or None if there are none.

    The rows match those of the chosen basis: one for each of the `kinds` of bond, and one for each group of atoms.
    """
    other = bonding.empty_shells
    if other is None:
        return None
    charges = {"lowdin_net_charge_e": other.lowdin_net_charges, "mulliken_net_charge_e": other.mulliken_net_charges}
    return {
        "names": list(other.names),
        "included": other.included,
        "shells": other.shells,
        "spilling": max(other.spilling, 0.0),
        "bonds": [
            {
                "pair": kind.label,
                "length_angstrom": kind.length,
                "icohp_eV": _number_or_none(float(other.icohp[kind.indices].mean())),
                "icobi": float(other.icobi[kind.indices].mean()),
            }
            for kind in kinds
        ],
        "charges": [_summarise_atoms(bonding, atoms, charges) for atoms in atom_groups],
    }


def _number_or_none(value: float) -> float | None:
    """Return the value, or None in place of NaN."""
    return None if np.isnan(value) else value
