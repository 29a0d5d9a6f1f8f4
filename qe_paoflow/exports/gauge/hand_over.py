"""Handing a model's orbitals to Wannier90 and EPW: what is checked, computed and written, in that order."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.building.construction import build_model
from qe_paoflow.building.frozen_gauge import frozen_gauge
from qe_paoflow.building.operators.passes import source_sweep
from qe_paoflow.building.projected_bands import projected_bands
from qe_paoflow.building.result import Construction
from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import ModelSettings, model_settings
from qe_paoflow.exports.gauge.contents import Contents, compute_contents, list_grid
from qe_paoflow.exports.gauge.epw_files import epw_bytes, epw_files
from qe_paoflow.exports.gauge.localise import best_localised
from qe_paoflow.exports.gauge.neighbours import find_shells
from qe_paoflow.exports.gauge.wannier90_files import wannier90_bytes, wannier90_files
from qe_paoflow.files.large_files import require_space, warn_if_large
from qe_paoflow.files.staging import Staging, require_writable, staged
from qe_paoflow.model.lattice_sum import NO_GRID
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import FilePath, as_path, require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import SERIAL
from qe_paoflow.support.units import BOHR

READERS = {"write_gauge": "Wannier90", "write_epw": "EPW"}
MISSED = 0.4  # if a state of the window has a lower projectability, the basis must grow
LARGE_ERROR = 0.1  # eV: a larger error of V† E V gets a warning
EPW_TOLERANCE = 1e-5  # in grid steps: epw.x refuses a k-point that is further from its place


@dataclass(frozen=True, eq=False, repr=False)
class WannierGauge:
    """The gauge that was handed over: |w_m,k⟩ = Σ_n |ψ_n,k⟩ V_nm(k). Its reader's Hamiltonian is V† E V.

    Attributes
    ----------
    model : Model
        The model whose orbitals these are. For EPW, those of a full model may have been mixed into hybrids.
    kpoints : array [k, 3]
        Crystal coordinates, in the order of the files.
    bands : range
        Those of pw.x that take part, counted from 0.
    energies : array [spin, k, band]
        E, in eV on pw.x's scale.
    matrices : array [spin, k, band, M]
        V, with orthonormal columns.
    frozen : array [spin, 2]
        At these k-points V† E V has every energy of pw.x between the two, exactly.
    error : float or None
        The estimated rms error of its bands between the k-points, in eV. None for a single k-point.
    centres_angstrom : array [spin, M, 3]
    spreads_angstrom2 : array [spin, M]
    invariant_spread_angstrom2 : array [spin]
        Ω_I. Like the centres and spreads, it is from Wannier90's finite differences.
    """

    model: Model
    kpoints: Real
    bands: range
    energies: Real
    matrices: Complex
    frozen: Real
    error: float | None
    centres_angstrom: Real
    spreads_angstrom2: Real
    invariant_spread_angstrom2: Real

    def __repr__(self) -> str:
        """Return a line with the sizes."""
        _, points, bands, orbitals = self.matrices.shape
        return f"<WannierGauge: {orbitals} orbitals from {bands} bands at {points} k-points>"


def write_gauge(projections: Projections, stem: FilePath, **settings: Any) -> WannierGauge:
    """Write the files from which wannier90.x localises and postw90.x runs, as `write_gauge` of &PAOFLOW does.

    Parameters
    ----------
    projections : Projections
        From `project`, on any grid of k-points.
    stem : str or path
        Wannier90's seedname. With collinear spin, `_up` and `_dn` are added.
    **settings
        Those of `build_hamiltonian`.

    Returns
    -------
    WannierGauge
    """
    return _build_and_write(projections, "write_gauge", stem, settings)


def write_epw(projections: Projections, stem: FilePath, **settings: Any) -> WannierGauge:
    """Write the files that epw.x reads with wannierize=.false., as `write_epw` of &PAOFLOW does.

    Parameters
    ----------
    projections : Projections
        From `project`, of the very nscf run that epw.x will read.
    stem : str or path
        The folder where epw.x runs, followed by pw.x's prefix.
    **settings
        Those of `build_hamiltonian`.

    Returns
    -------
    WannierGauge
    """
    return _build_and_write(projections, "write_epw", stem, settings)


def _build_and_write(projections: Projections, variable: str, stem: FilePath, keywords: dict[str, Any]) -> WannierGauge:
    """Build a model with the settings `keywords`, write its files for Wannier90 or EPW, and return its gauge.

    `variable` is "write_gauge" for Wannier90, or "write_epw" for EPW.
    """
    require_type("projections", projections, Projections)
    stems = {variable: os.fspath(as_path("stem", stem))}
    require_writable(stems[variable], "stem")
    settings = model_settings(**keywords)
    sweep = source_sweep(projections, SERIAL, variable)
    require_suitable_run(sweep.save, [variable])
    built = build_model(projections, settings_for_readers(projections, settings))
    contents = compute_gauges(built, sweep, stems, warn_if_large)[variable]
    with staged() as files:
        write_gauge_files(contents, variable, stems[variable], files)
    return summarise_gauge(contents)


def require_suitable_run(save: SaveFolder, variables: Sequence[str]) -> None:
    """Refuse a run that Wannier90 or EPW cannot use. `variables` has "write_gauge" (Wannier90), "write_epw" or both."""
    run = save.run
    if "write_epw" in variables and run.spin is SpinMode.COLLINEAR:
        raise InputError("write_epw", "EPW does not take collinear spin", "Use a run with nspin=1, or with spinors")
    mapping = find_grid(run)
    if "write_epw" in variables:
        # epw.x reads pw.x's wavefunctions again, and finds each k-point by its place in the list.
        kpoints = run.bands.kpoints
        is_listed = mapping is not None and len(kpoints) == mapping.grid.size and not any(mapping.grid.offset)
        if mapping is None or not is_listed or save.plane_waves.gamma_only:
            fault = "EPW needs every point of an unshifted grid, with none left out for symmetry"
        elif np.abs((kpoints - mapping.grid.points) * mapping.grid.shape).max() > EPW_TOLERANCE:
            fault = "EPW needs its points listed in [0, 1), with the last coordinate fastest, and to eight decimals"
        else:
            return
        assessment = assess(save, "epw", too_few_points=fault)
        raise assessment.refusal("write_epw", "epw.x reads the wavefunctions of this very run")
    if mapping is None:
        raise InputError("write_gauge", *NO_GRID)


def settings_for_readers(projections: Projections, settings: ModelSettings) -> ModelSettings:
    """Return the settings of a model for Wannier90 or EPW, in which the basis does not grow by itself.

    Added functions improve our own H(R). But they lie mostly above the computed bands, and those programs make their
    orbitals of the bands alone. Growth stays allowed only if the pseudopotentials' orbitals are too few for the states
    in the energy window, or miss one of them. The settings of a small model (`orbitals`) are left as they are.
    """
    if settings.orbitals:
        return settings
    if not (settings.shells or settings.orbital_files or settings.voids):
        bands = projected_bands(projections, None, settings.window)
        top = bands.window.limit
        has_too_many_states = np.any(bands.energies[..., bands.basis.size :] < top)
        if has_too_many_states or np.any(bands.projectability[bands.energies < top] < MISSED):
            return settings
    return replace(settings, grow_basis=False)


def compute_gauges(
    built: Construction, sweep: Sweep, stems: dict[str, str], announce: Callable[[str, float], None]
) -> dict[str, Contents]:
    """Return the gauge V(k) and the overlaps for Wannier90's files, EPW's, or both. Every MPI rank calls this.

    The keys of `stems` and of the result are "write_gauge" (Wannier90) and "write_epw". The values of `stems` start the
    files' names. Before the wavefunctions are read, `announce` is called with what will be written and its bytes.
    """
    model = built.uncut or built.model  # Wannier90 and EPW make their own hoppings, so our cutoff plays no part
    built = replace(built, model=model)
    variable = next(iter(stems))
    _require_enough_bands(built, variable)
    assert built.bands.sampling is not None
    listing = list_grid(sweep.save.run, built.bands.sampling.mapping)
    grid = listing.mapping.grid
    shells = find_shells(model.structure.cell * BOHR, grid)
    gauge = frozen_gauge(built, listing.mapping)

    counts = (grid.size, len(shells.steps), len(gauge.bands), len(model.orbitals))
    sizes = {
        "write_gauge": model.spin.channels * wannier90_bytes(*counts, model.spin.spinors),
        "write_epw": epw_bytes(*counts),
    }
    cure = "Use fewer bands or k-points"
    overlaps = model.spin.channels * grid.size * len(shells.steps) * len(gauge.bands) ** 2
    limits.require_at_most(overlaps, limits.ARRAY_VALUES, "overlaps", variable, cure)
    for name, stem in stems.items():
        require_space(stem, name, sizes[name], cure)
        announce(f"{stem}.mmn and the other files for {READERS[name]}", sizes[name])

    with_spin = model.spin.spinors and "write_gauge" in stems
    contents = compute_contents(model, listing, gauge, shells, sweep, with_spin)
    result = {name: best_localised(contents) if name == "write_epw" else contents for name in stems}
    _warn_of_poor_bands(result[variable], variable)
    return result


def write_gauge_files(contents: Contents, variable: str, stem: str, files: Staging) -> list[str]:
    """Write the files that write_gauge or write_epw asks for, and return their names."""
    list_files = epw_files if variable == "write_epw" else wannier90_files
    names = []
    for ending, content in list_files(contents):
        names.append(stem + ending)
        files.write(stem + ending, content)
    return names


def summarise_gauge(contents: Contents) -> WannierGauge:
    """Return the gauge as users get it, with its k-points in the order of the files."""
    gauge = contents.gauge
    points = contents.listing.points
    return WannierGauge(
        model=contents.model,
        kpoints=contents.listing.kpoints,
        bands=gauge.bands,
        energies=gauge.energies[:, points],
        matrices=gauge.matrices[:, points],
        frozen=gauge.frozen,
        error=contents.error,
        centres_angstrom=np.array([channel.centres for channel in contents.spreads]),
        spreads_angstrom2=np.array([channel.spreads for channel in contents.spreads]),
        invariant_spread_angstrom2=np.array([channel.invariant for channel in contents.spreads]),
    )


def _require_enough_bands(built: Construction, variable: str) -> None:
    """Refuse a model with more orbitals than pw.x has bands, since Wannier90 and EPW make the orbitals of the bands."""
    orbitals = len(built.model.orbitals)
    bands = built.bands.energies.shape[-1]
    if bands < orbitals:
        cause = f"{orbitals} orbitals cannot be made of {bands} bands"
        assessment = assess(built.model, _purpose(variable), orbitals=orbitals, too_few_bands=cause)
        error = assessment.refusal(variable, f"{READERS[variable]} makes each orbital of pw.x's bands alone")
        raise InputError(variable, error.cause, f"{error.cure}. Or choose fewer with `orbitals`")


def _warn_of_poor_bands(contents: Contents, variable: str) -> None:
    """Warn if the bands that Wannier90 or EPW will interpolate, those of V† E V, are poor.

    They are if they match pw.x's exactly (are frozen) in only part of a full model's energy window, or if their error
    between the k-points is large. `variable` is "write_gauge" or "write_epw".
    """
    model = contents.model
    frozen_top = contents.gauge.frozen[:, 1].min()  # `frozen` has (bottom, top) in eV for each spin
    if not model.settings.orbitals and frozen_top < min(model.window.top, model.accuracy.trusted) - 0.1:
        above_fermi = frozen_top - model.fermi_energy
        notify(
            f"The gauge holds pw.x's states exactly only up to {above_fermi:+.2f} eV from the Fermi level",
            "Add orbitals with `shells`, or lower `window`",
        )
    if contents.error is not None and contents.error > LARGE_ERROR:
        fault = f"between its points the bands of {READERS[variable]} will be off by about {contents.error:.2f} eV"
        assess(model, _purpose(variable), too_few_points=fault).warn()


def _purpose(variable: str) -> str:
    """Return the use for which `assess` should judge a run's nbnd and k-grid, for "write_gauge" or "write_epw"."""
    return "epw" if variable == "write_epw" else "operators"
