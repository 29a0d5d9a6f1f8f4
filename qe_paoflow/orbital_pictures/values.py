"""The values of chosen orbitals of a model, each on a box around its site."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.operators.wave_symmetry import wave_symmetry
from qe_paoflow.building.result import Construction
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.orbital_pictures.bloch_sum import Box, box_around, sum_orbitals, working_bytes
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

RADII = (3.0, 4.0, 5.0, 6.0, 8.0, 10.0)  # Å. Unless the user gives one, each orbital gets the least that is enough:
LOST = 5e-3  # the share of ∫ r² |w|² that a smaller box may lose beside the largest
BATCH_BYTES = 2**28  # orbitals are summed together, as far as they fit in this


@dataclass(frozen=True, eq=False, repr=False)
class OrbitalValues:
    """One orbital on a box of points along the lattice vectors.

    Attributes
    ----------
    orbital : Orbital
        Its label.
    number : int
        That of its file, from 1.
    channel : int or None
        0 or 1 with collinear spin.
    values : array [n1, n2, n3]
        w(r) in Å^-3/2, which is real. For a spinor it is the length, (|w_up|² + |w_down|²)^½.
    spinor : array [2, n1, n2, n3], or None
        The complex up and down components of a spinor.
    origin_angstrom : array [3]
        The first point, cartesian.
    steps_angstrom : array [3, 3]
        The step from one point to the next along each axis of the box, as rows.
    held : float
        The share of the orbital's norm that pw.x's bands span. The values are those of that part, normalised.
    outside : float
        The share of ∫|w|² that lies outside the box.
    """

    orbital: Orbital
    number: int
    channel: int | None
    values: Real
    spinor: Complex | None
    origin_angstrom: Real
    steps_angstrom: Real
    held: float
    outside: float

    def __repr__(self) -> str:
        """Return a line with the name and the size."""
        return f"<OrbitalValues of {self.name} on {'x'.join(map(str, self.values.shape))} points>"

    @property
    def name(self) -> str:
        """Return the atom and the orbital, such as 'V#2 dxy'."""
        spin = {None: "", 0: " up", 1: " down"}[self.channel]
        return f"{self.orbital.species}#{self.orbital.atom + 1} {self.orbital.name}{spin}"

    @property
    def points_angstrom(self) -> Real:
        """Return the cartesian points as [n1, n2, n3, 3]."""
        return self.origin_angstrom + np.moveaxis(np.indices(self.values.shape), 0, -1) @ self.steps_angstrom

    @property
    def norm(self) -> float:
        """Return ∫|w|² over the box. It lacks the augmentation charge of ultrasoft and PAW atoms."""
        return float(np.sum(self.values**2) * abs(np.linalg.det(self.steps_angstrom)))

    @property
    def centre_angstrom(self) -> Real:
        """Return ⟨r⟩ over the box, cartesian."""
        from scipy.ndimage import center_of_mass

        return self.origin_angstrom + np.array(center_of_mass(self.values**2)) @ self.steps_angstrom

    @property
    def spread_angstrom2(self) -> float:
        """Return ⟨r²⟩ - ⟨r⟩² over the box."""
        squares = _squared_distances(
            self.values.shape, self.steps_angstrom, self.origin_angstrom - self.centre_angstrom
        )
        return float(np.average(squares, weights=self.values**2))


@dataclass(frozen=True, eq=False)
class ChosenOrbitals:
    """The orbitals to be drawn, as combinations of pw.x's bands on the run's own grid."""

    labels: tuple[Orbital, ...]
    numbers: list[int]  # of their files
    channels: list[int]  # the spin channels to be drawn
    rotation: Complex  # [spin, grid point, orbital, band], U


def choose_orbitals(built: Construction, text: str) -> ChosenOrbitals:
    """Return the orbitals of a built model that `text` names, such as "V: dxy", or all of them for an empty text.

    Each has a number for its file. Orbitals of the model keep their own. If any is a combination of several, such as a
    hybrid, all are numbered from 1.
    """
    model = built.model
    assert built.bands.sampling is not None
    mapping = built.bands.sampling.mapping
    rotation = built.gauge_on(mapping).rotation
    channels = list(range(model.spin.channels))
    if not text:
        return ChosenOrbitals(model.orbitals, list(range(1, len(model.orbitals) + 1)), channels, rotation)

    selection = select_states(text, model.orbitals, model.structure, model.spin, model.settings.axes, "plot_orbitals")
    numbers = []
    for state in selection.states:
        nonzero = np.flatnonzero(np.abs(state.amplitudes) > 1e-9)
        if len(nonzero) == 1:
            numbers.append(int(state.orbitals[nonzero[0]]) + 1)
    if len(set(numbers)) < len(selection.states):
        numbers = list(range(1, len(selection.states) + 1))
    if selection.channel is not None:
        channels = [selection.channel]
    return ChosenOrbitals(selection.orbitals, numbers, channels, selection.amplitudes(rotation, mapping.grid.points))


def largest_box(built: Construction, save: SaveFolder, radius: float | None) -> Box:
    """Return the box on which the orbitals are summed, for the user's `radius` in Å or without one."""
    assert built.model.grid is not None
    return box_around(save, built.model.grid, (RADII[-1] if radius is None else radius) / BOHR)


