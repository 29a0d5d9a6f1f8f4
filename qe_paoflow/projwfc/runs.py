"""projwfc.x's three kinds of run. All ranks share the pass over the wavefunctions, and rank 0 reports."""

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
from qe_paoflow.projection.spin import spin_expectation, uncouple
from qe_paoflow.projection.spin_swaps import without_spin_swaps
from qe_paoflow.projection.state_weights import state_weights
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.projwfc import boxes, filproj, listing
from qe_paoflow.projwfc.atomic_proj import format_atomic_proj
from qe_paoflow.projwfc.force_theorem import format_band_energies
from qe_paoflow.projwfc.local_frame import in_local_frames, local_frames
from qe_paoflow.projwfc.pdos import pdos_files
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import RYDBERG


def project_on_orbitals(sweep: Sweep, settings: Settings, output: Output) -> Projections | None:
    """Do the usual job: project on Löwdin orbitals, and write projwfc.x's outputs. Rank 0 gets the projections."""
    save = sweep.save
    run = save.run
    projwfc = settings.projwfc
    extra = settings.extra
    if projwfc.diag_basis and run.spin.spinors:
        raise InputError(settings.source, "diag_basis is not defined for non-collinear runs", "Remove it")
    if extra.lmspin and not run.spin.spinors:
        notify("lmspin has no effect, since the run has no spinors", "Remove it")
    if settings.model.axes:
        _announce_axes(sweep, settings, output)

    # The states are listed under the names of `labels`, but with lforcet they are other combinations of those shells.
    labels = _choose_basis(save, settings)
    basis = labels
    if projwfc.lforcet and run.spin is SpinMode.SPIN_ORBIT:
        basis = Basis(tuple(map(force_theorem_shells, labels.shells)), labels.kinds)
    plan = _plan_and_announce(sweep, settings, "projwave", basis.size if projwfc.writes_pdos else 0, output)
    if sweep.ranks.is_root:
        output.say(_describe_sizes(save, basis))

    projections = lowdin_projections(sweep, basis, keep_overlaps=projwfc.lwrite_overlaps or bool(extra.filhdf5))
    if projections is None:  # the other ranks only help to write the PDOS files
        if projwfc.writes_pdos:
            if extra.lmspin:  # they need rank 0's basis of real harmonics times spin, but no coefficients
                _, basis = uncouple(np.zeros((basis.size, 0)), basis)
            _write_pdos(sweep, basis, None, plan, settings, output)
        return None
    _write_results(sweep, projections, labels, settings, plan, output)
    if extra.filhdf5:
        from qe_paoflow.projection.store import write_projections

        with output.files.path(extra.filhdf5) as path:
            write_projections(path, projections)
    return projections


def project_in_spheres(sweep: Sweep, settings: Settings, output: Output) -> None:
    """Do the job of pawproj: write the PDOS of the all-electron partial waves in the PAW spheres."""
    plan = _plan_and_announce(sweep, settings, "projwave_paw", projector_total(sweep.save), output)
    basis, weights = paw_weights(sweep)
    _write_pdos(sweep, basis, weights, plan, settings, output)


def project_in_boxes(sweep: Sweep, settings: Settings, output: Output) -> None:
    """Do the job of tdosinboxes: write the local DOS in boxes of the FFT grid."""
    save = sweep.save
    projwfc = settings.projwfc
    plan = _plan_and_announce(sweep, settings, "projwave_boxes", projwfc.n_proj_boxes, output)
    regions = [
        make_box(projwfc.irmin[n], projwfc.irmax[n], save.plane_waves.fft_shape) for n in range(projwfc.n_proj_boxes)
    ]
    if sweep.ranks.is_root:
        volume = save.run.structure.volume
        charges = box_charges(save, regions)
        output.say(boxes.describe_boxes(regions, charges, volume))
        output.results["boxes"] = [
            {"volume_bohr3": volume * box.share, "electrons": charge}
            for box, charge in zip(regions, charges, strict=True)
        ]
    weights = box_weights(sweep, regions)
    if weights is None:
        return
    if projwfc.plotboxes:
        for number, box in enumerate(regions, 1):
            output.files.write(f"{settings.pdos_stem}.box#{number}.xsf", boxes.format_box_xsf(box, save.run.structure))
    if projwfc.filproj:
        output.files.write(projwfc.filproj, boxes.format_box_weights(save, save.orbital_count or 0, weights))
    dos = density_of_states(save.run, weights, plan)
    output.files.write(f"{settings.pdos_stem}.ldos_boxes", boxes.format_box_dos(dos, plan.resolved))


