"""How a pw.x run ended, and so whether its wavefunctions belong with its XML file."""

from pathlib import Path
from xml.etree.ElementTree import Element

from qe_paoflow.espresso.xml_fields import flag, optional, release, word
from qe_paoflow.files.text import logical
from qe_paoflow.support.errors import InputError, notify

NOT_CONVERGED, IONS_NOT_CONVERGED, STOPPED = 2, 3, 255  # pw.x's exit statuses
# The values of disk_io that keep no wavefunctions, each since a version. Before it, pw.x took them as the default.
KEEPS_NOTHING = {"none": (0,), "nowf": (6, 6), "minimal": (7, 3)}
STALE = "so it wrote no wavefunctions, and any wfc files in the folder are stale ones of an earlier run"


def exit_status(root: Element) -> float:
    return optional(root, "exit_status") or optional(root, "status") or 0


def calculation(root: Element) -> str:
    return word(root, "input/control_variables/calculation", "scf")


def require_finished(root: Element, path: Path) -> None:
    """pw.x also writes the XML when it gives up or is stopped, and after each step of a relaxation."""
    # The flag moved from <band_structure> to <convergence_info>, and <input> has an obsolete one of the same name.
    if logical(root.findtext("output/*/wf_collected", "true")) and root.find("output/band_structure") is not None:
        return
    # Some versions leave the status at 0.
    failed = (
        not exit_status(root) and word(root, "output/convergence_info/scf_conv/convergence_achieved", "") == "false"
    )
    if (failed or exit_status(root) == NOT_CONVERGED) and calculation(root) not in ("nscf", "bands"):
        what, cure = (
            "did not converge",
            "Run it to convergence, maybe with a higher electron_maxstep or lower mixing_beta",
        )
    elif calculation(root) in ("relax", "vc-relax"):
        what, cure = "is still running, or its relaxation stopped early", "Let it finish, or make an scf run"
    else:
        what, cure = "stopped early or is still running", "Let it finish, with restart_mode='restart' if need be"
    raise InputError(path, f"pw.x {what} (wf_collected is false), {STALE}", cure)


def require_wavefunctions_kept(root: Element, path: Path) -> None:
    """With these values of disk_io the XML claims wavefunctions all the same."""
    disk_io = word(root, "input/control_variables/disk_io", "low")
    if disk_io in KEEPS_NOTHING and release(root) >= KEEPS_NOTHING[disk_io]:
        raise InputError(path, f"pw.x ran with disk_io='{disk_io}', {STALE}", "Run it again with disk_io='low'")


def moved_atoms(root: Element) -> str | None:
    """Why the positions are one step ahead of the wavefunctions, if they are."""
    kind, doubt = calculation(root), "so the positions and the wavefunctions may not belong together"
    if kind in ("md", "vc-md"):
        return f"molecular dynamics moves the atoms once more after the last wavefunctions, {doubt}"
    converged = logical(root.findtext("output/convergence_info/opt_conv/convergence_achieved", "true"))
    # If the electrons of some step fail, the atoms stay where they are.
    if kind in ("relax", "vc-relax") and (not converged or exit_status(root) == IONS_NOT_CONVERGED):
        return f"the relaxation stopped early, before it converged, {doubt}"
    return None


def notify_of_doubts(root: Element) -> None:
    """For runs that left wavefunctions of their own, which do not mean what a user would assume."""
    steps, error = (optional(root, f"output/convergence_info/scf_conv/{name}") for name in ("n_scf_steps", "scf_error"))
    most, wanted = (optional(root, f"input/electron_control/{name}") for name in ("max_nstep", "conv_thr"))
    # scf_must_converge=.false. reports success. The 2 covers the versions that store the error in Ry.
    gave_up = bool(steps and most and error and wanted and steps >= most and error > 2 * wanted)
    if exit_status(root) in (NOT_CONVERGED, STOPPED) or gave_up:
        notify("pw.x ended before its electrons converged. The results are those of its last iteration.")
    if flag(root, "output/two_chem/twochem"):
        notify(
            "The run has two chemical potentials (twochem). Charges follow its occupations, and the Fermi level is "
            "that of the valence bands. What is computed from a model takes no account of the excited electrons."
        )
