"""Panels of bands: plain, fat, coloured by spin, unfolded, or as separate levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.plots.chart import LENGTH, Axis, Colour, Kind, Mark, Panel, Sheet, Veil, path_axis
from qe_paoflow.spectra.energy_axis import GREY, EnergyAxis
from qe_paoflow.support.arrays import Boolean, Real

# Headings of columns.
DISTANCE = "distance (1/bohr)"
POSITION = "position"
SPECTRAL = "spectral weight"

SPIN_NAMES = ("spin up", "spin down")
BACKGROUND = "0.75"  # the colour of whole states, on which the weights of selections are drawn
ONE_LEVEL = 0.005  # eV: states this close are drawn as one level
WIDE_STEP = 0.06  # of the path: a stretch this long without a k-point is veiled

Columns = dict[str, Real]  # each is [band, k], or broadcasts to that


@dataclass(frozen=True, eq=False)
class _Channel:
    """One spin of one band structure in a picture, with its label, its colour and the picture's energy axis."""

    bands: BandStructure
    spin: int
    result: int  # its place among the results of `axis`
    label: str
    colour: Colour
    axis: EnergyAxis

    @property
    def energy(self) -> str:
        """Return the heading of the column of energies."""
        return self.axis.heading


def visible_levels(bands: BandStructure) -> Real:
    """Return the energies of the states that can be seen, which leaves out those with almost no spectral weight."""
    return bands.energies if bands.spectral_weights is None else bands.energies[bands.spectral_weights > 0.01]


def band_panels(results: Sequence[BandStructure], axis: EnergyAxis, width: float) -> list[Panel]:
    """Return the panels, of about `width` inches, that show one or several band structures on one energy `axis`.

    Usually there is one, in which two spins have two colours. Each spin gets its own panel if colour is needed for
    something else: orbital weights, several runs, unfolding, or separate levels.
    """
    first = results[0]
    is_unfolded = first.spectral_weights is not None
    spins = max(len(bands.energies) for bands in results)
    needs_colour = len(results) > 1 or bool(first.weights) or first.separate or is_unfolded
    splits_spins = spins == 2 and needs_colour
    if first.separate and len(first.kpoints) == 1:
        width *= 0.5
    elif splits_spins:
        width *= 0.8
    panels = []
    for panel_spins in [(0,), (1,)] if splits_spins else [tuple(range(spins))]:
        channels = _channels(results, panel_spins, axis)
        panel = Panel(
            _k_axis(first),
            axis.axis,
            sheets=tuple(sheet for channel in channels for sheet in _sheets(channel)),
            rules=tuple(axis.rules("y", panel_spins, is_unfolded)),
            veils=(*axis.veils("y"), *_path_veils(first)),
            title=SPIN_NAMES[panel_spins[0]] if splits_spins else "",
            width=width,
            dot_scale="weight" if is_unfolded else "",
        )
        panels.append(panel)
    return panels


def _channels(results: Sequence[BandStructure], spins: Sequence[int], axis: EnergyAxis) -> Iterator[_Channel]:
    """Yield each of `spins` of each band structure in one panel, with its label and colour.

    If the panel has both spins, the colour tells the spin. Otherwise it tells the run or model.
    """
    for result, bands in enumerate(results):
        for spin in spins:
            label = axis.labels[result]
            colour = axis.result_colour(result, on_weights=results[0].spectral_weights is not None)
            if len(spins) == 2:
                label = SPIN_NAMES[spin]
                colour = spin
            elif not label and bands.reference is not None and not bands.weights:
                label = "model"
            # A result without spin appears in the panels of both.
            yield _Channel(bands, min(spin, len(bands.energies) - 1), result, label, colour, axis)


def _k_axis(bands: BandStructure) -> Axis:
    """Return the horizontal axis: the path, or one column for each of some separate k-points."""
    axis = path_axis(bands.path)
    if not bands.separate:
        return axis
    count = len(bands.kpoints)
    return Axis("k-points of pw.x" if count > 1 else "levels", (-0.5, count - 0.5), axis.ticks)


def _path_veils(bands: BandStructure) -> Iterator[Veil]:
    """Yield a grey cover for each long stretch of an unfolded path that has no k-point, or only doubtful ones.

    Bands that are not unfolded get none.
    """
    if bands.spectral_weights is None:
        return
    length = float(bands.path.distances[-1])
    trusted_distances = bands.distances if bands.doubtful is None else bands.distances[~bands.doubtful]
    ends = np.concatenate([[0], trusted_distances, [length]])
    longest_step = WIDE_STEP * length
    if bands.doubtful is None and len(trusted_distances) > 2:  # a path with few but even points is not veiled
        longest_step = max(longest_step, 2.5 * float(np.median(np.diff(ends))))
    reason = "no k-point here" if bands.doubtful is None else "not to be trusted"
    margin = 0.008 * length  # so that the dots at either end stay clear
    for step in np.flatnonzero(np.diff(ends) > longest_step):
        yield Veil("x", (float(ends[step] + margin), float(ends[step + 1] - margin)), reason)