def _choose_basis(save: SaveFolder, settings: Settings) -> Basis:
    """Return projwfc.x's own basis, or with pdos_shells the one that `shells` and `orbital_files` ask for."""
    if settings.extra.hamiltonian or settings.extra.pdos_shells:
        library = shell_library(save, settings.model)  # which also finds a slip in `shells` before the long work
        if settings.extra.pdos_shells:
            return library.basis(library.names)
    return projwfc_basis(save, settings.extra.generate_orbitals)


def _plan_and_announce(sweep: Sweep, settings: Settings, routine: str, columns: int, output: Output) -> DosPlan:
    """Plan a DOS of `columns` weights, and print its broadening and the name of projwfc.x's routine for this job."""
    save = sweep.save
    plan = plan_dos(save.run, settings.projwfc, columns, settings.source, save.time_reversal)
    if sweep.ranks.is_root:
        if isinstance(plan.method, Smearing):
            output.say(log.format_broadening(plan.origin, plan.method.ngauss, plan.method.width / RYDBERG))
        else:
            output.say(log.format_tetrahedra(plan.method.optimised))
        output.say(log.format_calling(routine, save.plane_waves.gamma_only))
    return plan


def _describe_sizes(save: SaveFolder, basis: Basis) -> str:
    """Return projwfc.x's table of problem sizes."""
    run = save.run
    return log.format_sizes(
        natomwfc=basis.size,
        nbnd=run.bands.count,
        nkstot=run.spin.channels * len(run.bands.kpoints),
        npwx=int(save.plane_waves.counts.max()),
        nkb=projector_total(save),
    )


def _axes_of_weights(settings: Settings, run: Run) -> str:
    """Return the user's `axes` text for projwfc.x's weights, or "" for |l j m_j⟩ states, which ignore it."""
    has_j_states = run.spin is SpinMode.SPIN_ORBIT and not settings.extra.lmspin
    return "" if has_j_states else settings.model.axes


def _announce_axes(sweep: Sweep, settings: Settings, output: Output) -> None:
    """Check the variable `axes`, and print the frames of the atoms that it turns."""
    from qe_paoflow.building.small.report import axes_report
    from qe_paoflow.selection.axes import local_axes

    run = sweep.save.run
    if settings.projwfc.diag_basis:
        raise InputError(settings.source, "diag_basis and axes both turn the orbitals", "Remove one")
    try:
        frames = local_axes(settings.model.axes, run.structure)
    except InputError as error:
        raise error.within(settings.source) from None
    if not _axes_of_weights(settings, run):
        notify("With spin-orbit, `axes` does not turn the PDOS and the charges", "To turn them, set lmspin=.true.")
    elif sweep.ranks.is_root:
        turned = {atom: frame for atom, frame in enumerate(frames) if not np.allclose(frame, np.eye(3))}
        output.say(axes_report(turned, run.structure, "the weights, PDOS and charges, but not of atomic_proj.xml"))


def _write_results(
    sweep: Sweep, projections: Projections, labels: Basis, settings: Settings, plan: DosPlan, output: Output
) -> None:
    """Write the PDOS files, atomic_proj.xml, the listing, the Löwdin charges and filproj, as the settings ask.

    `labels` is the basis under whose names the states are listed. It is that of the projections, except with lforcet
    and spin-orbit coupling. `plan` has the broadening and the energies of the DOS.
    """
    run = projections.run
    projwfc = settings.projwfc
    # Sums over k use `zone`. It has pw.x's k-points, and then any that an operation which swaps the spins leads to.
    zone = without_spin_swaps(projections)
    run_kpoints = slice(len(run.bands.kpoints))
    symmetrise = projwfc.lsym
    if projwfc.diag_basis:
        frames = local_frames(zone)
        output.say(listing.occupation_matrices(frames))
        if any(frame.rotated for frame in frames):
            symmetrise = False  # as in projwfc.x
            zone = replace(zone, coefficients=in_local_frames(zone.coefficients, frames))
            projections = replace(projections, coefficients=zone.coefficients[:, run_kpoints])

    coefficients = zone.coefficients
    basis = zone.basis
    if settings.extra.lmspin and run.spin.spinors:
        coefficients, basis = uncouple(coefficients, basis)
        labels = basis
        texture = filproj.format_spin_texture(run.structure, basis, spin_expectation(coefficients[0], basis))
        output.files.write(f"{projwfc.filproj or settings.pdos_stem}.spin", texture)
    weights = state_weights(coefficients, basis, zone.run, symmetrise, _axes_of_weights(settings, run))

    if projwfc.writes_pdos:
        _write_pdos(sweep, basis, weights, plan, settings, output)
    if settings.extra.write_atomic_proj:
        output.files.write(_place_xml(sweep.save, settings), format_atomic_proj(projections, projwfc.lwrite_overlaps))
    output.say(listing.state_list(labels, run.structure))
    output.stream(listing.band_weights(run, weights[:, run_kpoints]))
    run_for_charges = zone.run
    if projwfc.lforcet:
        run_for_charges = _with_present_smearing(zone.run, plan)
        _write_band_energies(run_for_charges, basis, weights, settings, output)
    _write_charges(run_for_charges, labels, weights, settings, output)
    if projwfc.filproj:
        for spin, channel in enumerate(("up", "down")[: run.spin.channels]):
            text = filproj.format_filproj(sweep.save, labels, weights[:, run_kpoints], spin)
            output.files.write(f"{projwfc.filproj}.projwfc_{channel}", text)


