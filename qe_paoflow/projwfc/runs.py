"""projwfc.x's three kinds of run. Every rank takes part in the sweep, and the leader reports."""

import os
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import Run, Smearing, SpinMode
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import Settings
from qe_paoflow.files import log
from qe_paoflow.files.output import Output
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.orbitals.atomic import force_theorem_shells
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.boxes import make_box
from qe_paoflow.projection.charges import by_harmonic, orbital_sums
from qe_paoflow.projection.choose_basis import projector_total, projwfc_basis, shell_library
from qe_paoflow.projection.dos import DosPlan, density_of_states, plan_dos
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.passes import box_charges, box_weights, lowdin_projections, paw_weights
from qe_paoflow.projection.spin import spin_expectation, uncoupled
from qe_paoflow.projection.spin_swaps import without_spin_swaps
from qe_paoflow.projection.state_weights import state_weights
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.projwfc import boxes, filproj, listing
from qe_paoflow.projwfc.atomic_proj import atomic_proj
from qe_paoflow.projwfc.force_theorem import band_energies
from qe_paoflow.projwfc.local_frame import in_local_frames, local_frames
from qe_paoflow.projwfc.pdos import pdos_files
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import RYDBERG


def start(sweep: Sweep, settings: Settings, routine: str, columns: int, output: Output) -> DosPlan:
    """Settle the DOS of `columns` weights, and say what follows."""
    plan = plan_dos(sweep.save.run, settings.projwfc, columns, settings.source, sweep.save.time_reversal)
    if sweep.ranks.is_root:
        if isinstance(plan.method, Smearing):
            output.say(log.broadening(plan.origin, plan.method.ngauss, plan.method.width / RYDBERG))
        else:
            output.say(log.tetrahedron_method(plan.method.optimised))
        output.say(log.calling(routine, sweep.save.plane_waves.gamma_only))
    return plan


def in_boxes(sweep: Sweep, settings: Settings, output: Output) -> None:
    save, given, count = sweep.save, settings.projwfc, settings.projwfc.n_proj_boxes
    plan = start(sweep, settings, "projwave_boxes", count, output)
    regions = [make_box(given.irmin[n], given.irmax[n], save.plane_waves.fft_shape) for n in range(count)]
    if sweep.ranks.is_root:
        output.say(boxes.summary(regions, box_charges(save, regions), save.run.structure.volume))
    if (weights := box_weights(sweep, regions)) is None:
        return
    for number, box in enumerate(regions if given.plotboxes else [], 1):
        output.files.write(f"{settings.pdos_stem}.box#{number}.xsf", boxes.box_xsf(box, save.run.structure))
    if given.filproj:
        output.files.write(given.filproj, boxes.box_weights(save, save.orbital_count or 0, weights))
    dos = density_of_states(save.run, weights, plan)
    output.files.write(f"{settings.pdos_stem}.ldos_boxes", boxes.box_dos(dos, plan.resolved))


def in_spheres(sweep: Sweep, settings: Settings, output: Output) -> None:
    plan = start(sweep, settings, "projwave_paw", projector_total(sweep.save), output)
    write_pdos(sweep, *paw_weights(sweep), plan, settings, output)


def on_orbitals(sweep: Sweep, settings: Settings, output: Output) -> Projections | None:
    save, run, given, extra = sweep.save, sweep.save.run, settings.projwfc, settings.extra
    if given.diag_basis and run.spin.spinors:
        raise InputError(settings.source, "diag_basis is not defined for non-collinear runs", "Remove it")
    if extra.lmspin and not run.spin.spinors:
        notify("lmspin has no effect, since the run has no spinors.")
    if settings.model.axes:
        announce_axes(sweep, settings, output)
    library = shell_library(save, settings.model) if extra.hamiltonian or extra.pdos_shells else None
    basis = library.basis(library.names) if library and extra.pdos_shells else None
    labels = basis = basis or projwfc_basis(save, extra.generate_orbitals)
    if given.lforcet and run.spin is SpinMode.SPIN_ORBIT:
        basis = Basis(tuple(map(force_theorem_shells, labels.shells)), labels.kinds)
    plan = start(sweep, settings, "projwave", basis.size if given.writes_pdos else 0, output)
    if sweep.ranks.is_root:
        tasks, waves = run.spin.channels * len(run.bands.kpoints), int(save.plane_waves.counts.max())
        sizes = {"natomwfc": basis.size, "nbnd": run.bands.count, "nkstot": tasks, "npwx": waves}
        output.say(log.problem_sizes(**sizes, nkb=projector_total(save)))
    projections = lowdin_projections(sweep, basis, given.lwrite_overlaps or bool(extra.filhdf5))
    if projections is not None:
        report(sweep, projections, labels, settings, plan, output)
    elif given.writes_pdos:
        shells = uncoupled(np.zeros((basis.size, 0)), basis)[1] if extra.lmspin else basis
        write_pdos(sweep, shells, None, plan, settings, output)
    if projections is not None and extra.filhdf5:
        from qe_paoflow.projection.store import write_projections

        with output.files.path(extra.filhdf5) as path:
            write_projections(path, projections)
    return projections


def pdos_axes(settings: Settings, run: Run) -> str:
    """`axes` turns the real harmonics of projwfc.x's weights. |l j m_j⟩ states keep the cell's axes."""
    return "" if run.spin is SpinMode.SPIN_ORBIT and not settings.extra.lmspin else settings.model.axes


