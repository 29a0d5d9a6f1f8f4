"""Charts of bands: plain, fat, coloured by spin, unfolded, or as separate levels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.path import MOST_CORNERS
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.plots.chart import (
    ENERGY,
    LENGTH,
    Axis,
    Chart,
    Colour,
    Kind,
    Mark,
    Panel,
    Sheet,
    Veil,
    point_name,
)
from qe_paoflow.plots.energies import GREY, SPIN_NAMES, Scene, make_scene
from qe_paoflow.support.arrays import Boolean, Real

DISTANCE, COLUMN, SPECTRAL = "distance (1/bohr)", "position", "spectral weight"
ONE_LEVEL = 0.005  # eV: states this close are drawn as one level
WIDE_STEP = 0.06  # of the path: a stretch this long without a k-point is veiled


def path_axis(bands: BandStructure) -> Axis:
    path, names = bands.path, dict[float, dict[str, None]]()
    for index, label in path.corners.items() if len(path.corners) <= MOST_CORNERS else ():
        parts = filter(None, point_name(label).split("|"))
        names.setdefault(float(path.distances[index]), {}).update(dict.fromkeys(parts))
    ticks = tuple((at, "|".join(parts)) for at, parts in names.items())
    if bands.separate:
        return Axis("k-points of pw.x" if len(bands.kpoints) > 1 else "levels", (-0.5, len(bands.kpoints) - 0.5), ticks)
    return Axis("", (0.0, max(float(path.distances[-1]), 1e-6)), ticks, grid=True)


def state_columns(bands: BandStructure, spin: int, result: int | None) -> dict[str, Real]:
    """Each [band, k], or what broadcasts to that."""
    columns = {COLUMN if bands.separate else DISTANCE: bands.distances}
    columns[ENERGY] = bands.energies[spin].T - bands.fermi_energy
    if bands.spectral_weights is not None:
        columns[SPECTRAL] = bands.spectral_weights[spin].T
    columns |= {f"weight: {label}": weights[spin].T for label, weights in bands.weights.items()}
    if bands.polarisation is not None:
        columns[f"sigma_{bands.spin_axis}"] = bands.polarisation[spin].T
    columns |= dict(zip(("k1", "k2", "k3"), bands.kpoints.T, strict=True))
    columns["band"] = np.arange(1, bands.energies.shape[2] + 1)[:, None]
    columns |= {"spin": np.array(spin + 1)} if len(bands.energies) == 2 else {}
    return columns | ({} if result is None else {"run": np.array(result + 1)})


def weight_marks(bands: BandStructure, kind: Kind, x: str, scene: Scene) -> tuple[Mark, ...]:
    if bands.polarisation is None:
        return tuple(Mark(kind, x, ENERGY, name, scene.colour(name), f"weight: {name}") for name in bands.weights)
    label = f"$\\langle\\sigma_{bands.spin_axis}\\rangle$" + "".join(f" on {name}" for name in bands.weights)
    weight = next((f"weight: {name}" for name in bands.weights), None if bands.spectral_weights is None else SPECTRAL)
    shape: Kind = "shaded line" if kind == "ribbon" else "shaded dots"
    return (Mark(shape, x, ENERGY, label, weight=weight, shade=f"sigma_{bands.spin_axis}"),)


def line_sheet(columns: dict[str, Real], shown: Boolean, marks: tuple[Mark, ...], scene: Scene) -> Iterator[Sheet]:
    """The states `shown` [band, k] of the bands that enter the picture, with no line across a break of the path."""
    whole, breaks = Sheet(columns, marks), np.flatnonzero(np.diff(columns[DISTANCE]) == 0) + 1
    energies = whole[ENERGY]
    rows = (energies.max(axis=1) > scene.span[0]) & (energies.min(axis=1) < scene.span[1]) & shown.any(axis=1)
    if rows.any():
        values = {name: np.where(shown, whole[name], np.nan)[rows] for name in columns}
        yield Sheet({name: np.insert(column, breaks, np.nan, axis=1) for name, column in values.items()}, marks)


def point_sheet(columns: dict[str, Real], marks: tuple[Mark, ...], scene: Scene) -> Iterator[Sheet]:
    whole = Sheet(columns, marks)
    shown = ((whole[ENERGY] > scene.span[0]) & (whole[ENERGY] < scene.span[1])).T
    if SPECTRAL in columns:
        shown &= whole[SPECTRAL].T > 1e-3
    if shown.any():
        yield Sheet({name: whole[name].T[shown] for name in columns}, marks)


def same_level(energies: Real) -> Iterator[tuple[int, slice]]:
    """Each k-point of rising energies [band, k] with each set of its states that lie within ONE_LEVEL."""
    for k, levels in enumerate(energies.T):
        ends, start = np.searchsorted(levels, levels + ONE_LEVEL).tolist(), 0
        while start < len(ends):
            if ends[start] > start + 1:
                yield k, slice(start, ends[start])
            start = max(ends[start], start + 1)


def merged(columns: dict[str, Real]) -> dict[str, Real]:
    """The first state of each level takes the weights of all, since dots that coincide would not add up."""
    summed = [name for name in columns if name == SPECTRAL or name.startswith("weight: ")]
    signed = [name for name in columns if name.startswith("sigma_")]
    columns = columns | {name: columns[name].copy() for name in summed + signed}
    for k, states in same_level(columns[ENERGY]):
        share = columns[summed[-1]][states, k]
        for name in signed:
            columns[name][states.start, k] = share @ columns[name][states, k] / max(share.sum(), 1e-12)
        for name in summed:
            total, columns[name][states, k] = columns[name][states, k].sum(), 0
            columns[name][states.start, k] = total
    return columns


def side_by_side(columns: dict[str, Real], result: int, results: int) -> dict[str, Real]:
    """Each k-point has a column of width 1, which the results share, and so do the states of one level."""
    count, place = np.ones(columns[ENERGY].shape), np.zeros(columns[ENERGY].shape)
    for k, states in same_level(columns[ENERGY]):
        count[states, k], place[states, k] = states.stop - states.start, np.arange(states.stop - states.start)
    middle = (result + 0.05 + 0.9 * (place + 0.5) / count) / results - 0.5
    return columns | {COLUMN: columns[COLUMN] + middle, LENGTH: 0.78 / count / results}


def sheets(bands: BandStructure, spin: int, result: int, label: str, colour: Colour, scene: Scene) -> Iterator[Sheet]:
    number = result if len(scene.labels) > 1 else None
    columns, fat = state_columns(bands, spin, number), weight_marks(bands, "ribbon", DISTANCE, scene)
    if bands.separate:
        marks = weight_marks(bands, "bars", COLUMN, scene) or (Mark("bars", COLUMN, ENERGY, label, colour),)
        columns = side_by_side(columns, result, len(scene.labels))
        yield from point_sheet(columns, (Mark("bars", COLUMN, ENERGY, colour="0.85"),), scene) if fat else ()
        yield from point_sheet(columns, marks, scene)
    elif bands.spectral_weights is not None:
        plain = Mark("dots", DISTANCE, ENERGY, "" if fat else label, "0.85" if fat else colour, SPECTRAL)
        marks = weight_marks(bands, "dots", DISTANCE, scene)
        yield from point_sheet(columns := merged(columns), (plain,), scene)
        yield from point_sheet(columns, marks, scene) if marks else ()
    else:
        sure, own = np.ones(columns[ENERGY].shape, bool), bands.validity
        if own not in scene.bounding:
            sure &= (own.lowest <= bands.energies[spin].T) & (own.highest >= bands.energies[spin].T)
        if bands.doubtful is not None:
            sure &= ~bands.doubtful
        beside = np.pad(~sure, ((0, 0), (1, 1)))
        thin = Mark("hairline", DISTANCE, ENERGY, "not to be trusted", "0.65")
        unsure = beside[:, :-2] | ~sure | beside[:, 2:]
        bare = {name: column for name, column in columns.items() if not name.startswith(("weight: ", "sigma_"))}
        yield from line_sheet(bare | {"doubtful": ~sure}, unsure, (thin,), scene)
        line = Mark("dashes" if result else "line", DISTANCE, ENERGY, label, colour)
        yield from line_sheet(
            columns, sure, (replace(line, kind="hairline", colour=GREY), *fat) if fat else (line,), scene
        )
    if (anchors := bands.anchors) is not None:
        dot = Mark("dots", DISTANCE, ENERGY, f"{label} at pw.x's k-points".strip(), colour)
        marks = weight_marks(anchors, "dots", DISTANCE, scene) or (dot,)
        yield from point_sheet(state_columns(anchors, spin, number), marks, scene)
    if bands.reference is not None:
        columns = state_columns(bands.reference, spin, number) | {"pw.x": np.array(1)}
        yield from point_sheet(columns, (Mark("rings", DISTANCE, ENERGY, "pw.x", "ink"),), scene)


def path_veils(bands: BandStructure) -> Iterator[Veil]:
    """Over the stretches of an unfolded path that have no k-point, or whose bands are doubtful."""
    if bands.spectral_weights is None:
        return
    length, sure = float(bands.path.distances[-1]), bands.distances
    sure = sure if bands.doubtful is None else sure[~bands.doubtful]
    ends = np.concatenate([[0], sure, [length]])
    usual = float(np.median(np.diff(ends))) if len(sure) > 2 and bands.doubtful is None else 0
    margin, reason = 0.008 * length, "no k-point here" if bands.doubtful is None else "not to be trusted"
    for step in np.flatnonzero(np.diff(ends) > max(WIDE_STEP * length, 2.5 * usual)).tolist():
        yield Veil("x", (float(ends[step] + margin), float(ends[step + 1] - margin)), reason)


def band_panels(results: Sequence[BandStructure], scene: Scene, width: float) -> list[Panel]:
    """One panel, or one for each spin if colour is needed for something else."""
    first, spins = results[0], max(len(bands.energies) for bands in results)
    apart = spins == 2 and (len(results) > 1 or bool(first.weights) or first.separate or first.matrix is not None)
    panels = []
    for shown in [(0,), (1,)] if apart else [tuple(range(spins))]:
        drawn: list[Sheet] = []
        for result, bands in enumerate(results):
            for spin in shown:
                label = scene.labels[result] or ("model" if bands.reference and not bands.weights else "")
                key = (SPIN_NAMES[spin], spin) if len(shown) == 2 else (label, scene.result_colour(result))
                drawn += sheets(bands, min(spin, len(bands.energies) - 1), result, *key, scene)
        share = 0.5 if first.separate and len(first.kpoints) == 1 else 0.8 if apart else 1
        veils, title = (*scene.veils("y"), *path_veils(first)), SPIN_NAMES[shown[0]] if apart else ""
        rules = scene.rules("y", shown)
        panels.append(Panel(path_axis(first), scene.axis, tuple(drawn), rules, veils, title, share * width))
    return panels


def band_chart(
    results: Sequence[BandStructure], labels: Sequence[str] | None, lowest: float | None, highest: float | None
) -> Chart:
    levels = [b.energies if b.spectral_weights is None else b.energies[b.spectral_weights > 0.01] for b in results]
    scene = make_scene([b.validity for b in results], levels, labels, list(results[0].weights), (lowest, highest))
    return Chart(tuple(band_panels(results, scene, 5.2)), scene.warnings)