def orbital_values(
    built: Construction, save: SaveFolder, chosen: ChosenOrbitals, radius: float | None
) -> Iterator[OrbitalValues]:
    """Yield each chosen orbital's values on a box of points around its site, one spin channel after the other.

    `radius` is the half-width of the box in Å. With None, each orbital is summed on the largest box and then cropped to
    the smallest that contains nearly all of it. Only a few orbitals are in memory at a time.
    """
    assert built.bands.sampling is not None
    mapping = built.bands.sampling.mapping
    structure = save.run.structure
    symmetry = wave_symmetry(save.run, built.bands.representation)
    box = largest_box(built, save, radius)
    smaller_boxes = [box_around(save, mapping.grid, r / BOHR) for r in RADII] if radius is None else [box]
    sites = np.array([structure.positions[label.atom] + label.offset for label in chosen.labels])
    corners = box.corners(sites @ np.linalg.inv(structure.cell))
    steps = structure.cell / box.divisions[:, None]
    volume_element = abs(np.linalg.det(steps))
    squared_radii = _squared_distances(box.shape, steps, -(box.shape // 2) @ steps)

    batch_size = max(BATCH_BYTES // working_bytes(save, box), 1)
    for spin in chosen.channels:
        # The share of each orbital that pw.x's bands span is Σ_n |U_mn|², averaged over k. It is 1 with enough bands.
        held = np.sum(np.abs(chosen.rotation[spin]) ** 2, axis=2).mean(axis=0)
        if held.min() < 1e-6:
            cause = f"pw.x's bands hold nothing of orbital {chosen.numbers[held.argmin()]}"
            raise InputError("plot_orbitals", cause, "Select the others, or run pw.x with a larger nbnd")
        for start in range(0, len(sites), batch_size):
            batch = slice(start, start + batch_size)
            fields, norms = sum_orbitals(
                save, symmetry, mapping, spin, chosen.rotation[spin, :, batch], box, corners[batch]
            )
            for index, (field, norm) in enumerate(zip(fields, norms, strict=True), start):
                # A field is [spin component, n1, n2, n3], with two components for a spinor.
                field, first_point = _crop(field, smaller_boxes, squared_radii)
                outside = max(1 - np.sum(np.abs(field) ** 2) * volume_element / norm, 0.0)
                field = _remove_phase(field) / np.sqrt(held[index] * BOHR**3)
                yield OrbitalValues(
                    orbital=chosen.labels[index],
                    number=chosen.numbers[index],
                    channel=spin if save.run.spin.channels == 2 else None,
                    values=np.linalg.norm(field, axis=0) if len(field) == 2 else field[0].real.copy(),
                    spinor=field if len(field) == 2 else None,
                    origin_angstrom=(corners[index] + first_point) @ steps * BOHR,
                    steps_angstrom=steps * BOHR,
                    held=float(held[index]),
                    outside=float(outside),
                )


def _squared_distances(shape: Iterable[int], steps: Real, first_point: Real) -> Real:
    """Return |r|² as [n1, n2, n3] for the points r = first_point + Σ_i n_i steps_i of a box."""
    i, j, l = np.ix_(*map(np.arange, shape))
    x, y, z = (start + i * a + j * b + l * c for start, a, b, c in zip(first_point, *steps, strict=True))
    return x**2 + y**2 + z**2


def _crop(field: Complex, boxes: list[Box], squared_radii: Real) -> tuple[Complex, Integer]:
    """Return an orbital `field` [component, n1, n2, n3] cut to the smallest box that keeps nearly all of its spread.

    `boxes` rise in size and share the field's centre. `squared_radii` [n1, n2, n3] is r² from that centre. A box is
    enough if it loses at most LOST of ∫ r² |w|². The second result is the index [3] at which the box starts.
    """
    moment = squared_radii * np.sum(np.abs(field) ** 2, axis=0)
    for box in boxes:
        start = np.array(moment.shape) // 2 - box.shape // 2
        x, y, z = (slice(first, first + count) for first, count in zip(start, box.shape, strict=True))
        if moment[x, y, z].sum() >= (1 - LOST) * moment.sum():
            break
    return field[:, x, y, z], start


def _remove_phase(field: Complex) -> Complex:
    """Return field [component, ...] times the phase that makes it most nearly real. Its sign is kept."""
    return field * np.exp(-0.5j * np.angle(np.sum(field**2)))
