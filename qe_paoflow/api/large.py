"""Files for models of large cells."""

import os

from qe_paoflow.arguments import FilePath, as_path, require_type
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.workflow.model_job import write_tbmodels_files
from qe_paoflow.writers.staging import staged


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
