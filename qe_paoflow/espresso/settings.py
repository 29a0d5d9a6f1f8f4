"""What the user asks for. The fields are the variables of the two namelists, in the namelists' own units."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from qe_paoflow.support import limits
from qe_paoflow.support.arguments import (
    require,
    require_choice,
    require_flag,
    require_integer,
    require_number,
    selection_text,
)
from qe_paoflow.support.errors import InputError

SCHEMES = ("auto", "smooth", "filter")
SHIFTS = ("exact", "approximate", "none")
FILTERS = ("bands", "states")
PLOT_FORMATS = ("xsf", "cube")
FILTER_ONLY = ("threshold", "nstates", "filter_by", "shift")  # the variables of one scheme that the other refuses
SMOOTH_ONLY = ("softness", "exact_on_grid", "split_semicore")
EXCLUSIVE = (("pawproj", "lforcet"), ("pawproj", "tdosinboxes"), ("lforcet", "tdosinboxes"), ("pawproj", "diag_basis"))

Corners = tuple[tuple[int, ...], ...]  # [box, 3], planes of the FFT grid, counted from 1


@dataclass(frozen=True)
class ProjwfcSettings:
    """The variables of &PROJWFC, with projwfc.x's names, units and defaults."""

    prefix: str = "pwscf"
    outdir: str = "./"
    ngauss: int = 0
    degauss: float = 0.0  # Ry
    emin: float = -1e6  # eV
    emax: float = 1e6
    deltae: float = 0.01
    lsym: bool = True
    diag_basis: bool = False
    pawproj: bool = False
    filpdos: str = ""
    filproj: str = ""
    filowdin: str = ""
    lwrite_overlaps: bool = False
    lbinary_data: bool = False
    kresolveddos: bool = False
    tdosinboxes: bool = False
    n_proj_boxes: int = 1
    irmin: Corners = ((1, 1, 1),) * limits.BOXES
    irmax: Corners = ((0, 0, 0),) * limits.BOXES
    plotboxes: bool = False
    lforcet: bool = False
    ef_0: float = 0.0  # eV
    lgww: bool = False

    def __post_init__(self) -> None:
        """Refuse values that are out of range, and pairs of variables that exclude each other."""
        cure = "Use 0 (Gaussian), 1 to 10 (Methfessel-Paxton), -1 (cold) or -99 (Fermi-Dirac)"
        require(-1 <= self.ngauss <= 10 or self.ngauss == -99, "ngauss", self.ngauss, cure)
        require(self.degauss == 0 or 1e-12 < self.degauss < 1e3, "degauss", self.degauss, "Give a positive width in Ry")
        require(1e-12 < self.deltae < 1e6, "DeltaE", self.deltae, "Give a positive step in eV")
        require(1 <= self.n_proj_boxes <= limits.BOXES, "n_proj_boxes", self.n_proj_boxes, f"Use 1 to {limits.BOXES}")
        if self.emin > self.emax:
            raise InputError("Emin", f"{self.emin} is above Emax = {self.emax}", "Swap them")
        for first, second in EXCLUSIVE:
            if getattr(self, first) and getattr(self, second):
                raise InputError(first, f"it cannot go with {second}", "Make one run for each")
        if self.lforcet and self.lsym:
            raise InputError("lforcet", "it needs weights that are not symmetrised", "Set lsym=.false.")

    @property
    def folder(self) -> str:
        """Return the path of pw.x's save folder."""
        return os.path.join(self.outdir, f"{self.prefix}.save")

    @property
    def writes_pdos(self) -> bool:
        """Return whether projwfc.x would write its PDOS files for these settings."""
        return (self.lsym or self.kresolveddos) and not self.lforcet


