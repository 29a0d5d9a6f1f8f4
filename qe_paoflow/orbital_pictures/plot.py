"""Pictures of a model's orbitals: the public function, and the files and the report that the job shares with it."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.building.construction import build_model
from qe_paoflow.building.operators.passes import source_sweep
from qe_paoflow.building.result import Construction
from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import model_settings, require_plot_settings
from qe_paoflow.files.large_files import require_space, warn_if_large
from qe_paoflow.files.staging import Staging, require_writable, spin_tags, staged
from qe_paoflow.model.lattice_sum import NO_GRID
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbital_pictures.drawing import scenes_page, scenes_png
from qe_paoflow.orbital_pictures.scene import Scene, make_scene
from qe_paoflow.orbital_pictures.values import OrbitalValues, choose_orbitals, largest_box, orbital_values
from qe_paoflow.orbital_pictures.volume_files import VALUE_BYTES, cube, xsf
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import FilePath, as_path, require_type, selection_text
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import SERIAL

MOST_DRAWN = 36  # orbitals in the PNG and on the page. All get their file of values
MOST_POINTS = 400**3  # in one box
LEAST_HELD = 0.8  # there is a warning if pw.x's bands span a smaller share of an orbital's norm

Row = dict[str, Any]  # what the report says of one orbital


def plot_orbitals(
    projections: Projections,
    stem: FilePath | None = None,
    *,
    select: Mapping[Any, str] | str | None = None,
    plot_format: str = "xsf",
    plot_radius: float | None = None,
    **settings: Any,
) -> list[OrbitalValues]:
    """Return a model's orbitals on a grid of points, and write them as `plot_orbitals` of &PAOFLOW does.

    Parameters
    ----------
    projections : Projections
        From `project`, on any grid of k-points.
    stem : str or path, optional
        The start of the names `_00001.xsf`, `_orbitals.png` and `_orbitals.html`. Without it nothing is written.
    select : str or dict, optional
        Some of the model's orbitals, such as "V: dxy". By default all.
    plot_format : {"xsf", "cube"}
    plot_radius : float, optional
        The distance in Å from an orbital's site to the faces of its box. By default 3 to 10, as the orbital needs.
    **settings
        Those of `build_hamiltonian`, such as ``orbitals="bonds: Si-Si"``.

    Returns
    -------
    list of OrbitalValues
        With collinear spin, those of spin up and then those of spin down.
    """
    require_type("projections", projections, Projections)
    require_plot_settings(plot_format, plot_radius)
    selection = selection_text("select", select, "{'V': 'dxy'}")
    stem_text = None if stem is None else os.fspath(as_path("stem", stem))
    if stem_text is not None:
        require_writable(stem_text, "stem")
    save = source_sweep(projections, SERIAL, "plot_orbitals").save
    require_grid(save.run)
    built = build_model(projections, model_settings(**settings))
    orbitals = list(compute_orbitals(built, save, selection, plot_radius, stem_text, warn_if_large))
    if stem_text is not None:
        with staged() as files:
            write_orbitals(orbitals, built.model, stem_text, plot_format, files)
    return orbitals


def require_grid(run: Run) -> None:
    """Refuse a band path, whose states do not add up to orbitals."""
    if find_grid(run) is None:
        raise InputError("plot_orbitals", *NO_GRID)


def compute_orbitals(
    built: Construction,
    save: SaveFolder,
    select: str,
    radius: float | None,
    stem: str | None,
    announce: Callable[[str, float], None],
) -> Iterator[OrbitalValues]:
    """Yield the values in space of the model's orbitals that `select` names, such as "V: dxy", or of all for "".

    `radius` is the half-width of each box in Å, or None to fit it to the orbital. If files will be written at `stem`,
    the disk space is checked first, and `announce` is called with their description and their size in bytes. At the end
    there is a warning if pw.x's bands span only a small part of some orbital.
    """
    chosen = choose_orbitals(built, select)
    points = np.prod(largest_box(built, save, radius).shape, dtype=float)
    limits.require_at_most(points, MOST_POINTS, "points in an orbital's box", "plot_radius", "Give a smaller one")
    if stem is not None:
        count = len(chosen.labels) * len(chosen.channels)
        size = count * points * VALUE_BYTES
        require_space(stem, "plot_orbitals", size, "Select fewer orbitals, or give a smaller plot_radius")
        announce(f"The values of {count} orbital{'s' if count > 1 else ''}", size)

    least_held = 1.0
    for orbital in orbital_values(built, save, chosen, radius):
        least_held = min(least_held, orbital.held)
        yield orbital
    if least_held < LEAST_HELD:
        _warn_of_missing_part(built.model, least_held)


def write_orbitals(
    orbitals: Iterable[OrbitalValues], model: Model, stem: str, plot_format: str, files: Staging
) -> tuple[list[Row], list[str]]:
    """Write a file of values for each orbital, a PNG of their isosurfaces, and with Plotly a web page of those.

    Return a row of the report for each orbital, and the names of the picture files. In a row, `outside` is the share of
    the orbital beyond its box, and `held` the share that pw.x's bands span.
    """
    write = xsf if plot_format == "xsf" else cube
    rows = []
    scenes: list[Scene] = []
    for orbital in orbitals:
        tag = spin_tags(model.spin.channels)[orbital.channel or 0]
        name = f"{stem}{tag}_{orbital.number:05d}.{plot_format}"
        files.write(name, write(orbital, model.structure))
        if len(scenes) < MOST_DRAWN:
            scenes.append(make_scene(orbital, model.structure))
        rows.append(
            {
                "file": name,
                "orbital": orbital.name,
                "norm": orbital.norm,
                "outside": orbital.outside,
                "held": orbital.held,
                "centre_A": orbital.centre_angstrom,
                "spread_A2": orbital.spread_angstrom2,
            }
        )

    pictures = [f"{stem}_orbitals.png"]
    files.write(pictures[0], [scenes_png(scenes, model.structure)])
    if find_spec("plotly") is not None:
        pictures.append(f"{stem}_orbitals.html")
        files.write(pictures[1], [scenes_page(scenes, model.structure)])
    return rows, pictures


def orbitals_report(rows: list[Row], pictures: list[str], is_augmented: bool) -> str:
    """Return the table of the orbitals that were written. `is_augmented` says that some atoms are ultrasoft or PAW."""
    file_width = max(len(row["file"]) for row in rows)
    name_width = max(len("orbital"), *(len(row["orbital"]) for row in rows))
    headings = "".join(f"{word:>9}" for word in ("norm", "outside", "held", "x", "y", "z", "spread"))
    lines = [
        "Orbitals in space, with their centres in A and spreads in A^2 within each box:",
        f"{'file':<{file_width}}  {'orbital':<{name_width}}{headings}",
    ]
    for row in rows:
        values = np.round([row["norm"], row["outside"], row["held"], *row["centre_A"], row["spread_A2"]], 4) + 0.0
        numbers = "".join(f" {value:8.4f}" for value in values)
        lines.append(f"{row['file']:<{file_width}}  {row['orbital']:<{name_width}}{numbers}")
    if is_augmented:
        lines.append("These are pseudo-orbitals: without the augmentation charge their norm is not 1.")
    drawn = f" (the first {MOST_DRAWN}; select others to see them)" if len(rows) > MOST_DRAWN else ""
    lines.append(f"{'Pictures:':<19}{', '.join(pictures)}{drawn}")
    if len(pictures) == 1:
        lines.append('For a page on which they can be turned: pip install ".[html]" in the folder of qe-paoflow')
    return "".join(f"     {line}\n" for line in lines)


def _warn_of_missing_part(model: Model, held: float) -> None:
    """Warn that pw.x's bands span only the share `held` (0 to 1) of an orbital, so its picture shows only that part."""
    fault = f"the bands hold only {held:.0%} of an orbital, and its picture shows that part alone"
    if model.settings.scheme == "filter":
        notify(f"With the filter scheme {fault}", "Use scheme='smooth'")
    else:
        assess(model, "operators", orbitals=len(model.orbitals), too_few_bands=fault).warn()
