"""Chemical bonding: COHP, bond orders, charges and band centres."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qe_paoflow.bonds.analysis import BondSettings, analyse
from qe_paoflow.bonds.chart import cohp_chart
from qe_paoflow.bonds.lobster import lobster_files, output_folder
from qe_paoflow.bonds.report import bond_report
from qe_paoflow.bonds.results import Bonding
from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.files.staging import staged
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arguments import FilePath, as_path, plain, require, require_flag, require_number
from qe_paoflow.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def texts(name: str, value: Any, example: str) -> tuple[str, ...]:
    """One text or several."""
    values = () if value is None else (value,) if isinstance(value, str) else value
    sound = isinstance(values, Sequence) and all(isinstance(text, str) and text.strip(" ,;") for text in values)
    require(sound, name, value, f"Give text such as {example!r}, or a list of such texts")
    return tuple(values)


def span(name: str, value: Any, cure: str, above: float, below: float) -> tuple[float, float] | None:
    """Two rising numbers strictly between the bounds."""
    if value is None:
        return None
    require(hasattr(plain(value), "__len__") and len(value) == 2, name, value, cure)
    for end in value:
        require_number(name, end, cure, above, below)
    low, high = map(float, value)
    require(low < high, name, value, cure)
    return low, high


def by_species(name: str, value: Any, example: str) -> dict[str, str]:
    """From a dictionary, or from the namelist's texts."""
    if not isinstance(value, Mapping):
        entries = [part.partition(":") for text in texts(name, value, example) for part in text.split(";")]
        value = {species.strip(): text.strip() for species, _, text in entries if species.strip() or text}
    sound = all(isinstance(key, str) and isinstance(text, str | os.PathLike) and text for key, text in value.items())
    require(sound, name, value, f"Give a species with each entry, as in {example!r}")
    return {key: os.fspath(text) for key, text in value.items()}


def require_bonding(bonding: object) -> None:
    require(isinstance(bonding, Bonding), "bonding", type(bonding), "Give the result of qe_paoflow.analyse_bonds(run)")


def analyse_bonds(
    run: FilePath | Projections,
    *,
    pairs: str | Sequence[str] | None = None,
    length: float | tuple[float, float] | None = None,
    orbitals: bool = False,
    axes: Mapping[Any, str] | str | None = None,
    shells: Mapping[str, str] | str | Sequence[str] | None = None,
    orbital_files: Mapping[str, FilePath] | str | Sequence[str] | None = None,
    centres: str | Sequence[str] | None = None,
    centre_range: tuple[float, float] | None = None,
    energy_range: tuple[float, float] | None = None,
    width: float | None = None,
    step: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Bonding:
    """COHP, COOP and COBI of each bond, Mulliken and Löwdin charges, and band centres.

    Parameters
    ----------
    run : path or Projections
        The save folder of a pw.x run on a k-grid, such as "out/si.save", or projections that were made from one.
    pairs : str or list of str, optional
        Which atoms the bonds join: "Ti-O", "3-7", or "C - Pt layer -1". By default, any.
    length : float or pair of floats, optional
        The longest bond, or the shortest and the longest, in Å. By default, near pairs with no atom between them.
    orbitals : bool
        Whether to split each bond into pairs of orbitals.
    axes : str or dict, optional
        The atoms' own axes for their orbitals, such as "Ti: neighbours".
    shells, orbital_files : dict or str, optional
        The basis, as in &PAOFLOW: {"Zn": "3D 4S"} or "Zn: 3D 4S". By default, the pseudopotentials' orbitals.
    centres : str or list of str, optional
        Selections whose band centre, width and filling are wanted, such as "Pt layer -1: d".
    centre_range : pair of floats, optional
        The states that count for them, in eV from the Fermi level. By default, all up to 10 eV above the band edge.
    energy_range : pair of floats, optional
        That of the curves, which must hold 0. It has the same default.
    width, step : float, optional
        Of the curves' Gaussians and between their energies, in eV. By default about 0.3, or the run's
        tetrahedra, and 0.05. No integral up to the Fermi level depends on them.
    progress : function, optional
        Called with the share of the wavefunctions that has been read.

    Returns
    -------
    Bonding

    Warns
    -----
    Notice
        If too few bands or k-points, or a large spilling, make the values unreliable.
    """
    require_flag("orbitals", orbitals)
    require(progress is None or callable(progress), "progress", progress, "Give a function of one number")
    for name, value in (("width", width), ("step", step)):
        if value is not None:
            require_number(name, value, "Give 0.0001 to 10 eV", 0.99e-4, 10.001)
    ends = length if length is None or hasattr(plain(length), "__len__") else (0, length)
    curves = span("energy_range", energy_range, around := "Give two energies in eV, around 0", -1e5, 1e5)
    require(curves is None or curves[0] < 0 <= curves[1], "energy_range", energy_range, around)
    settings = BondSettings(
        texts("pairs", pairs, "Ti-O"),
        span("length", ends, "Give the longest bond in Å, or the shortest and the longest", -1e-9, 1e3),
        bool(orbitals),
        axes,
        by_species("shells", shells, "Si: 3S 3P d"),
        by_species("orbital_files", orbital_files, "Si: Si.upf"),
        texts("centres", centres, "Pt: d"),
        span("centre_range", centre_range, "Give two rising energies, in eV from the Fermi level", -1e5, 1e5),
        curves,
        width,
        step,
    )
    save = run.source if isinstance(run, Projections) else read_save_folder(as_path("run", run))
    if save is None:
        raise InputError("run", "these projections are without their pseudopotentials", "Give the save folder")
    return analyse(save, settings, progress or (lambda _: None))


def describe_bonds(bonding: Bonding) -> str:
    """The tables that the command prints: distinct bonds, charges and band centres.

    Parameters
    ----------
    bonding : Bonding
    """
    require_bonding(bonding)
    return bond_report(bonding)


def write_lobster(bonding: Bonding, folder: FilePath) -> None:
    """Write the files of LOBSTER, which pymatgen and LobsterPy read.

    Parameters
    ----------
    bonding : Bonding
    folder : path
        It is made if need be.
    """
    require_bonding(bonding)
    with output_folder(as_path("folder", folder)) as target, staged() as files:
        for name, content in lobster_files(bonding):
            files.write(target / name, content)


def plot_cohp(
    bonding: Bonding,
    *,
    emin: float | None = None,
    emax: float | None = None,
    ax: "Axes | Sequence[Axes] | None" = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> "Axes":
    """Draw -COHP of the strongest kinds of bond beside the PDOS.

    Parameters
    ----------
    bonding : Bonding
    emin, emax : float, optional
        The picture's ends, in eV from the Fermi level.
    ax : Axes or list of Axes, optional
        Where to draw.
    output, data : path, optional
        Files for the picture, and for its numbers.
    **look
        size, dpi, title, colours and style.

    Returns
    -------
    Axes
        Those of the first panel.
    """
    from qe_paoflow.plots.canvas import Canvas

    require_bonding(bonding)
    for name, value in (("emin", emin), ("emax", emax)):
        if value is not None:
            require_number(name, value, "Give eV from the Fermi level")
    return Canvas(ax, output, data, look).draw(cohp_chart(bonding, emin, emax))