@dataclass(frozen=True)
class ModelSettings:
    """The variables of &PAOFLOW that shape the model. One that is None is chosen from the data."""

    scheme: str = "auto"
    window: float = 2.0  # eV above the Fermi level or conduction minimum, up to which the model must hold
    kappa: float | None = None  # eV above the Fermi level, the energy of the states that the model cannot describe
    threshold: float | None = None  # the lowest projectability that the filter scheme keeps
    nstates: int | None = None  # or the number of bands that it keeps
    filter_by: str | None = None  # whether it keeps whole bands or single states
    shift: str | None = None  # which projector moves the other states to kappa
    softness: float | None = None  # eV over which the smooth scheme's weights fall
    exact_on_grid: bool | None = None  # whether the window's eigenvalues are moved onto pw.x's at its k-points
    grow_basis: bool = True  # whether shells may be added to the pseudopotentials' own
    shells: Mapping[str, str] = field(default_factory=dict)  # species -> "3S 3P d"
    orbital_files: Mapping[str, str] = field(default_factory=dict)  # species -> a UPF file to take orbitals from
    hopping_cutoff: float = 0.0  # eV, below which hoppings are dropped
    orbitals: str = ""  # a selection, which asks for a small model
    energy_range: tuple[float, ...] | None = None  # eV from the Fermi level, where a small model's bands lie
    axes: str = ""  # local axes of some atoms
    hopping_tolerance: float | None = None  # eV by which dropping weak hoppings may move a band
    voids: Mapping[str, str] = field(default_factory=dict)  # label -> crystal coordinates of sites on no atom
    split_semicore: bool | None = None  # whether deep bands get orbitals of their own
    operators: bool = False  # whether to add r(R), and σ(R) for spinors
    energy_range_down: tuple[float, ...] | None = None  # of the spin-down channel, if it is not energy_range

    def __post_init__(self) -> None:
        """Bring the values into the form that is stored, and refuse those that cannot be used."""
        self._normalise()
        self._check_values()
        self._check_scheme()
        self._check_small_model()

    def given(self, *names: str) -> list[str]:
        """Return those of the named variables that are set."""
        return [name for name in names if getattr(self, name) is not None]

    @property
    def wants_filter(self) -> bool:
        """Return whether the filter scheme is meant: by name, or under 'auto' by one of its variables."""
        if self.scheme != "auto":
            return self.scheme == "filter"
        return bool(self.given("kappa", *FILTER_ONLY)) and not self.given(*SMOOTH_ONLY)

    def _normalise(self) -> None:
        """Turn a selection given as a dictionary or a list into text, and an energy range into a pair of floats."""
        for name, example in (("orbitals", "{'V': 't2g'}"), ("axes", "{'V': 'neighbours'}")):
            object.__setattr__(self, name, selection_text(name, getattr(self, name), example))
        for name in self.given("energy_range", "energy_range_down"):
            object.__setattr__(self, name, _energy_pair(name, getattr(self, name)))

    def _check_values(self) -> None:
        """Refuse a value of the wrong type or out of range. The tiny margins let the ends of a range pass."""
        require_choice("scheme", self.scheme, SCHEMES)
        require_choice("filter_by", self.filter_by, (*FILTERS, None))
        require_choice("shift", self.shift, (*SHIFTS, None))
        require_number("window", self.window, "Give eV above the Fermi level or conduction minimum", -1e3, 1e3)
        require_number("hopping_cutoff", self.hopping_cutoff, "Give a positive energy in eV", -1e-300)
        for name, cure, low, high in (
            ("kappa", "Give eV above the Fermi level", -1e5, 1e5),
            ("hopping_tolerance", "Use 0 to 1 eV", -1e-300, 1 + 1e-15),
            ("threshold", "Use a value in (0, 1]", 0, 1 + 1e-15),
            ("softness", "Use 0.1 to 100 eV", 0.1 - 1e-15, 100 + 1e-12),
        ):
            if self.given(name):
                require_number(name, getattr(self, name), cure, low, high)
        if self.given("nstates"):
            require_integer("nstates", self.nstates, "Keep a whole number of states, at least one", 1)
        for name in ("grow_basis", "operators", *self.given("exact_on_grid", "split_semicore")):
            require_flag(name, getattr(self, name))
        for name, example in (("shells", "3S 3P d"), ("orbital_files", "Si.upf"), ("voids", "0.5 0.5 0.5")):
            table = getattr(self, name)
            require(_is_table_of_text(table), name, table, f"Give a dictionary such as {{'Si': '{example}'}}")

    def _check_scheme(self) -> None:
        """Refuse variables that belong to different schemes."""
        of_filter = self.given(*FILTER_ONLY)
        of_smooth = self.given(*SMOOTH_ONLY)
        if of_filter and (of_smooth or self.scheme == "smooth"):
            raise InputError(of_filter[0], "it belongs to the filter scheme", "Use scheme='filter' alone, or remove it")
        if of_smooth and self.scheme == "filter":
            raise InputError(of_smooth[0], "it belongs to the smooth scheme", "Use scheme='smooth', or remove it")
        if self.nstates is not None and self.filter_by == "states":
            raise InputError("nstates", "it keeps whole bands, so it cannot go with filter_by='states'", "Remove one")

    def _check_small_model(self) -> None:
        """Refuse a small model's variables without `orbitals`, and a full model's with it."""
        if not self.orbitals:
            for name in self.given("energy_range", "energy_range_down"):
                raise InputError(name, "it belongs to a small model", "Set `orbitals` too, or use `window`")
            return
        of_full_model = self.given("kappa", "split_semicore", *FILTER_ONLY)
        if self.scheme == "filter":
            of_full_model.append("scheme")
        if self.window != ModelSettings.window:
            of_full_model.append("window")
        if of_full_model:
            cure = "Remove it. `energy_range` and `softness` choose a small model's bands"
            raise InputError(of_full_model[0], "it does not apply to the small model that `orbitals` asks for", cure)


