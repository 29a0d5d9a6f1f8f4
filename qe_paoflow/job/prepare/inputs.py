"""The two input files that `prepare` writes: pw.x's, made from the user's own, and ours."""

import re
from collections.abc import Sequence

import numpy as np

from qe_paoflow.assessment.needs import WITH_OPERATORS
from qe_paoflow.assessment.result import AdvisedRun
from qe_paoflow.crystal.kgrid import full_group
from qe_paoflow.crystal.run import Grid, Tetrahedra
from qe_paoflow.crystal.special_points import symmetry_field
from qe_paoflow.espresso.namelist import Value
from qe_paoflow.espresso.pw_input import CURE, PwInput, fortran_value
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.job.prepare.scf_run import ScfRun
from qe_paoflow.support.errors import InputError

# The first line of both files. A file without it is the user's own, and is never replaced.
SIGNATURE = "! Written by qe-paoflow prepare"
MOVES_ATOMS = ("relax", "md", "vc-relax", "vc-md")
TIGHT_DIAGONALISATION = 1e-8  # Ry. In an nscf run, diago_thr_init is the final threshold too
SMEARING = 0.01  # Ry, where a width is needed and the run has none


def pw_input_text(scf: ScfRun, advised: AdvisedRun, outdir: str, lists_grid: bool) -> str:
    """Return the user's input, changed into that of the advised run, whose results go to `outdir`.

    That is an nscf run, or another scf run for a hybrid functional. With `lists_grid`, K_POINTS lists every point of
    the grid, as EPW needs, and is not `automatic`.
    """
    scf_input = scf.input
    changed = scf_input.with_values("control", _control_changes(scf, outdir, lists_grid))
    changed = changed.with_values("system", _system_changes(scf, advised, lists_grid))
    changed = changed.with_values("electrons", _electrons_changes(scf))
    if scf_input.string("control", "calculation").lower() in MOVES_ATOMS:
        changed = _with_final_structure(changed, scf)
    if scf_input.string("system", "occupations").lower() == "from_input":
        changed = _with_empty_bands(changed, scf, advised.nbnd)
    if advised.grid is not None:
        changed = _with_grid(changed, advised.grid, lists_grid)
    return f"{SIGNATURE}\n{changed.text.removeprefix(SIGNATURE + chr(10)).rstrip()}\n"


def _control_changes(scf: ScfRun, outdir: str, lists_grid: bool) -> dict[str, Value]:
    """Return the variables of &CONTROL that differ between the scf run and the new run, with their new values.

    The new run writes to `outdir`. `lists_grid` says that its K_POINTS card lists every point of the grid.
    """
    pw_input = scf.input
    changes: dict[str, Value] = {"calculation": _calculation(scf, lists_grid), "outdir": outdir}
    if pw_input.value("control", "wfcdir") is not None:  # the scf run may have its own files there
        changes["wfcdir"] = outdir
    if pw_input.string("control", "restart_mode").lower() == "restart":
        changes["restart_mode"] = "from_scratch"
    if pw_input.string("control", "disk_io").lower() in ("none", "minimal", "nowf"):  # these keep no wavefunctions
        changes["disk_io"] = "medium"
    return changes


def _calculation(scf: ScfRun, lists_grid: bool) -> str:
    """Return pw.x's `calculation` for the new run: "nscf", "bands", or "scf" for a hybrid functional.

    "bands" is needed only with `lists_grid`, where K_POINTS lists every point of the grid for EPW. An nscf run assumes
    that listed k-points were reduced by the lattice's symmetry. If the crystal has less symmetry than its lattice, pw.x
    adds the points' images to the list, and EPW refuses that. A bands run keeps the list as it is.
    """
    run = scf.save.run
    if run.hybrid:
        return "scf"
    if not lists_grid:
        return "nscf"
    empty_lattice = (run.structure.cell, [[0.0, 0.0, 0.0]], [1])  # one atom at the origin has the lattice's symmetry
    lattice_operations = len(symmetry_field(empty_lattice, "rotations"))
    group = full_group(run) if scf.save.time_reversal else run.symmetry
    actions_on_k = group.rotations * np.where(group.antiunitary, -1, 1)[:, None, None]  # time reversal turns k to -k
    return "nscf" if len(np.unique(actions_on_k, axis=0)) == lattice_operations else "bands"


