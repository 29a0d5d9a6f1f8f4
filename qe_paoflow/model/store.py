"""The HDF5 file of a model."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.files.formats import MODEL
from qe_paoflow.files.hdf5 import read_array, read_text_attribute
from qe_paoflow.files.staging import staged
from qe_paoflow.model.observables import Operators
from qe_paoflow.model.old_files import complete_old_model
from qe_paoflow.model.provenance import OffGridBands, Origin, Provenance
from qe_paoflow.model.run_facts import RunFacts
from qe_paoflow.model.stored_bands import as_json, get_bands, get_matrices, put_bands, put_matrices
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import Window
from qe_paoflow.model.zone import Zone
from qe_paoflow.projection.stored_fields import (
    create_file,
    get_grid,
    get_integers,
    get_number,
    get_optional,
    get_structure,
    get_symmetry,
    open_file,
    put,
    put_grid,
    put_structure,
)
from qe_paoflow.support.arguments import FilePath, as_path, require_type
from qe_paoflow.support.errors import InputError


def save_model(model: Model, path: FilePath) -> None:
    """Store a model as HDF5, as the main job does in `<filham>_model.h5`.

    Parameters
    ----------
    model : Model
    path : str or path
    """
    require_type("model", model, Model)
    with staged() as files, files.path(as_path("path", path)) as draft:
        write_model(draft, model)


def load_model(path: FilePath) -> Model:
    """Open the model file of this or any earlier release.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Model
    """
    return _read_model(as_path("path", path))


def write_model(path: Path, model: Model) -> None:
    """Write a model's file in the newest version of the format."""
    with create_file(path, MODEL) as file:
        put(file, spin=model.spin.value, fermi_energy=model.fermi_energy, electrons=model.electrons)
        put(file, magnetic=model.magnetic, spreads=model.spreads, leakage=model.operators.leakage)
        put_structure(file, model.structure)
        put_grid(file, model.grid)
        _put_provenance(file, model.provenance)
        put_bands(file.create_group("hamiltonian"), model.plain)
        if model.has_interpolator:
            put_bands(file.create_group("interpolator"), model.interpolator)
        for name, operator in (("position", model.position), ("spin_matrices", model.spin_matrices)):
            if operator is not None:
                put_matrices(file.create_group(name), operator)
        if model.symmetry is not None:
            put(file.create_group("symmetry"), **asdict(model.symmetry))


def _read_model(path: Path) -> Model:
    """Read a model's file of any version."""
    with open_file(path, MODEL) as file:
        spin = SpinMode(read_text_attribute(file.attrs["spin"]))
        structure = get_structure(file)
        plain = get_bands(file["hamiltonian"], structure, spin)
        interpolator = get_bands(file["interpolator"], structure, spin) if "interpolator" in file else plain
        zone = Zone(
            grid=get_grid(file),
            symmetry=get_symmetry(file["symmetry"], len(structure.kinds)) if "symmetry" in file else None,
            magnetic=bool(file.attrs["magnetic"]) if "magnetic" in file.attrs else None,
        )
        size = len(plain.orbitals)
        model = Model(plain, interpolator, zone, _get_operators(file, spin, size), _get_provenance(file, spin, size))
        version = int(file.attrs["version"])
        return (
            model if version == MODEL.version else complete_old_model(model, version, get_optional(file, "electrons"))
        )


def holds_grid_model(path: Path) -> bool:
    """Return whether the file is a model with an H(R). A file that cannot be read may be one, and counts as one."""
    try:
        with open_file(path, MODEL) as file:
            return "grid_shape" in file
    except InputError:
        return True


def _put_provenance(file: Any, provenance: Provenance) -> None:
    """Write how the model was made."""
    put(file, settings=as_json(provenance.settings), kept=provenance.kept, occupations=provenance.occupations)
    put(file, origin=provenance.origin.value, caveats=json.dumps(provenance.caveats))
    if provenance.run_facts is not None:
        put(file, run_facts=as_json(provenance.run_facts))
    window = asdict(provenance.window) | {"skipped": np.array(provenance.window.skipped, int)}
    put(file.create_group("window"), **window)
    if provenance.off_grid is not None:
        put(file.create_group("off_grid"), **asdict(provenance.off_grid))


def _get_provenance(file: Any, spin: SpinMode, size: int) -> Provenance:
    """Read how the model, which has `size` orbitals, was made."""
    window = file["window"]
    skipped = tuple(get_integers(window, "skipped", 0, 10**9, None).tolist())
    least, most = read_array(file, "kept", 2).tolist()
    off_grid = None
    if "off_grid" in file:
        kpoints = read_array(file["off_grid"], "kpoints", None, 3)
        off_grid = OffGridBands(kpoints, read_array(file["off_grid"], "energies", spin.channels, len(kpoints), None))
    return Provenance(
        window=Window(get_number(window, "edge"), get_number(window, "top"), get_number(window, "known"), skipped),
        settings=ModelSettings(**json.loads(read_text_attribute(file.attrs["settings"]))),
        kept=(least, most),
        off_grid=off_grid,
        occupations=read_array(file, "occupations", spin.channels, size) if "occupations" in file else None,
        caveats=tuple(
            (cause, cure) for cause, cure in json.loads(read_text_attribute(file.attrs.get("caveats", "[]")))
        ),
        origin=Origin(read_text_attribute(file.attrs.get("origin", Origin.PW.value))),
        run_facts=RunFacts(**json.loads(read_text_attribute(file.attrs["run_facts"])))
        if "run_facts" in file.attrs
        else None,
    )


def _get_operators(file: Any, spin: SpinMode, size: int) -> Operators:
    """Read those operators on `size` orbitals that the file has."""
    return Operators(
        position=get_matrices(file["position"], spin, 3, size, size) if "position" in file else None,
        spin_matrices=get_matrices(file["spin_matrices"], spin, 3, size, size) if "spin_matrices" in file else None,
        spreads=read_array(file, "spreads", spin.channels, size) if "spreads" in file else None,
        leakage=get_optional(file, "leakage"),
    )
