"""The main job and the check of a save folder, as the command does them."""

import time
from collections.abc import Iterable
from typing import TextIO

from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.files.log import closing, opening
from qe_paoflow.job.perform import perform_job
from qe_paoflow.support.arguments import FilePath, as_path, require
from qe_paoflow.support.mpi import Ranks


def require_log(log: object) -> None:
    require(log is None or hasattr(log, "write"), "log", log, "Give an open text file, such as sys.stdout")


def run_job(input_file: FilePath, log: TextIO | None = None) -> None:
    """Do what ``qe-paoflow -in input_file`` does, in this process, and write the same files.

    Parameters
    ----------
    input_file
        A file with &PROJWFC, and maybe &PAOFLOW. Its paths start from the working directory.
    log
        An open text file for projwfc.x's standard output, which holds the Löwdin charges. By default that is dropped.
        The command's warnings come as `Notice`.

    Raises
    ------
    InputError
        If the input or the run cannot be used. No file has then been changed.
    """
    path, cpu, wall = as_path("input_file", input_file), time.process_time(), time.monotonic()
    require_log(log)

    def stream(chunks: Iterable[bytes]) -> None:
        if log is not None:
            log.writelines(chunk.decode() for chunk in chunks)

    stream([opening(1).encode()])
    perform_job(path, Ranks(), stream, lambda fraction: None)
    stream([closing(time.process_time() - cpu, time.monotonic() - wall).encode()])


def check_folder(save_folder: FilePath, log: TextIO | None = None) -> str:
    """Look a save folder over, as ``qe-paoflow check`` does. The wavefunctions' coefficients are not read.

    Parameters
    ----------
    save_folder
        Such as "out/si.save".
    log
        An open text file that gets the report as it is made, and so also if a wavefunction file then proves faulty.

    Returns
    -------
    str
        The report: the version of pw.x, files, orbitals, k-points, bands, memory and advice.

    Raises
    ------
    InputError
        For the first fault that would stop a job.
    """
    from qe_paoflow.job.inspection import check_wavefunctions, inspect_folder
    from qe_paoflow.job.inspection_report import inspection_report, verdict

    require_log(log)
    save = read_save_folder(as_path("save_folder", save_folder))
    report = inspection_report(inspect_folder(save))
    if log is not None:
        log.write(report)
    check_wavefunctions(save)
    if log is not None:
        log.write(verdict(save))
    return report + verdict(save)
