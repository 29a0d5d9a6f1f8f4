#!/usr/bin/env python3
"""Time qe-paoflow beside projwfc.x, on the same core and writing the same files.

Each CASE is a folder with pw.in and projwfc.in, whose outdir is ./out and pseudo_dir ./pseudo. pw.x runs once for
each, and its result stays in the work folder. With no CASE, a small built-in one is timed.
"""

import argparse
import compileall
import os
import shutil
import statistics
import subprocess
import time
from pathlib import Path

from espresso import COLD, ONE_THREAD, QE_PAOFLOW, System, run_pw

import qe_paoflow

FCC = ["0 0 0", "0.5 0 0", "0 0.5 0", "0 0 0.5", "0.5 0.5 0", "0.5 0 0.5", "0 0.5 0.5", "0.5 0.5 0.5"]
BUILT_IN = System(
    "cu8",
    f"ibrav=2, celldm(1)=13.64, ecutwfc=30, ecutrho=180, {COLD}",
    {"Cu": "Cu.pbe-kjpaw.UPF"},
    "; ".join(f"Cu {site}" for site in FCC),
    "4 4 4 0 0 0",
    electrons="conv_thr=1d-2",
)
LONG = 60  # s: a run this long is not repeated


def prepare(case: Path | None, work: Path, pseudos: list[Path]) -> Path:
    folder = work / (case.resolve().name if case else BUILT_IN.name)
    if not (folder / "projwfc.in").exists():
        run_pw((case / "pw.in").read_text() if case else BUILT_IN.text(), folder, "pw", pseudos)
        own = f"&PROJWFC prefix='{BUILT_IN.name}', outdir='out', filproj='proj', DeltaE=0.02 /\n"
        (folder / "projwfc.in").write_text((case / "projwfc.in").read_text() if case else own)
    return folder


def measure(command: list[str], folder: Path, cores: int, repeats: int) -> tuple[float, float]:
    """The best wall time of the whole process in s, and the peak memory of its largest process in MB."""
    allowed, results = sorted(os.sched_getaffinity(0))[:cores], []
    threads = ONE_THREAD if cores == 1 or command[0] == "mpirun" else dict.fromkeys(ONE_THREAD, str(cores))
    while len(results) < repeats and (not results or results[0][0] < LONG):
        for old in [*folder.glob("*.pdos_*"), *folder.glob("*.projwfc_*"), *folder.glob("out/*/atomic_proj.xml")]:
            old.unlink()
        with (folder / "benchmark.out").open("w") as log:
            start = time.perf_counter()
            process = subprocess.Popen(
                [*command, "-in", "projwfc.in"],
                cwd=folder,
                stdout=log,
                stderr=log,
                env=os.environ | threads,
                preexec_fn=lambda: os.sched_setaffinity(0, allowed),
            )
            _, status, usage = os.wait4(process.pid, 0)
            results.append((time.perf_counter() - start, usage.ru_maxrss / 1024))
        if status or "JOB DONE" not in (folder / "benchmark.out").read_text():
            raise RuntimeError(f"{command[0]} failed: see {folder / 'benchmark.out'}")
    return min(results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path, metavar="CASE")
    parser.add_argument("--pseudo", type=Path, action="append", default=[], help="a further pseudopotential folder")
    parser.add_argument("--work", type=Path, default=Path("scratch/benchmark"))
    parser.add_argument("--peer", default="projwfc.x")
    parser.add_argument("--repeats", type=int, default=3, help="the best time counts")
    parser.add_argument("--cores", type=int, default=1, help="also time this many MPI ranks, and this many threads")
    options = parser.parse_args()
    if not shutil.which(options.peer):
        parser.error(f"{options.peer} is not on the PATH")

    compileall.compile_dir(Path(qe_paoflow.__file__).parent, quiet=1)  # as pip does, unless the install is editable
    titles = [
        "Case",
        "projwfc.x (s)",
        "qe-paoflow (s)",
        "Speed-up",
        "projwfc.x (MB)",
        "qe-paoflow (MB)",
        "Memory ratio",
    ]
    titles += [f"Gain with {options.cores} {kind}" for kind in ("ranks", "threads") if options.cores > 1]
    print("| " + " | ".join(titles) + " |\n" + "|---" * len(titles) + "|")
    ratios = []
    for case in options.cases or [None]:
        folder = prepare(case, options.work, options.pseudo)
        peer, peer_memory = measure([options.peer], folder, 1, options.repeats)
        ours, memory = measure(QE_PAOFLOW, folder, 1, options.repeats)
        ratios.append(peer / ours)
        row = [folder.name, f"{peer:.2f}", f"{ours:.2f}", f"{peer / ours:.1f}"]
        row += [f"{peer_memory:.0f}", f"{memory:.0f}", f"{memory / peer_memory:.2f}"]
        mpirun = ["mpirun", *["--allow-run-as-root"] * (os.geteuid() == 0), "-np", str(options.cores)]
        for command in ([*mpirun, *QE_PAOFLOW], QE_PAOFLOW) if options.cores > 1 else ():
            row.append(f"{ours / measure(command, folder, options.cores, options.repeats)[0]:.2f}")
        print("| " + " | ".join(row) + " |", flush=True)
    print(f"\nGeometric mean of the speed-ups: {statistics.geometric_mean(ratios):.1f}")


if __name__ == "__main__":
    main()
