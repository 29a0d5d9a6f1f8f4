"""The HDF5 file of a model."""

import json
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.files.formats import MODEL
from qe_paoflow.files.hdf5 import array, text
from qe_paoflow.files.staging import staged
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.observables import Operators
from qe_paoflow.model.old_files import completed
from qe_paoflow.model.provenance import OffGridBands, Origin, Provenance
from qe_paoflow.model.run_facts import RunFacts
from qe_paoflow.model.sparse_sum import SparseSum
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.transforms import Identity, Scissor, Softplus
from qe_paoflow.model.window import Window
from qe_paoflow.model.zone import Zone
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.projection.stored_fields import (
    LONGEST_HOP,
    created,
    get_grid,
    get_structure,
    get_symmetry,
    number,
    opened_as,
    optional,
    put,
    put_grid,
    put_orbitals,
    put_structure,
    texts,
    whole,
)
from qe_paoflow.support.arguments import FilePath, as_path, require_type
from qe_paoflow.support.errors import InputError


def as_json(value: Any) -> str:
    return json.dumps(asdict(value), default=lambda item: getattr(item, "item", item.__str__)())


def put_function(group: Any, function: LatticeSum | Samples) -> None:
    if isinstance(function, SparseSum):
        put(group, starts=function.starts, places=function.places, values=function.values)
    else:
        put(group, terms=function.terms)
    put(group, **({"vectors": function.vectors} if isinstance(function, LatticeSum) else {"kpoints": function.kpoints}))


def put_bands(group: Any, bands: ModelBands) -> None:
    """Write H(R) or the interpolator into a group."""
    put_function(group, bands.matrices)
    put_orbitals(group, bands.orbitals)
    accuracy = asdict(bands.accuracy)
    if bands.accuracy.lowest == -inf:
        del accuracy["lowest"]
    put(group, **accuracy, edges=as_json(bands.edges), electrons=bands.electrons)
    transform = bands.transform
    if isinstance(transform, Scissor):
        put(group, scissor=transform.shift, midgap=transform.midgap, new_midgap=transform.new_midgap)
        transform = transform.unshifted
    put(group, **asdict(transform))
    if bands.character is not None:
        put_function(group.create_group("character"), bands.character)


def put_provenance(file: Any, provenance: Provenance) -> None:
    """Write how the model was made."""
    put(file, settings=as_json(provenance.settings), kept=provenance.kept, occupations=provenance.occupations)
    put(file, origin=provenance.origin.value, caveats=json.dumps(provenance.caveats))
    if provenance.run_facts is not None:
        put(file, run_facts=as_json(provenance.run_facts))
    window = asdict(provenance.window) | {"skipped": np.array(provenance.window.skipped, int)}
    put(file.create_group("window"), **window)
    if provenance.off_grid is not None:
        put(file.create_group("off_grid"), **asdict(provenance.off_grid))


def write_model(path: Path, model: Model) -> None:
    """Write a model's file in the newest version of the format."""
    with created(path, MODEL) as file:
        put(file, spin=model.spin.value, fermi_energy=model.fermi_energy, electrons=model.electrons)
        put(file, magnetic=model.magnetic, spreads=model.spreads, leakage=model.operators.leakage)
        put_structure(file, model.structure)
        put_grid(file, model.grid)
        put_provenance(file, model.provenance)
        put_bands(file.create_group("hamiltonian"), model.plain)
        if model.has_interpolator:
            put_bands(file.create_group("interpolator"), model.interpolator)
        for name, operator in (("position", model.position), ("spin_matrices", model.spin_matrices)):
            if operator is not None:
                put_function(file.create_group(name), operator)
        if model.symmetry is not None:
            put(file.create_group("symmetry"), **asdict(model.symmetry))


def get_function(group: Any, spin: SpinMode, *shape: int) -> Any:
    """A LatticeSum or Samples, whose terms are [spin, R or k, *shape]."""
    if "places" in group:
        return get_sparse_sum(group, spin, *shape)
    terms = array(group, "terms", spin.channels, None, *shape)
    if "vectors" in group:
        return LatticeSum(whole(group, "vectors", -LONGEST_HOP, LONGEST_HOP, terms.shape[1], 3), terms)
    return Samples(array(group, "kpoints", terms.shape[1], 3), terms)


def get_sparse_sum(group: Any, spin: SpinMode, *shape: int) -> SparseSum:
    vectors, places = (
        whole(group, "vectors", -LONGEST_HOP, LONGEST_HOP, None, 3),
        whole(group, "places", 0, shape[-1] ** 2, None),
    )
    starts = whole(group, "starts", 0, len(places) + 1, len(vectors) + 1)
    if len(shape) != 2 or starts[0] != 0 or starts[-1] != len(places) or (np.diff(starts) < 0).any():
        raise ValueError("starts does not fit the elements")
    return SparseSum(vectors, shape[-1], starts, places, array(group, "values", spin.channels, len(places)))


def get_orbitals(group: Any, atoms: int) -> tuple[Orbital, ...]:
    size = len(sites := whole(group, "atom", 0, atoms, None))
    columns: list[Any] = [sites.tolist(), texts(group, "species", size), texts(group, "shell", size)]
    columns.append(whole(group, "l", 0, 4, size).tolist())
    columns.append([None if m < 0 else m for m in whole(group, "m", -1, 7, size).tolist()])
    columns += [[value or None for value in array(group, name, size).tolist()] for name in ("spin", "j", "m_j")]
    if "offset" in group:
        columns += [map(tuple, array(group, "offset", size, 3).tolist()), texts(group, "label", size)]
    return tuple(map(Orbital, *columns))