def _sheets(channel: _Channel) -> Iterator[Sheet]:
    """Yield the tables of numbers, each with the way to draw it, for one spin of one band structure.

    The bands come first. Then come dots where doubtful bands meet pw.x's grid (`anchors`), and rings for the pw.x bands
    that they are compared with (`reference`).
    """
    bands = channel.bands
    if bands.separate:
        yield from _level_sheets(channel)
    elif bands.spectral_weights is not None:
        yield from _unfolded_sheets(channel)
    else:
        yield from _line_sheets(channel)
    if bands.anchors is not None:
        anchors = replace(channel, bands=bands.anchors)
        dots = Mark("dots", DISTANCE, channel.energy, f"{channel.label} at pw.x's k-points".strip(), channel.colour)
        marks = _weight_marks(anchors, "dots", DISTANCE) if channel.result == 0 else ()
        yield from _as_points(_columns(anchors), marks or (dots,), channel)
    if bands.reference is not None:
        columns = _columns(replace(channel, bands=bands.reference)) | {"pw.x": np.array(1)}
        yield from _as_points(columns, (Mark("rings", DISTANCE, channel.energy, "pw.x", "ink"),), channel)


def _columns(channel: _Channel) -> Columns:
    """Return the table of one spin's states, by heading: distance, energy, weights, ⟨σ⟩, k, band, spin and run.

    Each column broadcasts to [band, k]. Energies are in eV from the picture's zero.
    """
    bands = channel.bands
    spin = channel.spin
    columns = {POSITION if bands.separate else DISTANCE: bands.distances}
    columns[channel.energy] = bands.energies[spin].T - channel.axis.zeros[channel.result]
    if bands.spectral_weights is not None:
        columns[SPECTRAL] = bands.spectral_weights[spin].T
    for label, weights in bands.weights.items():
        columns[f"weight: {label}"] = weights[spin].T
    if bands.polarisation is not None:
        columns[f"sigma_{bands.spin_axis}"] = bands.polarisation[spin].T
    columns.update(zip(("k1", "k2", "k3"), bands.kpoints.T, strict=True))
    columns["band"] = np.arange(1.0, bands.energies.shape[2] + 1)[:, None]
    if len(bands.energies) == 2:
        columns["spin"] = np.array(spin + 1)
    if len(channel.axis.labels) > 1:
        columns["run"] = np.array(channel.result + 1)
    return columns


def _weight_marks(channel: _Channel, kind: Kind, x: str) -> tuple[Mark, ...]:
    """Return how to draw the bands' orbital weights: a mark of the `kind` "ribbon", "dots" or "bars" for each.

    `x` is the heading of the x column. If the bands have ⟨σ⟩, there is instead one mark that is coloured by it. Bands
    with neither get no mark.
    """
    bands = channel.bands
    if bands.polarisation is None:
        colour = channel.axis.group_colour
        return tuple(Mark(kind, x, channel.energy, name, colour(name), f"weight: {name}") for name in bands.weights)
    label = f"$\\langle\\sigma_{bands.spin_axis}\\rangle$"
    weight = None if bands.spectral_weights is None else SPECTRAL
    for name in bands.weights:  # there is one selection at most
        label += f" on {name}"
        weight = f"weight: {name}"
    shaded: Kind = "shaded line" if kind == "ribbon" else "shaded dots"
    return (Mark(shaded, x, channel.energy, label, weight=weight, shade=f"sigma_{bands.spin_axis}"),)


def _line_sheets(channel: _Channel) -> Iterator[Sheet]:
    """Yield bands as lines or ribbons. Where they cannot be trusted they are thin and grey, and have no weights."""
    bands = channel.bands
    columns = _columns(channel)
    energies = bands.energies[channel.spin].T
    trusted = np.ones(energies.shape, bool)
    if channel.result not in channel.axis.veiled_results:  # no grey cover shows where its valid range ends
        trusted &= (bands.validity.lowest <= energies) & (energies <= bands.validity.highest)
    if bands.doubtful is not None:
        trusted &= ~bands.doubtful

    # The thin line goes one point further on each side, to join the thick one.
    padded = np.pad(~trusted, ((0, 0), (1, 1)))
    thin = padded[:, :-2] | ~trusted | padded[:, 2:]
    without_weights = {name: column for name, column in columns.items() if not name.startswith(("weight: ", "sigma_"))}
    grey_line = Mark("hairline", DISTANCE, channel.energy, "not to be trusted", "0.65")
    yield from _as_lines(without_weights | {"doubtful": (~trusted).astype(float)}, thin, (grey_line,), channel)

    line = Mark("dashes" if channel.result else "line", DISTANCE, channel.energy, channel.label, channel.colour)
    ribbons = _weight_marks(channel, "ribbon", DISTANCE)
    if ribbons:
        line = replace(line, kind="hairline", colour=GREY)
    yield from _as_lines(columns, trusted, (line, *ribbons), channel)