def _system_changes(scf: ScfRun, advised: AdvisedRun, lists_grid: bool) -> dict[str, Value]:
    """Return the variables of &SYSTEM that differ between the scf run and the new run, with their new values.

    `lists_grid` says that the new K_POINTS card lists every point of the grid, and is not `automatic`.
    """
    changes: dict[str, Value] = {"nbnd": advised.nbnd}
    if scf.save.run.hybrid:
        # Left out, the mesh of exact exchange would follow the new grid, at a cost that grows as its square.
        changes |= {f"nqx{axis}": count for axis, count in enumerate(exchange_mesh(scf), 1)}
    if lists_grid and isinstance(scf.save.run.bands.integration, Tetrahedra):  # these need K_POINTS automatic
        changes |= {"occupations": "smearing", "degauss": SMEARING}
    return changes


def _electrons_changes(scf: ScfRun) -> dict[str, Value]:
    """Return the variables of &ELECTRONS that differ between the scf run and the new run, with their new values."""
    pw_input = scf.input
    changes: dict[str, Value] = {"diago_full_acc": True}  # the empty bands are what the new run is for
    if pw_input.string("electrons", "startingwfc").lower() == "file":  # the stored wavefunctions are of other k-points
        changes["startingwfc"] = "atomic+random"
    if not scf.save.run.hybrid and pw_input.number("electrons", "diago_thr_init") > TIGHT_DIAGONALISATION:
        changes["diago_thr_init"] = TIGHT_DIAGONALISATION
    return changes


def exchange_mesh(scf: ScfRun) -> tuple[int, ...]:
    """Return nqx1, nqx2 and nqx3 of a hybrid functional's run. By default pw.x takes the grid of k-points."""
    grid = scf.save.run.bands.grid
    defaults = grid.shape if grid else (1, 1, 1)
    return tuple(int(scf.input.number("system", f"nqx{axis}")) or count for axis, count in enumerate(defaults, 1))


def _with_final_structure(pw_input: PwInput, scf: ScfRun) -> PwInput:
    """Return the input with the positions, and the cell if that moved too, at which the relaxation ended."""
    structure = scf.save.run.structure
    listed_atoms = int(pw_input.number("system", "nat"))
    has_space_group = bool(pw_input.value("system", "space_group"))
    if has_space_group:  # the input lists only the inequivalent atoms
        pw_input = pw_input.with_values("system", {"space_group": 0, "nat": len(structure.kinds)})
    rows = [f" {structure.label(atom):<4}{_numbers(x)}" for atom, x in enumerate(structure.fractional.tolist())]
    pw_input = pw_input.with_card("ATOMIC_POSITIONS", "crystal", rows, listed_atoms)
    # Only a variable-cell run, or one whose cell came from its space group, needs the cell written out.
    if not has_space_group and not scf.input.string("control", "calculation").lower().startswith("vc-"):
        return pw_input

    # pw.x refuses a lattice parameter in &SYSTEM beside a cell in bohr, so the user's one stays the unit.
    has_lattice_parameter = any(pw_input.value("system", name) for name in ("celldm(1)", "celldm", "a"))
    unit = "alat" if has_lattice_parameter else "bohr"
    cell = structure.cell / structure.alat if has_lattice_parameter else structure.cell
    pw_input = pw_input.with_values("system", {"ibrav": 0})
    return pw_input.with_card("CELL_PARAMETERS", unit, [_numbers(vector) for vector in cell.tolist()], old_rows=3)


