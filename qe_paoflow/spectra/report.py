"""What comes with a picture of bands or of a DOS: its report, the same as numbers, and its tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.building.report import describe_basis
from qe_paoflow.model.edges import describe_gap, gap_values
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.plots.chart import Chart
from qe_paoflow.spectra.deep_level import DeepLevel
from qe_paoflow.spectra.energy_axis import EnergyAxis, View
from qe_paoflow.support.arguments import require
from qe_paoflow.support.errors import notify

Table = tuple[str, Iterable[bytes]]  # the ending of a file's name, and its content


@dataclass
class Report:
    """Lines for standard output, and all that they say as numbers, for --json."""

    lines: list[str] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)

    def add(self, line: str, **values: Any) -> None:
        """Add a line and its numbers."""
        self.lines.append(line)
        self.values.update(values)

    @property
    def text(self) -> str:
        """Return the lines as they are printed."""
        return "".join(f"{line}\n" for line in self.lines)


@dataclass(frozen=True, eq=False)
class Picture:
    """All that one command makes. Its function in Python draws the same chart."""

    chart: Chart
    report: Report
    tables: Iterable[Table] = ()


def as_list(source: Any) -> list[Any]:
    """Return the one or several sources of a picture as a list."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    require(bool(sources), "source", source, "Give at least one")
    return sources


def report_model(report: Report, model: Model, plain: bool) -> None:
    """Add to the report a model's gap, Fermi level, kind of interpolation, valid energy range and error."""
    bands = model.bands(plain)
    levels = bands.edges.fermi_levels
    report.add(f"Gap: {describe_gap(model, plain)}", **gap_values(model, plain))
    if np.ptp(levels):
        line = f"Fermi level: {levels[0]:.3f} eV for spin up and {levels[1]:.3f} eV for spin down"
        report.add(line, spin_fermi_levels_eV=levels)
    elif bands.edges.filling_known:
        report.add(f"Fermi level: {levels[0]:.3f} eV")
    if bands.scissor is not None:
        shift = bands.scissor.shift
        report.add(f"Scissor: the conduction bands are moved by {shift:+.3f} eV", scissor_eV=shift)
    is_plain = plain or not model.has_interpolator
    how = "the plain H(R)" if is_plain else "transformed interpolation"
    report.add(f"Bands from {how}, {describe_basis(bands.orbitals)}", plain=is_plain, orbitals=len(bands.orbitals))
    if model.provenance.origin is Origin.PW:
        _report_accuracy(report, model, plain)
    elif model.provenance.origin is Origin.WANNIER90:
        report.add("Their error and range are unknown", estimated_error_meV=None)


def _report_accuracy(report: Report, model: Model, plain: bool) -> None:
    """Add to the report the energy range in which a model's bands are right, and their estimated error."""
    bands = model.bands(plain)
    accuracy = bands.accuracy
    start = f"from {accuracy.lowest:.3f} " if np.isfinite(accuracy.lowest) else ""
    above = accuracy.trusted - bands.edges.fermi_energy
    line = f"They hold {start}up to {accuracy.trusted:.3f} eV ({above:+.3f} eV from the Fermi level)"
    report.add(line, holds_from_eV=accuracy.lowest if start else None, holds_up_to_eV=accuracy.trusted)
    if accuracy.estimate is None:
        report.add("Estimated error: not known beyond pw.x's k-points", estimated_error_meV=None)
    else:
        report.add(f"Estimated error: {1e3 * accuracy.estimate:.2f} meV", estimated_error_meV=1e3 * accuracy.estimate)


def report_zeros(report: Report, axis: EnergyAxis, deep: Sequence[DeepLevel]) -> None:
    """Add to the report the energy that the picture takes as zero in each run, on that run's own scale.

    It is not printed if it is simply the Fermi level. If the runs are aligned, the `deep` level of each is added too.
    """
    report.values["zeros_eV"] = list(axis.zeros)
    if deep:
        levels = [f"{level.energy:.3f} eV in {label}" for level, label in zip(deep, axis.labels, strict=True)]
        alignment = {"level": axis.aligned_on, "energies_eV": [level.energy for level in deep]}
        report.add(f"Aligned on the {axis.aligned_on} level: {', '.join(levels)}", alignment=alignment)
    if deep or axis.zero != "fermi":
        pairs = zip(axis.zeros, axis.labels, strict=True)
        zeros = [f"{zero:.3f} eV in {label}" if label else f"{zero:.3f} eV" for zero, label in pairs]
        report.add(f"Zero of the picture: {', '.join(zeros)}")


def report_limits(
    report: Report, sources: Sequence[Any | None], axis: EnergyAxis, view: View, window: float | None = None
) -> None:
    """Warn if a run or a model has too few bands or k-points for the picture, and report the advice for the first.

    A source that is None is skipped. The picture's range counts only if the user chose it, with `emax` or for a run
    with `window`. So a picture with the usual range gives the same advice as every other command.
    """
    report.values["advice"] = None
    for index, source in enumerate(sources):
        if source is None:
            continue
        # A small model that is drawn on a full one need not fill the picture.
        must_reach = view.emax is not None and index in axis.veiled_results
        top = axis.zeros[index] + axis.span[1] if must_reach else None
        assessment = assess(source, "picture", top=top, window=None if isinstance(source, Model) else window)
        if index == 0:
            report.values["advice"] = assessment.advice
        if axis.labels[index] and assessment.limits:  # say which of several runs it is about
            notify(f"{axis.labels[index]}: {assessment.cause}", assessment.cure)
            assessment = replace(assessment, limits=())
        assessment.warn()