def get_edges(group: Any, spin: SpinMode) -> BandEdges:
    """Read the band edges. Version 1 has only pw.x's Fermi level."""
    if "edges" not in group.attrs:
        return BandEdges((number(group.file, "fermi_energy"),) * spin.channels)
    stored = json.loads(text(group.attrs["edges"]))
    for name in ("valence", "conduction"):
        if stored[name] is not None:
            stored[name] = Extremum(**stored[name] | {"k": tuple(stored[name]["k"])})
    return BandEdges(**stored | {"fermi_levels": tuple(stored["fermi_levels"])})


def get_accuracy(group: Any) -> Accuracy:
    """Read the errors of H(R) or of the interpolator."""
    lowest = optional(group, "lowest")
    return Accuracy(
        trusted=number(group, "trusted"),
        deviation=number(group, "deviation"),
        estimate=optional(group, "estimate"),
        lowest=-inf if lowest is None else lowest,
        measured=optional(group, "measured"),
        dropped=optional(group, "dropped") or 0.0,
        cut=optional(group, "cut") or 0.0,
        misfit=optional(group, "misfit") or 0.0,
    )


def get_transform(group: Any) -> Softplus | Identity | Scissor:
    """Read the function between the eigenvalues of the stored matrices and the band energies."""
    transform = Softplus(number(group, "knee"), number(group, "width")) if "knee" in group.attrs else Identity()
    if "scissor" not in group.attrs:
        return transform
    return Scissor(transform, number(group, "midgap"), number(group, "scissor"), number(group, "new_midgap"))


def get_bands(group: Any, structure: Structure, spin: SpinMode) -> ModelBands:
    """Read H(R) or the interpolator."""
    orbitals = get_orbitals(group["orbitals"], len(structure.kinds))
    size = len(orbitals)
    return ModelBands(
        structure,
        spin,
        orbitals,
        matrices=get_function(group, spin, size, size),
        accuracy=get_accuracy(group),
        edges=get_edges(group, spin),
        transform=get_transform(group),
        character=get_function(group["character"], spin, size, size) if "character" in group else None,
        electrons=array(group, "electrons", spin.channels) if "electrons" in group else None,
    )


def get_operators(file: Any, spin: SpinMode, size: int) -> Operators:
    """Read those operators on `size` orbitals that the file has."""
    return Operators(
        position=get_function(file["position"], spin, 3, size, size) if "position" in file else None,
        spin_matrices=get_function(file["spin_matrices"], spin, 3, size, size) if "spin_matrices" in file else None,
        spreads=array(file, "spreads", spin.channels, size) if "spreads" in file else None,
        leakage=optional(file, "leakage"),
    )


def get_provenance(file: Any, spin: SpinMode, size: int) -> Provenance:
    """Read how the model, which has `size` orbitals, was made."""
    window = file["window"]
    skipped = tuple(whole(window, "skipped", 0, 10**9, None).tolist())
    least, most = array(file, "kept", 2).tolist()
    off_grid = None
    if "off_grid" in file:
        kpoints = array(file["off_grid"], "kpoints", None, 3)
        off_grid = OffGridBands(kpoints, array(file["off_grid"], "energies", spin.channels, len(kpoints), None))
    return Provenance(
        window=Window(number(window, "edge"), number(window, "top"), number(window, "known"), skipped),
        settings=ModelSettings(**json.loads(text(file.attrs["settings"]))),
        kept=(least, most),
        off_grid=off_grid,
        occupations=array(file, "occupations", spin.channels, size) if "occupations" in file else None,
        caveats=tuple((cause, cure) for cause, cure in json.loads(text(file.attrs.get("caveats", "[]")))),
        origin=Origin(text(file.attrs.get("origin", Origin.PW.value))),
        run_facts=RunFacts(**json.loads(text(file.attrs["run_facts"]))) if "run_facts" in file.attrs else None,
    )


def read_model(path: Path) -> Model:
    """Read a model's file of any version."""
    with opened_as(path, MODEL) as file:
        spin = SpinMode(text(file.attrs["spin"]))
        structure = get_structure(file)
        plain = get_bands(file["hamiltonian"], structure, spin)
        interpolator = get_bands(file["interpolator"], structure, spin) if "interpolator" in file else plain
        zone = Zone(
            grid=get_grid(file),
            symmetry=get_symmetry(file["symmetry"], len(structure.kinds)) if "symmetry" in file else None,
            magnetic=bool(file.attrs["magnetic"]) if "magnetic" in file.attrs else None,
        )
        size = len(plain.orbitals)
        model = Model(plain, interpolator, zone, get_operators(file, spin, size), get_provenance(file, spin, size))
        version = int(file.attrs["version"])
        return model if version == MODEL.version else completed(model, version, optional(file, "electrons"))


def holds_grid_model(path: Path) -> bool:
    """Whether the file is, or may be, a model with an H(R)."""
    try:
        with opened_as(path, MODEL) as file:
            return "grid_shape" in file
    except InputError:
        return True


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
    return read_model(as_path("path", path))
