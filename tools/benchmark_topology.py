"""The time of compute_topology beside that of Z2Pack, on the same H(R).

    tools/python tools/benchmark_topology.py FOLDER [NAME ...]

The models are those of tools/topology_runs.py, and are made if FOLDER lacks them. Z2Pack is told the filled bands and
the planes, and has its default settings. Its H(k) is one matrix product, from H(R) already summed onto the plane. Our
time includes the choice of the bands, the search of the zone for touching bands, and the check by parities.
"""

from __future__ import annotations

import logging
import sys
import time
from pathlib import Path

import numpy as np
import z2pack
from threadpoolctl import threadpool_limits
from topology_runs import make_model

import qe_paoflow
from qe_paoflow.topology.channel import periodic_axes, spin_channels
from qe_paoflow.topology.indices import invariant_planes, z2_indices


def by_z2pack(model: qe_paoflow.Model) -> tuple[tuple[int, ...] | None, bool]:
    """Return Z2Pack's indices, and whether all its checks of convergence passed."""
    (channel,) = spin_channels(model.plain)
    numbers = []
    converged = True
    for axes, plane in invariant_planes(periodic_axes(model)):
        series = channel.on_plane(axes[2], plane).series
        terms = series.terms[0].reshape(len(series.vectors), -1)

        def hamiltonian(k, series=series, terms=terms):
            """Return H at one crystal k."""
            return (np.exp(2j * np.pi * series.vectors @ k) @ terms).reshape(channel.size, -1)

        def surface(s, t, axes=axes, plane=plane):
            """Return the crystal k at the point t of the loop s."""
            return np.array([s / 2, t, plane])[np.argsort(axes)]

        system = z2pack.hm.System(hamiltonian, bands=round(model.electrons), hermitian_tol=None)
        result = z2pack.surface.run(system=system, surface=surface)
        numbers.append(int(z2pack.invariant.z2(result, check_kramers_pairs=False)))
        checks = [check for level in result.convergence_report.values() for check in level.values()]
        converged &= not any(check["FAILED"] for check in checks if check)
    return z2_indices(numbers), converged


def timed(function):
    """Return a function's result, and the least CPU time of three calls in seconds."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return result, min(times)


def main(folder: Path, names: list[str]) -> None:
    """Print a row of the table for each model."""
    logging.getLogger("z2pack").setLevel(logging.ERROR)
    print("| Model | Orbitals | Z2 | Z2Pack's | Time (s) | Z2Pack's | Ratio |\n|---|---|---|---|---|---|---|")
    for name in names:
        model = qe_paoflow.load_model(make_model(name, folder))
        with threadpool_limits(1):
            ours, our_time = timed(lambda model=model: qe_paoflow.compute_topology(model, plain=True))
            (theirs, converged), their_time = timed(lambda model=model: by_z2pack(model))
        remark = "" if converged else ", not converged"
        print(
            f"| {name} | {len(model.orbitals)} | {ours.z2} | {theirs}{remark} | {our_time:.3f} | {their_time:.2f} "
            f"| {their_time / our_time:.1f} |"
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:] or ["bilayer", "bismuth", "bi2se3"])
