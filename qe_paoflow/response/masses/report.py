"""What the command says of effective masses, as text and as numbers."""

from typing import Any

import numpy as np

from qe_paoflow.response.masses.compute import EdgeMasses
from qe_paoflow.response.masses.tensor import EffectiveMass


def masses_report(found: EdgeMasses) -> str:
    """Return the masses as text, with a block for each band."""
    lines = ["Effective masses in electron masses, along cartesian directions, with their uncertainties:"]
    if found.is_doped:
        lines.append("The Fermi level lies in a band, as in a doped cell. These are the edges of the gap beside it.")
    if found.folding is not None:
        lines.append(f"The bands are unfolded from {found.folding.count} primitive cells, to whose zone k refers.")
    for mass in found.masses:
        lines.append(_heading(found, mass))
        for direction, value, uncertainty in zip(mass.directions, mass.masses, mass.uncertainties, strict=True):
            along = ", ".join(f"{x:6.3f}" for x in direction.round(3) + 0.0)
            error = f"+- {max(uncertainty, 1e-4):.4f}" if np.isfinite(uncertainty) else "uncertain by more than itself"
            lines.append(f"  {value:10.4f}  along ({along})  {error}")
        lines += _tensor_lines(mass)
    return "".join(f"{line}\n" for line in lines)


def _heading(result: EdgeMasses, mass: EffectiveMass) -> str:
    """Return the line above a band's masses, with the edge's energy from the Fermi level, its k, spin and band."""
    edge = mass.extremum
    place = "Valence top" if mass.edge == "valence" else "Conduction minimum"
    k = ", ".join(f"{x:.4f}" for x in edge.k)
    spin = f", spin {('up', 'down')[edge.spin]}" if result.channels == 2 else ""
    band = f"band {edge.band + 1}" if result.folding is None else f"band {edge.band + 1} from the gap"
    kind = "warped, so it has no tensor" if mass.tensor is None else "principal masses"
    return f"{place} at {edge.energy - result.fermi_energy:+.3f} eV, k = ({k}){spin}, {band}: {kind}"


def _tensor_axes(mass: EffectiveMass) -> list[int]:
    """Return the cartesian axes (0 for x, 1 for y, 2 for z) whose elements of the mass tensor mean something.

    They are all three for a crystal, and [0, 1] for a layer in the xy plane. The list is empty if the band has no
    tensor, or if a layer is tilted against the axes.
    """
    axes = np.flatnonzero(np.abs(mass.directions).max(axis=0) > 1e-6).tolist()
    return axes if mass.tensor is not None and len(axes) == len(mass.directions) else []


def _tensor_lines(mass: EffectiveMass) -> list[str]:
    """Return the rows of the tensor, without the direction across a vacuum."""
    axes = _tensor_axes(mass)
    lines: list[str] = []
    for axis in axes:
        assert mass.tensor is not None
        title = "" if lines else "tensor"
        entries = "".join(f" {x:9.4f}" for x in mass.tensor[axis, axes].round(4) + 0.0)
        lines.append(f"    {title:<7}{'xyz'[axis]}{entries}")
    return lines


def masses_values(found: EdgeMasses) -> dict[str, Any]:
    """Return each band's edge, masses, uncertainties and mass tensor, under the keys of --json."""
    entries = []
    for mass in found.masses:
        axes = _tensor_axes(mass)
        entries.append(
            {
                "edge": mass.edge,
                "energy_from_fermi_level_eV": mass.extremum.energy - found.fermi_energy,
                "k_crystal": mass.extremum.k,
                "spin": mass.extremum.spin,
                "band": mass.extremum.band + 1,
                "directions": mass.directions,
                "masses_m_e": mass.masses,
                "uncertainties_m_e": [float(x) if np.isfinite(x) else None for x in mass.uncertainties],
                "tensor_axes": "".join("xyz"[axis] for axis in axes),
                "tensor_m_e": mass.tensor[np.ix_(axes, axes)] if mass.tensor is not None and axes else None,
            }
        )
    matrix = None if found.folding is None else found.folding.matrix
    return {"bands": entries, "doped": found.is_doped, "supercell_matrix": matrix, "advice": found.assessment.advice}
