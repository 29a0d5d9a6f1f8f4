"""How a pw.x run ended, and so whether its wavefunctions belong with its XML file."""

from pathlib import Path
from xml.etree.ElementTree import Element

from qe_paoflow.espresso.xml_fields import read_flag, read_optional, read_version, read_word
from qe_paoflow.files.text import parse_logical
from qe_paoflow.support.errors import InputError, notify

# pw.x's exit statuses.
ELECTRONS_NOT_CONVERGED = 2
IONS_NOT_CONVERGED = 3
STOPPED = 255
# The values of disk_io that keep no wavefunctions, each since a version. Before it, pw.x took them as the default.
KEEPS_NO_WAVEFUNCTIONS = {"none": (0,), "nowf": (6, 6), "minimal": (7, 3)}
STALE = "so it wrote no wavefunctions, and any wfc files in the folder are stale ones of an earlier run"
CONVERGE = "Run it to convergence, maybe with a higher electron_maxstep or lower mixing_beta"


def read_calculation(root: Element) -> str:
    """Return the kind of run: scf, nscf, bands, relax and so on."""
    return read_word(root, "input/control_variables/calculation", "scf")


def require_finished(root: Element, path: Path) -> None:
    """Refuse the XML of an unfinished run. pw.x also writes it when it gives up, and at each step of a relaxation."""
    # The flag moved from <band_structure> to <convergence_info>, and <input> has an obsolete one of the same name.
    wrote_wavefunctions = parse_logical(root.findtext("output/*/wf_collected", "true"))
    if wrote_wavefunctions and root.find("output/band_structure") is not None:
        return
    status = _read_exit_status(root)
    calculation = read_calculation(root)
    # Some versions leave the status at 0.
    says_unconverged = read_word(root, "output/convergence_info/scf_conv/convergence_achieved", "") == "false"
    gave_up = status == ELECTRONS_NOT_CONVERGED or (status == 0 and says_unconverged)
    if gave_up and calculation not in ("nscf", "bands"):
        what = "did not converge"
        cure = CONVERGE
    elif calculation in ("relax", "vc-relax"):
        what = "is still running, or its relaxation stopped early"
        cure = "Let it finish, or make an scf run"
    else:
        what = "stopped early or is still running"
        cure = "Let it finish, with restart_mode='restart' if need be"
    raise InputError(path, f"pw.x {what} (wf_collected is false), {STALE}", cure)


def require_wavefunctions_kept(root: Element, path: Path) -> None:
    """Refuse a run whose disk_io kept no wavefunctions. Its XML claims them all the same."""
    disk_io = read_word(root, "input/control_variables/disk_io", "low")
    if disk_io in KEEPS_NO_WAVEFUNCTIONS and read_version(root) >= KEEPS_NO_WAVEFUNCTIONS[disk_io]:
        raise InputError(path, f"pw.x ran with disk_io='{disk_io}', {STALE}", "Run it again with disk_io='low'")


def explain_moved_atoms(root: Element) -> str | None:
    """Return why the positions are one step ahead of the wavefunctions, or None if they are not."""
    calculation = read_calculation(root)
    doubt = "so the positions and the wavefunctions may not belong together"
    if calculation in ("md", "vc-md"):
        return f"molecular dynamics moves the atoms once more after the last wavefunctions, {doubt}"
    # If the electrons of some step fail, the atoms stay where they are.
    converged = parse_logical(root.findtext("output/convergence_info/opt_conv/convergence_achieved", "true"))
    stopped_early = not converged or _read_exit_status(root) == IONS_NOT_CONVERGED
    if calculation in ("relax", "vc-relax") and stopped_early:
        return f"the relaxation stopped early, before it converged, {doubt}"
    return None


def warn_of_unusual_states(root: Element) -> None:
    """Warn of a run that left wavefunctions of its own, but not those of a converged ground state."""
    if _read_exit_status(root) in (ELECTRONS_NOT_CONVERGED, STOPPED) or _ran_out_of_iterations(root):
        notify("pw.x ended before its electrons converged. The results are those of its last iteration", CONVERGE)
    if read_flag(root, "output/two_chem/twochem"):
        notify(
            "The run has two chemical potentials (twochem). Charges follow its occupations, and the Fermi level is "
            "that of the valence bands",
            "Bear in mind that what is computed from a model takes no account of the excited electrons",
        )


def _read_exit_status(root: Element) -> float:
    """Return pw.x's exit status, whose tag differs between versions."""
    return read_optional(root, "exit_status") or read_optional(root, "status") or 0


def _ran_out_of_iterations(root: Element) -> bool:
    """Return whether pw.x used all its iterations without converging. With scf_must_converge=F it reports success."""
    steps = read_optional(root, "output/convergence_info/scf_conv/n_scf_steps")
    error = read_optional(root, "output/convergence_info/scf_conv/scf_error")
    most_steps = read_optional(root, "input/electron_control/max_nstep")
    threshold = read_optional(root, "input/electron_control/conv_thr")
    if not (steps and error and most_steps and threshold):
        return False
    return steps >= most_steps and error > 2 * threshold  # the 2 covers the versions that store the error in Ry
