"""From a model to a response: whether it can give one, on which grids, and what makes it doubtful."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.crystal.path import BandPath
from qe_paoflow.exports.wannierberri import berri_system, engine
from qe_paoflow.model.edges import band_edges
from qe_paoflow.model.lattice_sum import NO_GRID
from qe_paoflow.model.observables import NO_OPERATORS
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.validity import VISIBLE, error_of, grid_warning
from qe_paoflow.response.choices import ResponseOptions
from qe_paoflow.response.integration import QUIET, Mesh, Progress, coarser, integrate, make_mesh, spaced
from qe_paoflow.response.quantities import Integral, filling_level, hall, optics, transport
from qe_paoflow.response.result import CONVERGED, Response
from qe_paoflow.support.arguments import require_integer
from qe_paoflow.support.arrays import Complex
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

# For each integral, its default distance between k-points in 1/Å. A slab can afford a third of that.
INTEGRALS: dict[str, tuple[Callable[[Model, ResponseOptions], Integral], float]] = {
    "optics": (optics, 0.05),
    "ahc": (partial(hall, spin_current=False), 0.05),
    "shc": (partial(hall, spin_current=True), 0.05),
    "transport": (transport, 0.035),
}
QUANTITIES = (*INTEGRALS, "curvature")
OF_BANDS_ALONE = ("transport", "masses", "fermi")
FILTER = (
    "This model is of the filter scheme, whose dropped states spoil responses: its spin Hall conductivity of platinum "
    "has the wrong sign. Use the smooth scheme."
)


def obstacle(model: Model, quantity: str) -> tuple[str, str] | None:
    """Why the model cannot give this quantity, and the cure."""
    if model.grid is None:
        return NO_GRID
    if model.grid.size == 1 and quantity != "optics":
        return "it has a single k-point, so nothing moves in it", "Run pw.x on a grid of k-points"
    if quantity in ("ahc", "shc") and not model.spin.spinors:
        return "a Hall effect needs spinors", "Run pw.x with noncolin and lspinorb"
    if quantity == "ahc" and model.magnetic is False:
        return "without magnetism there is no anomalous Hall effect", "Run pw.x with a starting_magnetization"
    if quantity == "masses" and band_edges(model).valence is None:
        return "it is a metal, which has no band edges", "See its Fermi surface instead"
    return NO_OPERATORS if model.position is None and quantity not in OF_BANDS_ALONE else None


def doubts(model: Model, quantity: str, plain: bool = True) -> list[str]:
    lines, source = [FILTER] * (model.settings.scheme == "filter"), model if plain else model.interpolator
    if error_of(source) > VISIBLE:
        lines.append(f"{grid_warning(model, source)} Run pw.x on a denser grid.")
    if model.unsampled_axes.any():
        axes = " and ".join(f"b{n + 1}" for n in np.flatnonzero(model.unsampled_axes))
        lines.append(f"pw.x had one k-point along {axes}, so the model knows nothing of the dispersion there.")
    if quantity == "optics" and model.settings.voids and vacuum_axes(model.structure).any():
        lines.append("States of the vacuum lie in the window. Transitions to them across the layer are not reliable.")
    if np.isfinite(model.accuracy.lowest) and quantity not in OF_BANDS_ALONE:
        lines.append("This is a small model: the bands that it leaves out are missing from the result.")
    return lines


def part_of(progress: Progress, start: float, share: float, fraction: float) -> None:
    progress(start + share * fraction)


def integrated(model: Model, quantity: str, options: ResponseOptions, progress: Progress) -> Response:
    (make, spacing), spins = INTEGRALS[quantity], range(model.spin.channels)
    integral, vacuum = make(model, options), vacuum_axes(model.structure)
    engine("response")
    calculators = import_module("wannierberri.calculators")
    counts = spaced(model, spacing / (3 if vacuum.any() else 1)) if options.grid is None else np.array(options.grid)
    fine = make_mesh(counts, len(model.orbitals))

    def sums(mesh: Mesh, start: float, share: float) -> list[Complex]:
        channels = []
        for spin in spins:
            report = partial(part_of, progress, start + share * spin / len(spins), share / len(spins))
            own = integral.calculators(calculators, spin)
            channels.append(integrate(model, spin, own, mesh, options.processes, report))
        return [model.spin.degeneracy * np.sum(parts, axis=0) for parts in zip(*channels, strict=True)]

    coarse = coarser(fine)
    rough = integral.tensors(sums(coarse, 0, 0.25)) if coarse.shape != fine.shape else None
    tensors = integral.tensors(totals := sums(fine, 0.25, 0.75))
    remarks, warnings = integral.remarks(totals, tensors), doubts(model, quantity)
    if vacuum.any():
        heights = 2 * np.pi * BOHR / np.linalg.norm(model.structure.reciprocal[vacuum], axis=1)
        across = " x ".join(f"{height:.4f}" for height in heights)
        remarks.append(f"The values are averages over the whole cell, which is {across} A across its vacuum.")
    result = Response(quantity, integral.points, tensors, (), (), fine.shape, coarse.shape if rough else None, rough)
    if (change := result.change) is not None:
        grids = ["x".join(map(str, mesh.shape)) for mesh in (coarse, fine)]
        line = f"From the {grids[0]} grid to {grids[1]} the curves change by {change:.1%}."
        if change > CONVERGED:
            warnings.append(f"Not converged. {line} Use a denser grid.")
        else:
            remarks.append(f"Converged. {line}")
    if options.emax is not None and integral.points[-1] < options.emax - options.step:
        warnings.append(f"It stops at {integral.points[-1]:.2f} eV, as the model does. For more, raise its `window`.")
    if options.emin is not None and integral.points[0] > options.emin + options.step:
        warnings.append(f"It starts at {integral.points[0]:.2f} eV, as the model does.")
    return replace(result, remarks=tuple(remarks), warnings=tuple(warnings))


def curvature(model: Model, path: BandPath, bands: Sequence[int] | None, progress: Progress) -> Response:
    """Ω = ∇ × i⟨u|∇u⟩ along the path, summed over the filled states or over `bands`, counted from 1."""
    berri, tensors, spins = engine("response"), {}, model.spin.channels
    tabulate, size = import_module("wannierberri.calculators.tabulate"), len(model.orbitals)
    for band in bands or ():
        require_integer("bands", band, f"Give bands from 1 to {size}", 1, size)
    energies = model.eigenvalues(path.kpoints)
    chosen = np.broadcast_to(np.isin(np.arange(size) + 1, bands or ()), energies.shape)
    if not bands:
        chosen = energies <= np.array([filling_level(model, spin) for spin in range(spins)])[:, None, None]
    if energies[chosen].max(initial=-np.inf) > model.accuracy.trusted + 1e-3:
        cause = "some of these states lie above the energy up to which the model holds"
        raise InputError("bands", cause, "Choose lower ones, or build the model with a larger `window`")
    for spin, name in enumerate(["Omega up", "Omega down"] if spins == 2 else ["Omega"]):
        system = berri_system(model, spin, [(np.eye(3, dtype=int), False)])
        calculators = {"path": tabulate.TabulatorAll({"Omega": tabulate.BerryCurvature(**QUIET)}, mode="path")}
        curvatures = berri.run(system, berri.Path(system, k_list=path.kpoints), calculators, parallel=False)
        tensors[name] = np.einsum("kn,kna->ka", chosen[spin], curvatures.results["path"].results["Omega"].data)
        progress((spin + 1) / spins)
    states = "bands " + ", ".join(map(str, bands)) if bands else "the filled bands"
    remarks = [f"Summed over {states}" + (", for one spin." if model.spin.degeneracy == 2 else ".")]
    if (largest := max(np.abs(tensor).max() for tensor in tensors.values())) < 1e-5:
        remarks.append("It vanishes on this path, as it does everywhere with both inversion and time reversal.")
        tensors = {name: np.zeros_like(tensor) for name, tensor in tensors.items()}
    else:
        remarks.append(f"Its largest component is {largest:.4g} A^2 in size.")
    warnings = tuple(doubts(model, "curvature"))
    return Response("curvature", path.distances / BOHR, tensors, tuple(remarks), warnings, path=path)
