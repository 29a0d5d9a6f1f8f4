"""Files for models of large cells."""

import os

from qe_paoflow.exports.tbmodels_file import write_tbmodels_file
from qe_paoflow.files.staging import Staging, spin_tags, staged
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arguments import FilePath, as_path, require_type


def write_tbmodels(model: Model, stem: FilePath) -> None:
    """Write H(R) as sparse matrices, in eV and Å, in the file that ``tbmodels.io.load`` opens.

    Parameters
    ----------
    model : Model
    stem : str or path
        The start of the name `_tbmodels.hdf5`. With collinear spin there is one file for `_up` and one for `_dn`.
    """
    require_type("model", model, Model)
    as_path("stem", stem)
    with staged() as files:
        write_tbmodels_files(model, os.fspath(stem), files)


def write_tbmodels_files(model: Model, stem: str, files: Staging) -> list[str]:
    names = [f"{stem}{tag}_tbmodels.hdf5" for tag in spin_tags(model.spin.channels)]
    for spin, name in enumerate(names):
        with files.path(name) as draft:
            write_tbmodels_file(draft, model, spin)
    return names
