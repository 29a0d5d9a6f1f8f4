#!/usr/bin/env -S bash -c 'exec "$(dirname "$0")/python" "$0" "$@"'
"""Time qe-paoflow beside projwfc.x on the same core, writing the same files; or show how a model grows with the cell.

Each CASE is a name from benchmark_cases.py, or a folder with pw.in and projwfc.in, whose outdir is ./out and
pseudo_dir ./pseudo. pw.x runs once for each, in about a minute, and its result stays in the work folder.
"""

import argparse
import compileall
import os
import re
import shutil
import statistics
import subprocess
import time
import warnings
from pathlib import Path
from typing import NamedTuple

from benchmark_cases import CASES, FURTHER, SOLIDS, STANDARD, prepare, prepare_supercell
from espresso import ONE_THREAD, QE_PAOFLOW
from measuring import row

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

LONG = 20  # s: a run this long is not repeated
OUTPUTS = ("*.pdos_*", "*.projwfc_*", "out/*/atomic_proj.xml", "*_hr.dat", "*_model.h5")


class Cost(NamedTuple):
    wall: float  # s
    cpu: float  # s, user and system
    memory: float  # MB, the peak of the largest process


def measure(command: list[str], folder: Path, repeats: int, cores: int = 1, job: str = "projwfc.in") -> Cost:
    """The least of each figure, for the whole process."""
    allowed, costs = sorted(os.sched_getaffinity(0))[:cores], []
    threads = ONE_THREAD if cores == 1 or command[0] == "mpirun" else dict.fromkeys(ONE_THREAD, str(cores))
    while len(costs) < repeats and (not costs or costs[0].cpu < LONG):
        for old in [path for pattern in OUTPUTS for path in folder.glob(pattern)]:
            old.unlink()
        with (folder / "benchmark.out").open("w") as log:
            start = time.perf_counter()
            process = subprocess.Popen(
                [*command, "-in", job],
                cwd=folder,
                stdout=log,
                stderr=log,
                env=os.environ | threads,
                preexec_fn=lambda: os.sched_setaffinity(0, allowed),
            )
            _, status, usage = os.wait4(process.pid, 0)
            costs.append(Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
        if status or b"JOB DONE" not in (folder / "benchmark.out").read_bytes():
            raise RuntimeError(f"{command[0]} failed: see {folder / 'benchmark.out'}")
    return Cost(*map(min, zip(*costs, strict=True)))


def head(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def beside_peer(folders: list[Path], peer: str, repeats: int, cores: int) -> None:
    more = [f"Gain with {cores} {kind}" for kind in ("ranks", "threads") if cores > 1]
    head(
        "Case", "projwfc.x (s)", "qe-paoflow (s)", "Speed-up", "In CPU time", "projwfc.x (MB)", "qe-paoflow (MB)", *more
    )
    ratios = {}
    for folder in folders:
        theirs = measure([peer], folder, repeats)
        version = re.search(r"Program PROJWFC v\.?(\S+)", (folder / "benchmark.out").read_text())
        ours = measure(QE_PAOFLOW, folder, repeats)
        ratios[folder.name] = wall, cpu = theirs.wall / ours.wall, theirs.cpu / ours.cpu
        mpirun = ["mpirun", *["--allow-run-as-root"] * (os.geteuid() == 0), "-np", str(cores)]
        commands = ([*mpirun, *QE_PAOFLOW], QE_PAOFLOW) if cores > 1 else ()
        gains = [f"{ours.wall / measure(command, folder, repeats, cores).wall:.2f}" for command in commands]
        figures = f"{theirs.wall:.2f}", f"{ours.wall:.2f}", f"{wall:.1f}", f"{cpu:.1f}"
        row(folder.name, *figures, round(theirs.memory), round(ours.memory), *gains)
    names = [s.name for s in STANDARD] if all(s.name in ratios for s in STANDARD) else list(ratios)
    wall, cpu = (statistics.geometric_mean(ratios[name][i] for name in names) for i in (0, 1))
    median = statistics.median(pair[0] for pair in ratios.values())
    print(f"\nBeside projwfc.x {version[1] if version else 'of unknown version'}, the median speed-up is {median:.1f}.")
    print(f"Its geometric mean over {', '.join(names)} is {wall:.1f}, and {cpu:.1f} in CPU time.")


def with_model(folders: list[Path], repeats: int, variables: str) -> None:
    times = "Plain job (CPU s)", "With the model (CPU s)", "Ratio", "In wall time"
    head("Case", "Atoms", *times, "Plain job (MB)", "With the model (MB)", "Model file (MB)", "`_hr.dat` (MB)")
    for folder in folders:
        (folder / "model.in").write_text((folder / "projwfc.in").read_text() + f"&PAOFLOW {variables} /\n")
        plain, whole = (measure(QE_PAOFLOW, folder, repeats, job=job) for job in ("projwfc.in", "model.in"))
        sizes = [sum(path.stat().st_size for path in folder.glob(name)) / 1e6 for name in ("*_model.h5", "*_hr.dat")]
        atoms = len(read_run(next(folder.glob("out/*/atomic_proj.xml")).parent).structure.kinds)
        figures = plain.cpu, whole.cpu, whole.cpu / plain.cpu, whole.wall / plain.wall
        memory = round(plain.memory), round(whole.memory)
        row(folder.name, atoms, *(f"{x:.1f}" for x in figures), *memory, f"{sizes[0]:.1f}", round(sizes[1]) or "none")
        for path in folder.glob("*_hr.dat"):
            path.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default: {' '.join(s.name for s in STANDARD)}")
    parser.add_argument("--all", action="store_true", help=f"also {' '.join(s.name for s in FURTHER)}")
    parser.add_argument(
        "--model", nargs="?", const="", metavar="VARIABLES", help="compare jobs with and without &PAOFLOW"
    )
    parser.add_argument("--growth", type=int, nargs="+", metavar="N", help="the same for N³ cubes of --solid at gamma")
    parser.add_argument(
        "--solid", choices=SOLIDS, default="si", help="8 silicon atoms in a cube, or a hydrogen molecule"
    )
    parser.add_argument("--pseudo", type=Path, action="append", default=[], help="a further pseudopotential folder")
    parser.add_argument("--work", type=Path, default=Path("scratch/benchmark"))
    parser.add_argument("--peer", default="projwfc.x")
    parser.add_argument("--repeats", type=int, default=3, help="the best time counts")
    parser.add_argument("--cores", type=int, default=1, help="also time this many MPI ranks, and this many threads")
    options = parser.parse_args()
    models = options.model is not None or options.growth
    if not models and not shutil.which(options.peer):
        parser.error(f"{options.peer} is not on the PATH")
    cases = options.cases or [system.name for system in STANDARD if not options.growth]
    cases += [system.name for system in FURTHER if options.all]
    for case in cases:
        if case not in CASES and not all(Path(case, name).is_file() for name in ("pw.in", "projwfc.in")):
            parser.error(f"{case} is neither a folder with pw.in and projwfc.in, nor one of {', '.join(CASES)}")

    compileall.compile_dir(Path(qe_paoflow.__file__).parent, quiet=1)  # as pip does, unless the install is editable
    folders = [prepare(case, options.work, options.pseudo) for case in cases]
    folders += [prepare_supercell(options.solid, n, options.work) for n in options.growth or ()]
    warnings.simplefilter("ignore", qe_paoflow.Notice)  # the cases are left unconverged on purpose
    if models:
        with_model(folders, options.repeats, options.model or "")
    else:
        beside_peer(folders, options.peer, options.repeats, options.cores)


if __name__ == "__main__":
    main()