def _energy_pair(name: str, value: Any) -> tuple[float, ...]:
    """Return the value of the variable `name` as a lower and a higher energy, or refuse it."""
    cure = "Give a lower and a higher energy, in eV from the Fermi level"
    pair = tuple(value) if isinstance(value, Iterable) else ()
    require(len(pair) == 2, name, value, cure)
    for end in pair:
        require_number(name, end, cure, -1e4, 1e4)
    require(pair[0] < pair[1], name, pair, cure)
    return tuple(map(float, pair))


def _is_table_of_text(table: object) -> bool:
    """Return whether `table` is a dictionary whose keys and values are all text or paths."""
    if not isinstance(table, Mapping):
        return False
    return all(isinstance(entry, str | os.PathLike) for entry in (*table, *table.values()))


def model_settings(**given: Any) -> ModelSettings:
    """Return the settings that a Python user's keywords stand for. An unknown keyword is refused."""
    known = [variable.name for variable in fields(ModelSettings)]
    for name in given:
        if name not in known:
            raise InputError(name, "there is no such setting", f"Use {', '.join(known)}")
    return ModelSettings(**given)


def require_plot_settings(plot_format: object, radius: object) -> None:
    """Refuse a format or a radius that the pictures of orbitals cannot have."""
    require_choice("plot_format", plot_format, PLOT_FORMATS)
    if radius is not None:
        require_number("plot_radius", radius, "Give 1 to 100 Å", 1 - 1e-12, 100 + 1e-12)


@dataclass(frozen=True)
class ExtraSettings:
    """The other variables of &PAOFLOW: which further files to write."""

    hamiltonian: bool = True  # whether to build a model at all
    filham: str = ""  # the start of its files' names
    write_hr: bool = True
    write_tb: bool = False
    write_tbmodels: bool = False
    write_wanniertools: bool = False  # wt.in, beside _hr.dat
    write_model: bool = True
    write_atomic_proj: bool = True
    filhdf5: str = ""  # a file for the projections in full precision
    lmspin: bool = False  # whether spinors are resolved by (l, m, spin) in place of (j, m_j)
    generate_orbitals: bool | None = None  # for species that have none. None: only when no species has any
    pdos_shells: bool = False  # whether shells and orbital_files also set the basis of projwfc.x's files
    plot_orbitals: bool | str = False  # all of the model's orbitals, or a selection of them
    plot_format: str = "xsf"
    plot_radius: float | None = None  # Å from an orbital's site to the faces of its box
    write_gauge: bool = False  # the files from which Wannier90 and postw90 go on
    write_epw: bool = False  # and those from which EPW does

    def __post_init__(self) -> None:
        """Refuse variables that would have no effect without another."""
        require_plot_settings(self.plot_format, self.plot_radius)
        if not self.plot_orbitals and (self.plot_radius is not None or self.plot_format != ExtraSettings.plot_format):
            name = "plot_format" if self.plot_radius is None else "plot_radius"
            raise InputError(name, "it belongs to the pictures of the orbitals", "Set plot_orbitals=.true. too")
        if self.write_wanniertools and not self.write_hr:
            raise InputError("write_wanniertools", "WannierTools reads _hr.dat", "Remove write_hr=.false.")
        for name in ("plot_orbitals", "write_gauge", "write_epw", "write_wanniertools"):
            if getattr(self, name) and not self.hamiltonian:
                raise InputError(name, "it needs the model's orbitals", "Remove hamiltonian=.false.")

    @property
    def hands_over(self) -> bool:
        """Return whether the orbitals themselves are asked for, and not only their Hamiltonian."""
        return bool(self.plot_orbitals or self.write_gauge or self.write_epw)


@dataclass(frozen=True)
class Settings:
    """All that one input file asks for."""

    source: str  # the name of that file, for errors
    projwfc: ProjwfcSettings
    extra: ExtraSettings
    model: ModelSettings

    @property
    def pdos_stem(self) -> str:
        """Return the start of the PDOS files' names."""
        return self.projwfc.filpdos or self.projwfc.prefix

    @property
    def model_stem(self) -> str:
        """Return the start of the model files' names."""
        return self.extra.filham or self.projwfc.prefix