def _unfolded_sheets(channel: _Channel) -> Iterator[Sheet]:
    """Yield unfolded bands as dots whose area is the spectral weight. The weights of selections lie on grey dots."""
    columns = _merge_levels(_columns(channel), channel.energy)
    marks = _weight_marks(channel, "dots", DISTANCE)
    whole = Mark("dots", DISTANCE, channel.energy, channel.label, BACKGROUND if marks else channel.colour, SPECTRAL)
    yield from _as_points(columns, (whole,), channel)
    if marks:
        yield from _as_points(columns, marks, channel)


def _level_sheets(channel: _Channel) -> Iterator[Sheet]:
    """Yield separate levels as bars. The weights of selections lie on grey bars."""
    columns = _place_bars(_columns(channel), channel)
    marks = _weight_marks(channel, "bars", POSITION)
    whole = Mark("bars", POSITION, channel.energy, channel.label, BACKGROUND if marks else channel.colour)
    yield from _as_points(columns, (whole,), channel)
    if marks:
        yield from _as_points(columns, marks, channel)


def _as_lines(columns: Columns, shown: Boolean, marks: tuple[Mark, ...], channel: _Channel) -> Iterator[Sheet]:
    """Yield the table `columns` for drawing as lines with `marks`, unless none of its bands enters the picture.

    Bands outside of the picture's energy range are dropped, and the states that are not `shown` [band, k] become NaN.
    """
    whole = Sheet(columns, marks)
    low, high = channel.axis.span
    energies = whole[channel.energy]
    visible = (energies.max(axis=1) > low) & (energies.min(axis=1) < high) & shown.any(axis=1)
    if visible.any():
        # Where the path jumps, as at U|K, two points have the same distance. A NaN between them lifts the pen.
        breaks = np.flatnonzero(np.diff(columns[DISTANCE]) == 0) + 1
        kept = {name: np.where(shown, whole[name], np.nan)[visible] for name in columns}
        yield Sheet({name: np.insert(column, breaks, np.nan, axis=1) for name, column in kept.items()}, marks)


def _as_points(columns: Columns, marks: tuple[Mark, ...], channel: _Channel) -> Iterator[Sheet]:
    """Yield the table `columns` for drawing as separate points with `marks`, unless it has none in the picture.

    Only the states in the picture's energy range are kept, and of unfolded ones only those with some spectral weight.
    """
    whole = Sheet(columns, marks)
    low, high = channel.axis.span
    shown = (whole[channel.energy] > low) & (whole[channel.energy] < high)
    if SPECTRAL in columns:
        shown &= whole[SPECTRAL] > 1e-3
    if shown.any():
        yield Sheet({name: whole[name].T[shown.T] for name in columns}, marks)


def _degenerate_levels(energies: Real) -> Iterator[tuple[int, slice]]:
    """Yield the index of k and a slice of the bands, for each degenerate level in the rising energies [band, k]."""
    for k, levels in enumerate(energies.T):
        ends = np.searchsorted(levels, levels + ONE_LEVEL).tolist()
        start = 0
        while start < len(ends):
            if ends[start] > start + 1:
                yield k, slice(start, ends[start])
            start = max(ends[start], start + 1)


def _merge_levels(columns: Columns, energy: str) -> Columns:
    """Return the table with the whole weight of each degenerate level moved to its first state.

    Dots that coincide would hide each other, and not add up. `energy` is the heading of the column of energies.
    """
    weights = [name for name in columns if name == SPECTRAL or name.startswith("weight: ")]
    spins = [name for name in columns if name.startswith("sigma_")]
    merged = columns | {name: columns[name].copy() for name in weights + spins}
    for k, states in _degenerate_levels(columns[energy]):
        # ⟨σ⟩ is averaged with the last weight: that of the one selection, or else the spectral weight.
        shares = columns[weights[-1]][states, k]
        for name in spins:
            merged[name][states.start, k] = shares @ columns[name][states, k] / max(shares.sum(), 1e-12)
        for name in weights:
            merged[name][states, k] = 0
            merged[name][states.start, k] = columns[name][states, k].sum()
    return merged


def _place_bars(columns: Columns, channel: _Channel) -> Columns:
    """Return the columns with the place and length of each state's bar.

    Levels are drawn as horizontal bars. Each k-point has a slot of width 1. The runs in the picture divide it among
    them, and the states of one degenerate level divide their run's part.
    """
    energies = columns[channel.energy]
    degeneracy = np.ones(energies.shape)
    place_in_level = np.zeros(energies.shape)
    for k, states in _degenerate_levels(energies):
        degeneracy[states, k] = states.stop - states.start
        place_in_level[states, k] = np.arange(states.stop - states.start)
    results = len(channel.axis.labels)
    # The bars' centres lie within 90% of the part, and their lengths add up to 78% of it, which leaves gaps.
    within_part = 0.05 + 0.9 * (place_in_level + 0.5) / degeneracy
    within_slot = (channel.result + within_part) / results - 0.5
    return columns | {POSITION: columns[POSITION] + within_slot, LENGTH: 0.78 / degeneracy / results}