def announce_axes(sweep: Sweep, settings: Settings, output: Output) -> None:
    from qe_paoflow.building.small.report import axes_report
    from qe_paoflow.selection.axes import local_axes

    run = sweep.save.run
    if settings.projwfc.diag_basis:
        raise InputError(settings.source, "diag_basis and axes both turn the orbitals", "Remove one")
    try:
        frames = local_axes(settings.model.axes, run.structure)
    except InputError as error:
        raise error.within(settings.source) from None
    if not pdos_axes(settings, run):
        notify("With spin-orbit, `axes` turns the PDOS and the charges only together with lmspin=.true.")
    elif sweep.ranks.is_root:
        turned = {atom: frame for atom, frame in enumerate(frames) if not np.allclose(frame, np.eye(3))}
        output.say(axes_report(turned, run.structure, "the weights, PDOS and charges, but not of atomic_proj.xml"))


def report(
    sweep: Sweep, projections: Projections, labels: Basis, settings: Settings, plan: DosPlan, output: Output
) -> None:
    """projwfc.x's output. `labels` names the states: under lforcet it is not the basis of the projections."""
    run, save, given, rotated = projections.run, sweep.save, settings.projwfc, False
    zone, count = without_spin_swaps(projections), len(run.bands.kpoints)  # sums over k run over `zone`
    if given.diag_basis:
        frames = local_frames(zone)
        output.say(listing.occupation_matrices(frames))
        if rotated := any(frame.rotated for frame in frames):
            zone = replace(zone, coefficients=in_local_frames(zone.coefficients, frames))
            projections = replace(projections, coefficients=zone.coefficients[:, :count])

    coefficients, basis = zone.coefficients, zone.basis
    if settings.extra.lmspin and run.spin.spinors:
        coefficients, basis = uncoupled(coefficients, basis)
        labels, texture = basis, spin_expectation(coefficients[0], basis)
        output.files.write(
            f"{given.filproj or settings.pdos_stem}.spin", filproj.spin_texture(run.structure, basis, texture)
        )
    summed = state_weights(coefficients, basis, zone.run, given.lsym and not rotated, pdos_axes(settings, run))
    weights = summed[:, :count]

    if given.writes_pdos:
        write_pdos(sweep, basis, summed, plan, settings, output)
    if settings.extra.write_atomic_proj:
        output.files.write(xml_target(save, settings), atomic_proj(projections, given.lwrite_overlaps))
    output.say(listing.state_list(labels, run.structure))
    output.stream(listing.band_weights(run, weights))
    run = force_theorem(zone.run, basis, summed, settings, plan, output) if given.lforcet else zone.run
    charges = by_harmonic(orbital_sums(summed, run.bands.charges), labels)
    text = listing.lowdin_charges(charges, run.bands.electrons, not run.spin.spinors, given.diag_basis)
    output.results.update(listing.charges_record(charges, run))
    if given.filowdin:
        output.files.write(given.filowdin, [text.encode()])
    else:
        output.say(text)
    for spin, suffix in enumerate(("up", "down")[: len(weights)] if given.filproj else ()):
        output.files.write(f"{given.filproj}.projwfc_{suffix}", filproj.filproj(save, labels, weights, spin))


def force_theorem(run: Run, basis: Basis, weights: Real, settings: Settings, plan: DosPlan, output: Output) -> Run:
    """Write the band energies, and return the run with the occupations of the present smearing."""
    from qe_paoflow.integration.occupations import smeared_occupations

    if isinstance(plan.method, Smearing):
        run = replace(run, bands=replace(run.bands, occupations=smeared_occupations(run.bands, plan.method)))
    energies = run.bands.charges * (run.bands.energies - settings.projwfc.ef_0)
    table = band_energies(run.structure, basis, orbital_sums(weights, energies), float(energies.sum()))
    output.files.write(settings.projwfc.filproj or f"{settings.pdos_stem}.eband", table)
    return run


def xml_target(save: SaveFolder, settings: Settings) -> str:
    target = os.path.join(save.path, "atomic_proj.xml")
    if os.access(save.path, os.W_OK):
        return target
    instead = os.path.join(os.path.dirname(settings.pdos_stem), "atomic_proj.xml")
    notify(f"{save.path} is read-only, so atomic_proj.xml went to {os.path.abspath(instead)}.")
    return instead


def write_pdos(
    sweep: Sweep, basis: Basis, weights: Real | None, plan: DosPlan, settings: Settings, output: Output
) -> None:
    """The leader has the weights and makes the DOS. If there are other ranks, they share out its files."""
    run, ranks = sweep.save.run, sweep.ranks
    shape = run.spin.channels, len(run.bands.kpoints) if plan.resolved else 1, 1 + basis.size, plan.grid.count
    dos = Dos(plan.grid.points, np.empty(shape)) if weights is None else density_of_states(run, weights, plan)
    ranks.broadcast_array(dos.columns)
    for index, (ending, content) in enumerate(pdos_files(dos, basis, run.structure, plan.resolved)):
        if ranks.size == 1 or ranks.rank == 1 + index % (ranks.size - 1):
            output.files.write(settings.pdos_stem + ending, content)
