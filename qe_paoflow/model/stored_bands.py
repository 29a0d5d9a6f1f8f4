"""The groups of a model's HDF5 file that hold matrices: H(R), the interpolator, and the operators."""

import json
from dataclasses import asdict
from math import inf
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.hdf5 import read_array, read_text_attribute
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.sparse_sum import SparseSum
from qe_paoflow.model.transforms import Identity, Scissor, Softplus
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.projection.stored_fields import (
    LONGEST_HOP,
    get_integers,
    get_number,
    get_optional,
    get_texts,
    put,
    put_orbitals,
)


def as_json(value: Any) -> str:
    """Return a dataclass as JSON. A NumPy scalar becomes a plain number, and a path its text."""
    return json.dumps(asdict(value), default=lambda item: item.item() if hasattr(item, "item") else str(item))


def put_matrices(group: Any, matrices: LatticeSum | Samples) -> None:
    """Write a matrix function of k into a group."""
    if isinstance(matrices, SparseSum):
        put(group, vectors=matrices.vectors, starts=matrices.starts, places=matrices.places, values=matrices.values)
    elif isinstance(matrices, LatticeSum):
        put(group, vectors=matrices.vectors, terms=matrices.terms)
    else:
        put(group, kpoints=matrices.kpoints, terms=matrices.terms)


def put_bands(group: Any, bands: ModelBands) -> None:
    """Write H(R) or the interpolator into a group."""
    put_matrices(group, bands.matrices)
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
        put_matrices(group.create_group("character"), bands.character)


def get_matrices(group: Any, spin: SpinMode, *shape: int) -> Any:
    """Read a LatticeSum or Samples, whose terms must be [spin, R or k, *shape]."""
    if "places" in group:
        return _get_sparse_sum(group, spin, *shape)
    terms = read_array(group, "terms", spin.channels, None, *shape)
    if "vectors" in group:
        return LatticeSum(get_integers(group, "vectors", -LONGEST_HOP, LONGEST_HOP, terms.shape[1], 3), terms)
    return Samples(read_array(group, "kpoints", terms.shape[1], 3), terms)


def get_bands(group: Any, structure: Structure, spin: SpinMode) -> ModelBands:
    """Read H(R) or the interpolator."""
    orbitals = _get_orbitals(group["orbitals"], len(structure.kinds))
    size = len(orbitals)
    return ModelBands(
        structure,
        spin,
        orbitals,
        matrices=get_matrices(group, spin, size, size),
        accuracy=_get_accuracy(group),
        edges=_get_edges(group, spin),
        transform=_get_transform(group),
        character=get_matrices(group["character"], spin, size, size) if "character" in group else None,
        electrons=read_array(group, "electrons", spin.channels) if "electrons" in group else None,
    )


def _get_sparse_sum(group: Any, spin: SpinMode, *shape: int) -> SparseSum:
    """Read an H(R) that lists only some of its elements."""
    size = shape[-1]
    vectors = get_integers(group, "vectors", -LONGEST_HOP, LONGEST_HOP, None, 3)
    places = get_integers(group, "places", 0, size**2, None)
    starts = get_integers(group, "starts", 0, len(places) + 1, len(vectors) + 1)
    if len(shape) != 2 or starts[0] != 0 or starts[-1] != len(places) or (np.diff(starts) < 0).any():
        raise ValueError("starts does not fit the elements")
    return SparseSum(vectors, size, starts, places, read_array(group, "values", spin.channels, len(places)))


def _get_orbitals(group: Any, atoms: int) -> tuple[Orbital, ...]:
    """Read the orbitals' labels. A quantum number that one lacks is stored as -1 for m, and as 0 for a half-integer."""
    columns: dict[str, Any] = {"atom": get_integers(group, "atom", 0, atoms, None).tolist()}
    size = len(columns["atom"])
    columns["species"] = get_texts(group, "species", size)
    columns["shell"] = get_texts(group, "shell", size)
    columns["l"] = get_integers(group, "l", 0, 4, size).tolist()
    columns["m"] = [None if m < 0 else m for m in get_integers(group, "m", -1, 7, size).tolist()]
    for name in ("spin", "j", "m_j"):
        columns[name] = [value or None for value in read_array(group, name, size).tolist()]
    if "offset" in group:  # version 1 has neither
        columns["offset"] = [tuple(offset) for offset in read_array(group, "offset", size, 3).tolist()]
        columns["label"] = get_texts(group, "label", size)
    return tuple(Orbital(**{name: column[index] for name, column in columns.items()}) for index in range(size))


def _get_edges(group: Any, spin: SpinMode) -> BandEdges:
    """Read the band edges. Version 1 has only pw.x's Fermi level."""
    if "edges" not in group.attrs:
        return BandEdges((get_number(group.file, "fermi_energy"),) * spin.channels)
    stored = json.loads(read_text_attribute(group.attrs["edges"]))
    stored["fermi_levels"] = tuple(stored["fermi_levels"])
    for name in ("valence", "conduction"):
        if stored[name] is not None:
            stored[name]["k"] = tuple(stored[name]["k"])
            stored[name] = Extremum(**stored[name])
    return BandEdges(**stored)


def _get_accuracy(group: Any) -> Accuracy:
    """Read the errors of H(R) or of the interpolator."""
    lowest = get_optional(group, "lowest")
    return Accuracy(
        trusted=get_number(group, "trusted"),
        deviation=get_number(group, "deviation"),
        estimate=get_optional(group, "estimate"),
        lowest=-inf if lowest is None else lowest,
        measured=get_optional(group, "measured"),
        dropped=get_optional(group, "dropped") or 0.0,
        cut=get_optional(group, "cut") or 0.0,
        misfit=get_optional(group, "misfit") or 0.0,
    )


def _get_transform(group: Any) -> Softplus | Identity | Scissor:
    """Read the function between the eigenvalues of the stored matrices and the band energies."""
    transform = Softplus(get_number(group, "knee"), get_number(group, "width")) if "knee" in group.attrs else Identity()
    if "scissor" not in group.attrs:
        return transform
    return Scissor(
        transform, get_number(group, "midgap"), get_number(group, "scissor"), get_number(group, "new_midgap")
    )
