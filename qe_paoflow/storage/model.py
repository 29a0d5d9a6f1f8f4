"""The file of a model."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.basis.shells import Orbital
from qe_paoflow.data.formats import MODEL
from qe_paoflow.data.run import SpinMode
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.tight_binding import Accuracy, Interpolator, Model
from qe_paoflow.model.transforms import Softplus
from qe_paoflow.model.window import Window
from qe_paoflow.readers.hdf5 import array, text
from qe_paoflow.storage.fields import (
    LONGEST_HOP,
    created,
    get_grid,
    get_structure,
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


def put_matrices(group: Any, source: Model | Interpolator) -> None:
    function, found = source.matrices, source.accuracy
    put(group, terms=function.terms, trusted=found.trusted, deviation=found.deviation, estimate=found.estimate)
    put(group, **({"vectors": function.vectors} if isinstance(function, LatticeSum) else {"kpoints": function.kpoints}))
    put_orbitals(group, source.orbitals)


def write_model(path: Path, model: Model) -> None:
    with created(path, MODEL) as file:
        settings = json.dumps(asdict(model.settings), default=lambda value: getattr(value, "item", value.__str__)())
        put(file, spin=model.spin.value, fermi_energy=model.fermi_energy, settings=settings, kept=model.kept)
        put_structure(file, model.structure)
        put_grid(file, model.grid)
        w = model.window
        put(file.create_group("window"), edge=w.edge, top=w.top, known=w.known, skipped=np.array(w.skipped, int))
        put_matrices(file.create_group("hamiltonian"), model)
        group, transform = file.create_group("interpolator"), model.interpolator.transform
        put_matrices(group, model.interpolator)
        put(group, knee=transform.knee, width=transform.width)


def get_matrices(group: Any, spin: SpinMode, atoms: int) -> tuple[tuple[Orbital, ...], LatticeSum | Samples, Accuracy]:
    labels = group["orbitals"]
    size = len(sites := whole(labels, "atom", 0, atoms, None))
    columns: list[Any] = [sites.tolist(), texts(labels, "species", size), texts(labels, "shell", size)]
    columns += [whole(labels, "l", 0, 4, size).tolist(), whole(labels, "m", 0, 7, size).tolist()]
    columns += [[value or None for value in array(labels, name, size).tolist()] for name in ("spin", "j", "m_j")]
    terms = array(group, "terms", spin.channels, None, size, size)
    function: LatticeSum | Samples
    if "vectors" in group:
        function = LatticeSum(whole(group, "vectors", -LONGEST_HOP, LONGEST_HOP, terms.shape[1], 3), terms)
    else:
        function = Samples(array(group, "kpoints", terms.shape[1], 3), terms)
    found = Accuracy(number(group, "trusted"), number(group, "deviation"), optional(group, "estimate"))
    return tuple(map(Orbital, *columns)), function, found


def read_model(path: Path) -> Model:
    with opened_as(path, MODEL) as file:
        spin, structure, group = SpinMode(text(file.attrs["spin"])), get_structure(file), file["interpolator"]
        orbitals, function, found = get_matrices(group, spin, len(structure.kinds))
        interpolator = Interpolator(orbitals, function, Softplus(number(group, "knee"), number(group, "width")), found)
        orbitals, function, found = get_matrices(file["hamiltonian"], spin, len(structure.kinds))
        group, (least, most) = file["window"], array(file, "kept", 2).tolist()
        skipped = tuple(whole(group, "skipped", 0, 10**9, None).tolist())
        return Model(
            structure=structure,
            spin=spin,
            fermi_energy=number(file, "fermi_energy"),
            grid=get_grid(file),
            window=Window(number(group, "edge"), number(group, "top"), number(group, "known"), skipped),
            orbitals=orbitals,
            matrices=function,
            settings=ModelSettings(**json.loads(text(file.attrs["settings"]))),
            kept=(least, most),
            accuracy=found,
            interpolator=interpolator,
        )
