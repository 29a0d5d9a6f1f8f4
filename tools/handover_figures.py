#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Remake the tables of docs/handover.md: `handover_figures.py FOLDER [time] [epw]`.

`time` compares the CPU time to Wannier90's files with that of pw2wannier90.x and wannier90.x. `epw` runs epw.x from
its own gauge and from ours, and needs Quantum ESPRESSO 7.5 on the PATH. Each takes about two minutes on one core.
"""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import handover_runs as runs
from espresso import listed, run_pw
from measuring import row

SILICON = replace(runs.SILICON, settings="ibrav=2, celldm(1)=10.2, ecutwfc=16", electrons="conv_thr=1d-8")
COUNT = 6  # k-points along each axis
BANDS = 16
USUAL = f"""num_wann = 8
num_bands = {BANDS}
dis_froz_max = 9.3
write_u_matrices = true
begin projections
Si: s; p
end projections"""


def time(root: Path) -> None:
    """Print the CPU seconds of each step from a finished scf run to a .chk file, and the error of postw90.x's bands."""
    run_pw(SILICON.text(), root / "scf", "scf", runs.PSEUDOS)
    ours, usual, check = (shutil.copytree(root / "scf", root / name, dirs_exist_ok=True) for name in ("a", "b", "c"))
    run_pw(SILICON.text("bands", listed(runs.GENERAL_POINTS), "nbnd=8"), check, "points", runs.PSEUDOS)
    exact = runs.pw_energies(check, "si")

    our_seconds: dict[str, float] = {}
    with runs.timed(our_seconds, "pw.x, reduced grid"):
        run_pw(SILICON.text("nscf", f"{COUNT} {COUNT} {COUNT} 0 0 0", f"nbnd={BANDS}"), ours, "nscf", runs.PSEUDOS)
    with runs.timed(our_seconds, "qe-paoflow"):
        runs.run_job(ours, "si", "write_gauge=.true.")

    usual_seconds: dict[str, float] = {}
    with runs.timed(usual_seconds, "pw.x, whole grid"):
        run_pw(SILICON.text("nscf", listed(runs.whole_grid(COUNT)), f"nbnd={BANDS}"), usual, "nscf", runs.PSEUDOS)
    runs.write_silicon_win(usual, "si", COUNT, USUAL)
    with runs.timed(usual_seconds, "pw2wannier90.x"):
        runs.pw2wannier90(usual, "si", "si")
    with runs.timed(usual_seconds, "wannier90.x"):
        runs.wannier90(usual, "si")

    for folder, seconds in ((ours, our_seconds), (usual, usual_seconds)):
        error = runs.band_distance(runs.postw90_bands(folder, "si", runs.GENERAL_POINTS), exact, runs.EPW_SILICON.top)
        steps = "; ".join(f"{name} {value:.1f}" for name, value in seconds.items())
        row(steps, f"{sum(seconds.values()):.1f}", f"{1e3 * error:.0f} meV")
    row("Ratio of the totals", f"{sum(usual_seconds.values()) / sum(our_seconds.values()):.1f}", "")

    on_whole_grid: dict[str, float] = {}
    with runs.timed(on_whole_grid, "qe-paoflow"):
        runs.run_job(usual, "si", "write_gauge=.true., filham='ours'")
    row("qe-paoflow on the whole grid", f"{on_whole_grid['qe-paoflow']:.1f}", "")


def epw(root: Path) -> None:
    """Print the errors of epw.x's bands from each gauge, and how far its couplings differ between the two."""
    for name, case in (("Si", runs.EPW_SILICON), ("Al", runs.EPW_ALUMINIUM)):
        result = runs.compare_epw(case, root / name)
        errors = (f"{1e3 * error:.0f} meV" for error in (result.own_error, result.our_error, result.printed_error))
        row(name, *errors, f"{result.couplings:.1%}")


if __name__ == "__main__":
    tables = {"time": time, "epw": epw}
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(tables):
        sys.exit(__doc__)
    for table in sys.argv[2:] or tables:
        tables[table](Path(sys.argv[1]).resolve() / table)
