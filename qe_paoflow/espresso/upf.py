"""Pseudopotentials in UPF 1 and 2, and in the other formats of pw.x.

Each function parses only the parts that it returns.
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
from qe_paoflow.files.text import numbers, read_text
from qe_paoflow.orbitals.pseudo import AtomicPotential, Pseudopotential, Radial
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

CURE = "Put the pseudopotential that pw.x used in its place"


@dataclass(frozen=True, eq=False)
class Upf:
    markup: Markup
    dialect: Dialect
    r: Real
    steps: Real

    def on_mesh(self, name: str) -> Real:
        return numbers(self.markup.one(name).content, len(self.r))

    def radials(self, functions: list[Function], expected: int) -> tuple[Radial, ...]:
        """Orbitals keep the whole mesh, and projectors stop together at the longest reach."""
        if len(functions) != expected:
            raise ValueError(f"it has {len(functions)} radial functions where the header counts {expected}")
        for f in functions:
            if not 0 <= f.l <= limits.ANGULAR_MOMENTUM or f.j not in (None, f.l + 0.5, abs(f.l - 0.5)) or f.reach < 0:
                raise ValueError(f"a radial function has l = {f.l}, j = {f.j} and {f.reach} points")
        cut = slice(max([4] + [f.reach or len(self.r) for f in functions]))
        return tuple(
            Radial(f.label, f.l, f.j, self.r[cut], self.steps[cut], f.values[cut], f.occupation) for f in functions
        )

    def projectors(self) -> tuple[Radial, ...]:
        return self.radials(self.dialect.projectors(), self.dialect.header.projectors)

    def augmentation(self, projectors: tuple[Radial, ...]) -> Real | None:
        """[projector, projector, point], r² Q_ij(r) for L = 0, which only joins projectors of one channel."""
        if not self.dialect.header.augmented or not projectors:
            return None
        r = projectors[0].r
        pairs = [(i, j) for j, b in enumerate(projectors) for i in range(j + 1) if projectors[i].channel == b.channel]
        result = np.zeros((len(projectors), len(projectors), len(r)))
        for (i, j), charge in zip(pairs, self.dialect.charges(pairs), strict=True):
            inner = r**2 * np.polyval(charge.polynomial[::-1], r**2)
            result[i, j] = result[j, i] = np.where(r < charge.inner_radius, inner, charge.values[: len(r)])
        return result


def parsed(text: str, path: Path) -> Upf:
    if "<PP_HEADER" not in text:
        from qe_paoflow.espresso.other_formats import read_other_format

        with np.errstate(divide="raise", invalid="raise", over="raise"):
            table = read_other_format(text, path, CURE)
        return Upf(Markup(""), table, table.r, table.steps)
    markup = Markup(text.lstrip())
    dialect: Dialect = UpfV2(markup) if markup.one("PP_HEADER").attributes else UpfV1(markup)
    header = dialect.header
    limits.require_at_most(min(header.mesh, 10**100), limits.RADIAL_POINTS, "mesh points", path, CURE)
    count = min(max(header.orbitals, header.projectors), 10**100)
    limits.require_at_most(count, limits.RADIAL_FUNCTIONS, "radial functions", path, CURE)
    if "</PP_RHOATOM" not in text:
        raise ValueError("it ends before PP_RHOATOM does")
    r, steps = (numbers(markup.one(name).content, header.mesh) for name in ("PP_R", "PP_RAB"))
    return Upf(markup, dialect, r, steps)


@contextmanager
def opened(path: Path) -> Iterator[Upf]:
    """The file, with any failure to parse it turned into an error that names it."""
    try:
        upf = parsed(read_text(path, limits.UPF_BYTES, CURE), path)
        if len(upf.r) < 8 or upf.r[0] < 0 or upf.r[-1] > 1e5 or (np.diff(upf.r) <= 0).any():
            raise ValueError("its radial mesh does not rise")
        yield upf
    except InputError:
        raise
    except KeyError as error:
        raise InputError(path, f"the pseudopotential lacks {error}", CURE) from None
    except (ValueError, IndexError, ArithmeticError) as error:
        raise InputError(path, f"the pseudopotential is cut off or damaged ({error})", CURE) from None


def read_upf(path: Path) -> Pseudopotential:
    with opened(path) as upf:
        header, projectors = upf.dialect.header, upf.projectors()
        orbitals = upf.radials(upf.dialect.orbitals(), header.orbitals)
        if any(f.l > 3 and f.occupation >= 0 for f in orbitals):
            raise InputError(path, "it has an orbital with l > 3", "Use a pseudopotential whose orbitals stop at f")
        functions = upf.augmentation(projectors)
        charges = None if functions is None else functions @ projectors[0].dr
        element = header.element.strip().capitalize()
        left_out = isinstance(upf.dialect, Tabulated) and upf.dialect.left_out_orbitals
        return Pseudopotential(
            str(path), element, header.valence, header.paw, header.relativistic, orbitals, projectors, charges, left_out
        )


def read_partial_waves(path: Path) -> tuple[Radial, ...]:
    """The all-electron partial wave of each projector, cut at the sphere; none if the file has none."""
    with opened(path) as upf:
        if not upf.markup.has("PP_AEWFC"):
            return ()
        pairs = zip(upf.projectors(), upf.markup.every("PP_AEWFC"), strict=True)
        return tuple(replace(beta, values=numbers(tag.content, len(beta.r))) for beta, tag in pairs)


def read_atomic_potential(path: Path) -> AtomicPotential:
    with opened(path) as upf:
        projectors = upf.projectors()
        if isinstance(table := upf.dialect, Tabulated):
            charges = table.valence_charge, table.core_density
            return AtomicPotential(upf.r, table.local, *charges, table.couplings, upf.augmentation(projectors))
        # A bare Coulomb potential is not tabulated.
        tabulated = upf.markup.has("PP_LOCAL") and upf.markup.one("PP_LOCAL").attributes.get("type") != "1/r"
        return AtomicPotential(
            r=upf.r,
            local=upf.on_mesh("PP_LOCAL") if tabulated else -2 * upf.dialect.header.valence / np.maximum(upf.r, 1e-8),
            valence_charge=upf.on_mesh("PP_RHOATOM"),
            core_density=upf.on_mesh("PP_NLCC") if upf.markup.has("PP_NLCC") else np.zeros_like(upf.r),
            strengths=upf.dialect.strengths() if projectors else np.zeros((0, 0)),
            augmentation=upf.augmentation(projectors),
        )
