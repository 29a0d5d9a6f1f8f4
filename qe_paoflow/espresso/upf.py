"""Reading pseudopotentials, in UPF 1 and 2 and in the other formats of pw.x.

The files are large, so each function parses only the parts that it returns.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qe_paoflow.espresso.tabulated import Tabulated
from qe_paoflow.espresso.upf_markup import Dialect, Function, Markup
from qe_paoflow.espresso.upf_v1 import UpfV1
from qe_paoflow.espresso.upf_v2 import UpfV2
from qe_paoflow.files.text import parse_numbers, read_text
from qe_paoflow.orbitals.pseudo import AtomicPotential, Pseudopotential, Radial
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

CURE = "Put the pseudopotential that pw.x used in its place"


@dataclass(frozen=True, eq=False)
class PseudoFile:
    """An open pseudopotential of any format, with its radial mesh."""

    markup: Markup  # empty if the file is no UPF
    dialect: Dialect
    r: Real  # [point], bohr
    steps: Real  # [point], dr/di

    def read_on_mesh(self, tag: str) -> Real:
        """Return the values [point] in a tag that tabulates one function on the whole mesh."""
        return parse_numbers(self.markup.find(tag).content, len(self.r))

    def read_orbitals(self) -> tuple[Radial, ...]:
        """Return the orbitals r χ(r), on the whole mesh."""
        return self._attach_mesh(self.dialect.read_orbitals(), self.dialect.header.orbitals)

    def read_projectors(self) -> tuple[Radial, ...]:
        """Return the projectors r β(r), all cut where the longest ends."""
        return self._attach_mesh(self.dialect.read_projectors(), self.dialect.header.projectors)

    def read_augmentation(self, projectors: tuple[Radial, ...]) -> Real | None:
        """Return r² Q_ij(r) for L = 0 as [projector, projector, point], or None for a norm-conserving file.

        It is zero unless the two projectors have the same l and j.
        """
        if not self.dialect.header.augmented or not projectors:
            return None
        r = projectors[0].r
        count = len(projectors)
        pairs = [(i, j) for j in range(count) for i in range(j + 1) if projectors[i].channel == projectors[j].channel]
        functions = np.zeros((count, count, len(r)))
        for (i, j), charge in zip(pairs, self.dialect.read_charges(pairs), strict=True):
            # Inside the inner radius, r² Q(r) = r² Σ_n c_n r^(2n).
            inside = r**2 * np.polyval(charge.polynomial[::-1], r**2)
            functions[i, j] = np.where(r < charge.inner_radius, inside, charge.values[: len(r)])
            functions[j, i] = functions[i, j]
        return functions

    def _attach_mesh(self, functions: list[Function], expected: int) -> tuple[Radial, ...]:
        """Return the file's orbitals or projectors with their mesh, all cut where the longest one ends.

        Their number must be the header's count, `expected`, and their l and j must be possible.
        """
        if len(functions) != expected:
            raise ValueError(f"it has {len(functions)} radial functions where the header counts {expected}")
        for f in functions:
            j_fits = f.j in (None, f.l + 0.5, abs(f.l - 0.5))
            if not 0 <= f.l <= limits.ANGULAR_MOMENTUM or not j_fits or f.reach < 0:
                raise ValueError(f"a radial function has l = {f.l}, j = {f.j} and {f.reach} points")
        points = max([4] + [f.reach or len(self.r) for f in functions])  # Simpson's rule needs four
        r = self.r[:points]
        steps = self.steps[:points]
        return tuple(Radial(f.label, f.l, f.j, r, steps, f.values[:points], f.occupation) for f in functions)


def read_upf(path: Path) -> Pseudopotential:
    """Return what the projections need of a pseudopotential: its orbitals, its projectors and their Q_ij."""
    with open_pseudopotential(path) as file:
        header = file.dialect.header
        projectors = file.read_projectors()
        orbitals = file.read_orbitals()
        if any(orbital.l > 3 and orbital.occupation >= 0 for orbital in orbitals):
            raise InputError(path, "it has an orbital with l > 3", "Use a pseudopotential whose orbitals stop at f")
        # Q_ij = ∫ r² Q_ij(r) dr, [projector, projector]
        functions = file.read_augmentation(projectors)
        charges = None if functions is None else functions @ projectors[0].dr
        return Pseudopotential(
            name=str(path),
            element=header.element.strip().capitalize(),
            valence=header.valence,
            paw=header.paw,
            relativistic=header.relativistic,
            orbitals=orbitals,
            projectors=projectors,
            augmentation=charges,
            left_out_orbitals=isinstance(file.dialect, Tabulated) and file.dialect.left_out_orbitals,
        )


def read_partial_waves(path: Path) -> tuple[Radial, ...]:
    """Return the all-electron partial wave of each projector, cut at the PAW sphere. A file may have none."""
    with open_pseudopotential(path) as file:
        if not file.markup.has("PP_AEWFC"):
            return ()
        pairs = zip(file.read_projectors(), file.markup.find_all("PP_AEWFC"), strict=True)
        return tuple(replace(beta, values=parse_numbers(tag.content, len(beta.r))) for beta, tag in pairs)


def read_atomic_potential(path: Path) -> AtomicPotential:
    """Return what it takes to solve the pseudo-atom of a pseudopotential, in Rydberg atomic units."""
    with open_pseudopotential(path) as file:
        dialect = file.dialect
        projectors = file.read_projectors()
        if isinstance(dialect, Tabulated):
            local = dialect.local
            valence_charge = dialect.valence_charge
            core_density = dialect.core_density
        else:
            local = _read_local_potential(file)
            valence_charge = file.read_on_mesh("PP_RHOATOM")
            core_density = file.read_on_mesh("PP_NLCC") if file.markup.has("PP_NLCC") else np.zeros_like(file.r)
        strengths = dialect.read_strengths() if projectors else np.zeros((0, 0))
        augmentation = file.read_augmentation(projectors)
        return AtomicPotential(file.r, local, valence_charge, core_density, strengths, augmentation)


@contextmanager
def open_pseudopotential(path: Path) -> Iterator[PseudoFile]:
    """Open a pseudopotential. Within the block, any failure to parse it becomes an error that names the file."""
    try:
        file = _scan(read_text(path, limits.UPF_BYTES, CURE), path)
        r = file.r
        if len(r) < 8 or r[0] < 0 or r[-1] > 1e5 or (np.diff(r) <= 0).any():
            raise ValueError("its radial mesh does not rise")
        yield file
    except InputError:
        raise
    except KeyError as error:
        raise InputError(path, f"the pseudopotential lacks {error}", CURE) from None
    except (ValueError, IndexError, ArithmeticError) as error:
        raise InputError(path, f"the pseudopotential is cut off or damaged ({error})", CURE) from None


def _scan(text: str, path: Path) -> PseudoFile:
    """Tell the format from the text, and return the file with its header and its mesh read."""
    if "<PP_HEADER" not in text:
        from qe_paoflow.espresso.other_formats import read_other_format

        with np.errstate(divide="raise", invalid="raise", over="raise"):
            table = read_other_format(text, path, CURE)
        return PseudoFile(Markup(""), table, table.r, table.steps)

    markup = Markup(text.lstrip())
    dialect: Dialect = UpfV2(markup) if markup.find("PP_HEADER").attributes else UpfV1(markup)
    header = dialect.header
    functions = max(header.orbitals, header.projectors)
    limits.require_at_most(header.mesh, limits.RADIAL_POINTS, "mesh points", path, CURE)
    limits.require_at_most(functions, limits.RADIAL_FUNCTIONS, "radial functions", path, CURE)
    if "</PP_RHOATOM" not in text:
        raise ValueError("it ends before PP_RHOATOM does")
    r = parse_numbers(markup.find("PP_R").content, header.mesh)
    steps = parse_numbers(markup.find("PP_RAB").content, header.mesh)
    return PseudoFile(markup, dialect, r, steps)


def _read_local_potential(file: PseudoFile) -> Real:
    """Return the local potential [point] of a UPF, in Ry. A bare Coulomb potential -2Z/r is not tabulated."""
    if file.markup.has("PP_LOCAL") and file.markup.find("PP_LOCAL").attributes.get("type") != "1/r":
        return file.read_on_mesh("PP_LOCAL")
    return -2 * file.dialect.header.valence / np.maximum(file.r, 1e-8)
