"""The <band_structure> of pw.x's XML, whose units and levels depend on the version and on the kind of run."""

from dataclasses import replace
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import Bands, Grid, Run, Smearing, SpinMode, Tetrahedra
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.xml_fields import CURE, child, optional, scalar, values, word
from qe_paoflow.files.text import number
from qe_paoflow.integration.levels import counted_level, highest_occupied, with_unweighted_filled
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import notify
from qe_paoflow.support.units import HARTREE, RYDBERG

SMEARINGS = {
    **dict.fromkeys(("gaussian", "gauss"), 0),
    **dict.fromkeys(("mp", "m-p", "methfessel-paxton"), 1),
    **dict.fromkeys(("mv", "m-v", "cold", "marzari-vanderbilt"), -1),
    **dict.fromkeys(("fd", "f-d", "fermi-dirac"), -99),
}
UNSET = 1e-100  # Hartree: a level this close to zero was never computed


def read_bands(section: Element, structure: Structure, spin: SpinMode, version: tuple[int, ...], path: Path) -> Bands:
    """With the levels as the file states them, and `reference` still open: see `with_levels`."""
    points = section.findall("ks_energies")
    if not points or len(points) != scalar(section, "nks"):
        raise ValueError("the number of k-points is not nks")
    size = len((child(points[0], "eigenvalues").text or "").split())
    if not size:
        raise ValueError("<eigenvalues> is empty")

    def table(name: str) -> Real:
        rows = np.array([values(k, name, size) for k in points])
        return np.ascontiguousarray(rows.reshape(len(points), spin.channels, -1).swapaxes(0, 1))

    energies, occupations = table("eigenvalues") * HARTREE, table("occupations")
    electrons = scalar(section, "nelec")
    if not 0 < electrons < 1e9 or np.abs(energies).max() > 1e7:
        raise ValueError("nelec or an eigenvalue is absurd")
    fermi, both = optional(section, "fermi_energy"), None
    if section.find("two_fermi_energies") is not None and spin.channels == 2:
        fermi, both = None, tuple((values(section, "two_fermi_energies", 2) * HARTREE).tolist())
    return Bands(
        kpoints=np.array([values(k, "k_point", 3) for k in points]) @ structure.cell.T / structure.alat,
        weights=read_weights(points, spin),
        energies=energies,
        occupations=occupations,
        electrons=electrons,
        fermi_energy=None if fermi is None or abs(fermi) < UNSET else fermi * HARTREE,
        reference=np.nan,
        grid=read_grid(section, path),
        integration=read_integration(section, RYDBERG if version < (6, 5) else HARTREE),
        spin_levels=both,
    )


def read_weights(points: list[Element], spin: SpinMode) -> Real:
    weights = np.array([number(child(k, "k_point").attrib["weight"]) for k in points])
    if not (total := weights.sum()) > 1e-6 or weights.min() < 0:
        raise ValueError("the k-points' weights are negative or all zero")
    if abs(total / spin.degeneracy - 1) < 1e-6:
        return weights
    notify(
        f"The k-points' weights add up to {total:.6g}, where pw.x's add up to {spin.degeneracy}, as after open_grid.x. "
        "They were rescaled, so that the charges and the DOS count every electron. projwfc.x does not do this."
    )
    return weights * (spin.degeneracy / total)


def with_levels(run: Run) -> Run:
    """Settle the Fermi level. The file's highest occupied level is not used, as it is often meaningless."""
    bands = run.bands
    # A bands run inherits its level from the scf run. Its own occupations are a formality, even for a metal.
    inherited = run.calculation == "bands" and bands.fermi_energy is not None
    if bands.integration is None and not inherited:
        bands = with_unweighted_filled(bands, None)
        levels = highest_occupied(bands)
        gapless = ((bands.occupations < 0.5) & (bands.energies < levels[:, None, None] - 1e-2)).any()
        if run.calculation == "bands" and (gapless or bands.charges.sum() < bands.electrons - 0.5):
            levels[:] = missing_level(run)
    elif bands.spin_levels is not None:
        levels = np.array(bands.spin_levels)
    else:
        levels = np.full(len(bands.energies), missing_level(run) if bands.fermi_energy is None else bands.fermi_energy)
    if isinstance(bands.integration, Smearing):
        bands = with_unweighted_filled(bands, levels)
        if run.calculation == "nscf" and bands.grid is None and find_grid(run) is None:
            notify(
                "The k-points of this nscf run fill no grid, and pw.x found its Fermi level from them alone. If they "
                "are a path, that level is wrong for a metal: use calculation='bands', which keeps the scf run's."
            )

    # A channel without electrons has no level of its own, and one gap may serve both channels.
    held = bands.charges.sum(axis=(1, 2)) > 1e-3
    reference = float(levels[held].max() if held.any() else levels.max())
    levels = np.where(held, levels, np.minimum(reference, bands.energies.min(axis=(1, 2)) - 1e-2))
    between = (bands.energies > levels[:, None, None]) & (bands.energies <= reference)
    shared = bands.spin_levels is None or (not between.any() and (bands.integration is None or not held.all()))
    fermi = reference if bands.fermi_energy is None and bands.spin_levels is None else bands.fermi_energy
    own = None if shared else tuple(levels.tolist())
    return replace(run, bands=replace(bands, fermi_energy=fermi, reference=reference, spin_levels=own))


def missing_level(run: Run) -> float:
    """pw.x 6.4 stores no Fermi level with tetrahedra, and up to 6.5 a bands run may inherit none."""
    level, exact = counted_level(run)
    if not exact:
        notify(
            f"The XML file has no Fermi level, and its k-points fill no grid. Counting electrons on them gives "
            f"{level:.3f} eV, which is rough for a metal. Take the true level from the output of the scf run."
        )
    return level


def read_integration(section: Element, unit: float) -> Smearing | Tetrahedra | None:
    """`unit` is that of degauss, in eV."""
    kind = word(section, "occupations_kind", "fixed")
    if kind.startswith("tetrahedra"):
        return Tetrahedra(optimised=kind.endswith("opt"), fixed_diagonal=kind == "tetrahedra")
    if kind != "smearing":
        return None
    width = number(child(section, "smearing").attrib["degauss"]) * unit
    if not 1e-12 < width < 1e5:
        raise ValueError("degauss is absurd")
    return Smearing(SMEARINGS[word(section, "smearing", "")], width)


def read_grid(section: Element, path: Path) -> Grid | None:
    node = section.find("starting_k_points/monkhorst_pack")
    if node is None:
        return None
    shape = tuple(int(node.attrib[f"nk{i}"]) for i in (1, 2, 3))
    if min(shape) < 1:
        return None
    limits.require_at_most(min(prod(shape), 10**100), limits.GRID_POINTS, "grid points", path, CURE)
    return Grid(shape, tuple(int(node.attrib[f"k{i}"]) % 2 / 2 for i in (1, 2, 3)))