def _write_charges(run: Run, labels: Basis, weights: Real, settings: Settings, output: Output) -> None:
    """Print the Löwdin charges of the weights [spin, k, orbital, band], or write them to filowdin."""
    projwfc = settings.projwfc
    charges = by_harmonic(orbital_sums(weights, run.bands.charges), labels)
    output.results.update(listing.charges_record(charges, run))
    text = listing.lowdin_charges(
        charges, run.bands.electrons, by_m=not run.spin.spinors, local_frame=projwfc.diag_basis
    )
    if projwfc.filowdin:
        output.files.write(projwfc.filowdin, [text.encode()])
    else:
        output.say(text)


def _with_present_smearing(run: Run, plan: DosPlan) -> Run:
    """Return the run with the occupations of this job's smearing, as lforcet takes them. Tetrahedra keep pw.x's."""
    from qe_paoflow.integration.occupations import smeared_occupations

    if not isinstance(plan.method, Smearing):
        return run
    return replace(run, bands=replace(run.bands, occupations=smeared_occupations(run.bands, plan.method)))


def _write_band_energies(run: Run, basis: Basis, weights: Real, settings: Settings, output: Output) -> None:
    """Write the file of lforcet: the band energy Σ f (E - ef_0), split over the orbitals by their weights."""
    energies = run.bands.charges * (run.bands.energies - settings.projwfc.ef_0)
    table = format_band_energies(run.structure, basis, orbital_sums(weights, energies), float(energies.sum()))
    output.files.write(settings.projwfc.filproj or f"{settings.pdos_stem}.eband", table)


def _place_xml(save: SaveFolder, settings: Settings) -> str:
    """Return where atomic_proj.xml goes: into the save folder, or beside the PDOS files if that is read-only."""
    if os.access(save.path, os.W_OK):
        return os.path.join(save.path, "atomic_proj.xml")
    instead = os.path.join(os.path.dirname(settings.pdos_stem), "atomic_proj.xml")
    cause = f"{save.path} is read-only, so atomic_proj.xml went to {os.path.abspath(instead)}"
    notify(cause, "Point the programs that read it there")
    return instead


def _write_pdos(
    sweep: Sweep, basis: Basis, weights: Real | None, plan: DosPlan, settings: Settings, output: Output
) -> None:
    """Write the PDOS files from the weights [spin, k, orbital, band], which are None on all MPI ranks but 0.

    Rank 0 computes the DOS and sends it to the others, which share the writing of the files.
    """
    run = sweep.save.run
    ranks = sweep.ranks
    if weights is None:
        points = len(run.bands.kpoints) if plan.resolved else 1
        dos = Dos(plan.grid.points, np.empty((run.spin.channels, points, 1 + basis.size, plan.grid.count)))
    else:
        dos = density_of_states(run, weights, plan)
    ranks.broadcast_array(dos.columns)
    for index, (ending, content) in enumerate(pdos_files(dos, basis, run.structure, plan.resolved)):
        writer = 0 if ranks.size == 1 else 1 + index % (ranks.size - 1)
        if ranks.rank == writer:
            output.files.write(settings.pdos_stem + ending, content)
