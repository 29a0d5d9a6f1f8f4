"""The file of a model. Version 1 lacks all that is optional here."""

import json
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.files.formats import MODEL
from qe_paoflow.files.hdf5 import array, text
from qe_paoflow.files.staging import staged
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.sparse_sum import SparseSum
from qe_paoflow.model.tight_binding import Accuracy, BandSource, Interpolator, Model, OffGridBands
from qe_paoflow.model.transforms import Identity, Softplus
from qe_paoflow.model.window import Window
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


def put_source(group: Any, source: BandSource) -> None:
    accuracy = source.accuracy
    put_function(group, source.matrices)
    put_orbitals(group, source.orbitals)
    put(group, **asdict(accuracy) | {"lowest": accuracy.lowest if accuracy.lowest > -inf else None})
    put(group, edges=source.edges and as_json(source.edges))
    if source.character is not None:
        put_function(group.create_group("character"), source.character)


def write_model(path: Path, model: Model) -> None:
    with created(path, MODEL) as file:
        put(file, spin=model.spin.value, fermi_energy=model.fermi_energy, settings=as_json(model.settings))
        put(file, kept=model.kept, electrons=model.electrons, magnetic=model.magnetic, occupations=model.occupations)
        put(file, spreads=model.spreads)
        put_structure(file, model.structure)
        put_grid(file, model.grid)
        w, interpolator = model.window, model.interpolator
        put(file.create_group("window"), edge=w.edge, top=w.top, known=w.known, skipped=np.array(w.skipped, int))
        put_source(file.create_group("hamiltonian"), model)
        if interpolator.matrices is not model.matrices:
            put_source(file.create_group("interpolator"), interpolator)
            put(file["interpolator"], **asdict(interpolator.transform))
        for name, operator in (("position", model.position), ("spin_matrices", model.spin_matrices)):
            if operator is not None:
                put_function(file.create_group(name), operator)
        if model.symmetry is not None:
            put(file.create_group("symmetry"), **asdict(model.symmetry))
        if model.off_grid is not None:
            put(file.create_group("off_grid"), **asdict(model.off_grid))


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


def get_edges(group: Any) -> BandEdges | None:
    if "edges" not in group.attrs:
        return None
    given = json.loads(text(group.attrs["edges"]))
    ends = (end and Extremum(**end | {"k": tuple(end["k"])}) for end in (given["valence"], given["conduction"]))
    return BandEdges(tuple(given["fermi_levels"]), next(ends), next(ends), given["interpolated"])


def get_source(group: Any, spin: SpinMode, atoms: int) -> Interpolator:
    orbitals, lowest = get_orbitals(group["orbitals"], atoms), optional(group, "lowest")
    figures = number(group, "trusted"), number(group, "deviation"), optional(group, "estimate")
    return Interpolator(
        orbitals,
        get_function(group, spin, len(orbitals), len(orbitals)),
        Softplus(number(group, "knee"), number(group, "width")) if "knee" in group.attrs else Identity(),
        Accuracy(
            *figures, -inf if lowest is None else lowest, optional(group, "measured"), optional(group, "dropped") or 0.0
        ),
        get_edges(group),
        get_function(group["character"], spin, len(orbitals), len(orbitals)) if "character" in group else None,
    )


def get_off_grid(group: Any, spin: SpinMode) -> OffGridBands:
    kpoints = array(group, "kpoints", None, 3)
    return OffGridBands(kpoints, array(group, "energies", spin.channels, len(kpoints), None))


def read_model(path: Path) -> Model:
    with opened_as(path, MODEL) as file:
        spin, structure = SpinMode(text(file.attrs["spin"])), get_structure(file)
        atoms, group, (least, most) = len(structure.kinds), file["window"], array(file, "kept", 2).tolist()
        plain, skipped = get_source(file["hamiltonian"], spin, atoms), whole(group, "skipped", 0, 10**9, None)
        size, own = len(plain.orbitals), "interpolator" in file or int(file.attrs["version"]) == 1
        position, spin_matrices = (
            get_function(file[name], spin, 3, size, size) if name in file else None
            for name in ("position", "spin_matrices")
        )
        return Model(
            structure=structure,
            spin=spin,
            fermi_energy=number(file, "fermi_energy"),
            grid=get_grid(file),
            window=Window(number(group, "edge"), number(group, "top"), number(group, "known"), tuple(skipped.tolist())),
            orbitals=plain.orbitals,
            matrices=plain.matrices,
            settings=ModelSettings(**json.loads(text(file.attrs["settings"]))),
            kept=(least, most),
            accuracy=plain.accuracy,
            interpolator=get_source(file["interpolator"], spin, atoms) if own else plain,
            edges=plain.edges,
            character=plain.character,
            electrons=optional(file, "electrons"),
            symmetry=get_symmetry(file["symmetry"], atoms) if "symmetry" in file else None,
            magnetic=bool(file.attrs["magnetic"]) if "magnetic" in file.attrs else None,
            off_grid=get_off_grid(file["off_grid"], spin) if "off_grid" in file else None,
            occupations=array(file, "occupations", spin.channels, size) if "occupations" in file else None,
            spreads=array(file, "spreads", spin.channels, size) if "spreads" in file else None,
            position=position,
            spin_matrices=spin_matrices,
        )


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