def _with_empty_bands(pw_input: PwInput, scf: ScfRun, nbnd: int) -> PwInput:
    """Return the input with its OCCUPATIONS card lengthened to `nbnd` bands, the new ones empty."""
    card = pw_input.card("OCCUPATIONS")
    if card is None:
        raise InputError(pw_input.name, "it has occupations='from_input' and no OCCUPATIONS card", CURE)
    old_rows = 0  # the lines of numbers that the card has now
    while old_rows < len(card.rows) and re.match(r"\s*[-+.\d]", pw_input.lines[card.rows[old_rows]]):
        old_rows += 1
    rows = []
    run = scf.save.run
    # [spin, band], in electrons. They are the same at every k-point, so those of the first are taken.
    occupations = run.bands.occupations[:, 0] * run.spin.degeneracy
    for of_one_spin in occupations:
        values = of_one_spin.tolist() + [0.0] * (nbnd - len(of_one_spin))
        for first in range(0, nbnd, 10):  # pw.x reads ten a line
            rows.append(" ".join(f"{value:.10g}" for value in values[first : first + 10]))
    return pw_input.with_card("OCCUPATIONS", "", rows, old_rows)


def _with_grid(pw_input: PwInput, shape: tuple[int, ...], lists_grid: bool) -> PwInput:
    """Return the input with K_POINTS for an unshifted grid of this shape. A molecule keeps pw.x's quicker `gamma`.

    The card is `automatic`, or with `lists_grid` a list of every point, as EPW needs.
    """
    card = pw_input.card("K_POINTS")
    option = card.option if card else ""
    if option == "gamma" and max(shape) == 1 and not lists_grid:
        return pw_input
    # Count the lines of data in the old card, which are to be replaced.
    if card is None or option == "gamma":
        old_rows = 0
    elif option == "automatic":
        old_rows = 1
    else:
        count = re.match(r"\s*(\d+)", pw_input.lines[card.rows[0]]) if card.rows else None
        if count is None:
            raise InputError(pw_input.name, "its K_POINTS card does not start with the number of points", CURE)
        old_rows = 1 + int(count[1])

    if not lists_grid:
        return pw_input.with_card("K_POINTS", "automatic", [f" {' '.join(map(str, shape))} 0 0 0"], old_rows)
    grid = Grid(shape)
    rows = [f"{_numbers(point)} {1 / grid.size:.10e}" for point in grid.points.tolist()]
    return pw_input.with_card("K_POINTS", "crystal", [str(grid.size), *rows], old_rows)


def _numbers(vector: Sequence[float]) -> str:
    """Return a vector as a line of a card, with enough digits to keep the crystal's symmetry."""
    return "".join(f" {round(x, 12) + 0.0:16.12f}" for x in vector)  # adding 0.0 turns -0.0 into 0.0


def job_input_text(scf: ScfRun, outdir: str, purposes: Sequence[str], window: float, orbitals: str) -> str:
    """Return the input file for `qe-paoflow -in`, with &PROJWFC and &PAOFLOW, for the pw.x run in `outdir`.

    `purposes` are the words after `--for`, such as "bonds". `window` is in eV. `orbitals` selects those of a small
    model, such as "V: t2g", and is "" for a full model.
    """
    projwfc: dict[str, Value] = {"prefix": scf.prefix, "outdir": outdir}
    if scf.save.run.bands.integration is None:  # projwfc.x's default for fixed occupations gives a PDOS of spikes
        projwfc["degauss"] = SMEARING

    paoflow: dict[str, Value] = {}
    if set(purposes) == {"bonds"}:
        paoflow["hamiltonian"] = False
    if orbitals:
        paoflow["orbitals"] = orbitals
    elif window != ModelSettings.window:
        paoflow["window"] = window
    if any(purpose in WITH_OPERATORS and purpose != "epw" for purpose in purposes):
        paoflow["operators"] = True
    if "epw" in purposes:
        paoflow["write_epw"] = True
    if outdir == scf.outdir:  # nothing is added to the scf run's own folder
        paoflow["write_atomic_proj"] = False

    lines = [SIGNATURE]
    for namelist, values in (("PROJWFC", projwfc), ("PAOFLOW", paoflow)):
        lines.append(f"&{namelist}")
        lines += [f"  {name} = {fortran_value(value)}" for name, value in values.items()]
        if namelist == "PAOFLOW" and "small" in purposes and not orbitals:
            lines.append("  ! For a small model, name its orbitals here. For example: orbitals = 'V: t2g'")
        lines.append("/")
    return "\n".join([*lines, ""])
