"""The model that a command's argument names: a file of ours, or those of Wannier90."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.store import load_model
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.wannier90.matrix_files import as_lattice_sum, read_hr, read_tb
from qe_paoflow.model.wannier90.read import channel_stems, read_model_and_names, split_name
from qe_paoflow.model.window import PROBES

MODEL_ENDING = "_model.h5"
SAME_ELEMENT = 2e-4  # eV: an element of H(k) sums thousands of hoppings, each rounded to six decimals


def open_named_model(path: Path) -> tuple[Model, str]:
    """Return the model that a path names, and a line that says which files were read if it is not just that one.

    The job's own `_hr.dat` is read through the model file beside it, which also knows the error, the orbitals and the
    symmetry. That is done only if the two hold the same H(R).
    """
    name = str(path)
    stem, ending = split_name(name)
    if not ending and (os.path.exists(name) or not channel_stems(stem)):
        return load_model(path), ""
    if ending in ("_hr.dat", "_tb.dat") and os.path.isfile(name):
        for tag, channel in (("", 0), ("_up", 0), ("_dn", 1)):
            stored = stem.removesuffix(tag) + MODEL_ENDING
            if stem.endswith(tag) and os.path.isfile(stored):
                model = load_model(stored)
                if model.spin.channels == (2 if tag else 1) and _holds_hamiltonian(model, channel, path):
                    note = f"Reading the H(R) of {name} from {stored}, which also has its orbitals and its error.\n"
                    return replace(model, interpolator=model.plain), note
    model, files = read_model_and_names(name)
    return model, f"Reading {', '.join(files)} as a model of Wannier90.\n"


def _holds_hamiltonian(model: Model, channel: int, path: Path) -> bool:
    """Return whether one spin channel of the model is the H(R) of an _hr.dat or a _tb.dat, to that file's digits."""
    if not isinstance(model.matrices, LatticeSum) or model.plain.scissor is not None:
        return False
    tables = read_hr(path) if path.name.endswith("_hr.dat") else read_tb(path)
    if tables.hamiltonian.shape[-1] != len(model.orbitals):
        return False
    in_file = as_lattice_sum(tables.hamiltonian, tables, None).at(PROBES[:2])[0]
    in_model = model.matrices.at(PROBES[:2])[channel]
    return bool(np.abs(in_model - in_file).max() < SAME_ELEMENT)
