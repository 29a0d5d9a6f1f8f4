"""Löwdin charges and the projected DOS, as projwfc.x gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.espresso.settings import ProjwfcSettings
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.projection.charges import orbital_sums
from qe_paoflow.projection.dos import density_of_states, plan_dos
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import selection_weights, textbook_projections
from qe_paoflow.projection.spin_swaps import without_spin_swaps
from qe_paoflow.projection.state_weights import state_weights
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arguments import require_integer, require_number, require_type, selection_text
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import RYDBERG

Texts = Mapping[Any, str] | Sequence[str] | str | None


def lowdin_charges(projections: Projections, *, select: Texts = None, axes: Texts = None) -> Real:
    """Return the electrons in each orbital, averaged over the crystal's symmetry.

    These are counts of electrons, as in projwfc.x's output. `analyse_bonds` gives the atoms' net charges.

    Parameters
    ----------
    projections : Projections
    select : str or list of str, optional
        Give the charge of each selection, such as ``["V: t2g", "V: eg"]``, in place of each orbital's.
    axes : str or dict, optional
        Local axes of the real harmonics, such as ``{"Cu": "neighbours"}``.

    Returns
    -------
    array [spin, orbital]
        In the order of `projections.orbitals`, or of the selections. Without spin polarisation, both spins count.
    """
    zone, weights = _weigh_over_zone(projections, select, axes)
    return orbital_sums(weights, zone.run.bands.charges)


def projected_dos(
    projections: Projections,
    width: float | None = None,
    step: float = 0.01,
    *,
    ngauss: int = 0,
    emin: float = -1e6,
    emax: float = 1e6,
    select: Texts = None,
    axes: Texts = None,
) -> Dos:
    """Return the DOS and PDOS on pw.x's own k-points: the numbers of projwfc.x's files.

    Parameters
    ----------
    projections : Projections
    width : float, optional
        Of the smearing, in eV: projwfc.x's `degauss` times 13.606. By default the run's own smearing or tetrahedra.
    step : float
        Between the energies, in eV.
    ngauss : int
        With `width`: 0 for Gaussians, 1 for Methfessel-Paxton, -1 for cold smearing, -99 for Fermi-Dirac.
    emin, emax : float
        In eV on pw.x's scale. By default the range covers all bands.
    select, axes : optional
        As for `lowdin_charges`.

    Returns
    -------
    Dos
        With `energies` [energy] in eV on pw.x's scale, and `total` [spin, 1, energy] and `projected`
        [spin, 1, orbital, energy] in states per eV and cell.
    """
    require_number("width", 1 if width is None else width, "Give a positive width in eV", 1e-9, 1e3)
    require_number("step", step, "Give a positive step in eV", 1e-9, 1e3)
    require_integer("ngauss", ngauss, "Use 0, 1 to 10, -1 or -99")
    for name, value in (("emin", emin), ("emax", emax)):
        require_number(name, value, "Give eV on pw.x's scale")
    settings = ProjwfcSettings(ngauss=ngauss, degauss=(width or 0) / RYDBERG, emin=emin, emax=emax, deltae=step)
    _, weights = _weigh_over_zone(projections, select, axes)
    run = projections.run
    time_reversal = projections.source.time_reversal if projections.source else not run.magnetic
    plan = plan_dos(run, settings, weights.shape[2], "projected_dos", time_reversal)
    return density_of_states(run, weights, plan)


def _weigh_over_zone(projections: Projections, select: Texts, axes: Texts) -> tuple[Projections, Real]:
    """Return projections fit for a sum over k, and their symmetrised weights [spin, k, orbital or selection, band].

    They are the given projections, unless symmetry operations swap the spins: the k-points that those lead to are then
    added. With `select` there is a weight for each selection, and `axes` gives atoms local axes.
    """
    require_type("projections", projections, Projections)
    run = projections.run
    zone = without_spin_swaps(projections)
    if find_grid(run) is None:
        cause = "The run's k-points fill no grid, so a sum over them is no sum over the Brillouin zone"
        notify(cause, "Use an scf or nscf run with K_POINTS automatic")
    axes = selection_text("axes", axes, "{'Cu': 'neighbours'}")
    if select is None:
        if axes and run.spin is SpinMode.SPIN_ORBIT:
            raise InputError("axes", "the orbitals are |l j m_j⟩ states", "Name the harmonics with `select`")
        return zone, state_weights(zone.coefficients, zone.basis, zone.run, symmetrise=True, axes=axes)
    _, orbitals = textbook_projections(projections)
    texts: Any = select if isinstance(select, list | tuple) and select else [select]
    selections = [select_states(text, orbitals, run.structure, run.spin, axes) for text in texts]
    return zone, selection_weights(zone, selections)
