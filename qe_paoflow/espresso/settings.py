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
FILTER_ONLY = ("threshold", "nstates", "filter_by", "shift")
SMOOTH_ONLY = ("softness", "exact_on_grid", "split_semicore")

Corners = tuple[tuple[int, ...], ...]  # [box, 3]


@dataclass(frozen=True)
class ProjwfcSettings:
    """&PROJWFC"""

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
        cure = "Use 0 (Gaussian), 1 to 10 (Methfessel-Paxton), -1 (cold) or -99 (Fermi-Dirac)"
        require(-1 <= self.ngauss <= 10 or self.ngauss == -99, "ngauss", self.ngauss, cure)
        require(self.degauss == 0 or 1e-12 < self.degauss < 1e3, "degauss", self.degauss, "Give a positive width in Ry")
        require(1e-12 < self.deltae < 1e6, "DeltaE", self.deltae, "Give a positive step in eV")
        require(1 <= self.n_proj_boxes <= limits.BOXES, "n_proj_boxes", self.n_proj_boxes, f"Use 1 to {limits.BOXES}")
        if self.emin > self.emax:
            raise InputError("Emin", f"{self.emin} is above Emax = {self.emax}", "Swap them")
        for pair in ("pawproj lforcet", "pawproj tdosinboxes", "lforcet tdosinboxes", "pawproj diag_basis"):
            first, second = pair.split()
            if getattr(self, first) and getattr(self, second):
                raise InputError(first, f"it cannot go with {second}", "Make one run for each")
        if self.lforcet and self.lsym:
            raise InputError("lforcet", "it needs weights that are not symmetrised", "Set lsym=.false.")

    @property
    def folder(self) -> str:
        return os.path.join(self.outdir, f"{self.prefix}.save")

    @property
    def writes_pdos(self) -> bool:
        return (self.lsym or self.kresolveddos) and not self.lforcet


@dataclass(frozen=True)
class ModelSettings:
    """How to build the Hamiltonian. None means: choose it from the data."""

    scheme: str = "auto"
    window: float = 2.0  # eV above the Fermi level or conduction minimum
    kappa: float | None = None  # eV above the Fermi level or highest occupied state
    threshold: float | None = None
    nstates: int | None = None
    filter_by: str | None = None
    shift: str | None = None
    softness: float | None = None  # eV
    exact_on_grid: bool | None = None
    grow_basis: bool = True
    shells: Mapping[str, str] = field(default_factory=dict)  # species -> "3S 3P d"
    orbital_files: Mapping[str, str] = field(default_factory=dict)  # species -> UPF
    hopping_cutoff: float = 0.0  # eV
    orbitals: str = ""  # a selection, which asks for a small model
    energy_range: tuple[float, ...] | None = None  # eV from the Fermi level
    axes: str = ""
    hopping_tolerance: float | None = None  # eV by which dropping weak hoppings may move a band
    voids: Mapping[str, str] = field(default_factory=dict)  # label -> crystal coordinates of its sites
    split_semicore: bool | None = None
    operators: bool = False  # whether to add r(R), and σ(R) for spinors
    energy_range_down: tuple[float, ...] | None = None  # of the spin-down channel, if it is not energy_range

    def __post_init__(self) -> None:
        self.settle_small_model()
        for name, choices in (("scheme", SCHEMES), ("filter_by", (*FILTERS, None)), ("shift", (*SHIFTS, None))):
            require_choice(name, getattr(self, name), choices)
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
            fits = isinstance(table, Mapping) and all(
                isinstance(x, str | os.PathLike) for x in (*table, *table.values())
            )
            require(fits, name, table, f"Give a dictionary such as {{'Si': '{example}'}}")
        if (given := self.given(*FILTER_ONLY)) and (self.scheme == "smooth" or self.given(*SMOOTH_ONLY)):
            raise InputError(given[0], "it belongs to the filter scheme", "Use scheme='filter' alone, or remove it")
        if (given := self.given(*SMOOTH_ONLY)) and self.scheme == "filter":
            raise InputError(given[0], "it belongs to the smooth scheme", "Use scheme='smooth', or remove it")
        if self.nstates is not None and self.filter_by == "states":
            raise InputError("nstates", "it keeps whole bands, so it cannot go with filter_by='states'", "Remove one")

    def settle_small_model(self) -> None:
        """Turn dictionaries and lists into the text and the pair that are kept, and refuse what does not apply."""
        for name, example in (("orbitals", "t2g"), ("axes", "neighbours")):
            object.__setattr__(self, name, selection_text(name, getattr(self, name), f"{{'V': '{example}'}}"))
        for name in self.given("energy_range", "energy_range_down"):
            cure = "Give a lower and a higher energy, in eV from the Fermi level"
            given = getattr(self, name)
            pair = tuple(given) if isinstance(given, Iterable) else ()
            require(len(pair) == 2, name, given, cure)
            for end in pair:
                require_number(name, end, cure, -1e4, 1e4)
            require(pair[0] < pair[1], name, pair, cure)
            object.__setattr__(self, name, tuple(map(float, pair)))
            if not self.orbitals:
                raise InputError(name, "it belongs to a small model", "Set `orbitals` too, or use `window`")
        foreign = self.given("kappa", "split_semicore", *FILTER_ONLY) + ["voids"] * bool(self.voids)
        foreign += ["scheme"] * (self.scheme == "filter") + ["window"] * (self.window != ModelSettings.window)
        if self.orbitals and foreign:
            cure = "Remove it. `energy_range` and `softness` choose a small model's bands"
            raise InputError(foreign[0], "it does not apply to the small model that `orbitals` asks for", cure)

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    @property
    def wants_filter(self) -> bool:
        """Under 'auto', a setting of the paper's scheme chooses that scheme."""
        chosen = self.scheme == "auto" and self.given("kappa", *FILTER_ONLY) and not self.given(*SMOOTH_ONLY)
        return self.scheme == "filter" or bool(chosen)


def model_settings(**given: Any) -> ModelSettings:
    """From a Python user's keywords."""
    known = [field.name for field in fields(ModelSettings)]
    if unknown := [name for name in given if name not in known]:
        raise InputError(unknown[0], "there is no such setting", f"Use {', '.join(known)}")
    return ModelSettings(**given)


@dataclass(frozen=True)
class ExtraSettings:
    """The rest of &PAOFLOW: which further files to write."""

    hamiltonian: bool = True
    filham: str = ""
    write_hr: bool = True
    write_tb: bool = False
    write_tbmodels: bool = False
    write_model: bool = True
    write_atomic_proj: bool = True
    filhdf5: str = ""
    lmspin: bool = False
    generate_orbitals: bool | None = None  # None: only when no species has any
    pdos_shells: bool = False  # whether shells and orbital_files also set the basis of projwfc.x's files


@dataclass(frozen=True)
class Settings:
    source: str  # the input file, for errors
    projwfc: ProjwfcSettings
    extra: ExtraSettings
    model: ModelSettings

    @property
    def pdos_stem(self) -> str:
        return self.projwfc.filpdos or self.projwfc.prefix

    @property
    def model_stem(self) -> str:
        return self.extra.filham or self.projwfc.prefix
