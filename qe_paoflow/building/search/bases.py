"""The bases that a model may take: its first one, and larger ones from a pool of further shells."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qe_paoflow.building.projected_bands import ProjectedBands, projected_bands
from qe_paoflow.building.sampling import Sampling, make_sampling
from qe_paoflow.building.search.growth import Step, names_with
from qe_paoflow.building.search.semicore import split_semicore
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.orbitals.catalogue import ShellLibrary
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.orbitals.void_species import void_kinds, without_species
from qe_paoflow.projection.lowdin import DependentBasisError, Projections, orthonormalised
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.batches import adjoint

Steps = frozenset[Step]
ABOVE, FADE = 2.0, 1.0  # eV: states up to this far above the window count as missed, with a Fermi edge of this width


@dataclass(frozen=True, eq=False)
class ShellPool:
    """The brackets of every shell that a basis may gain, from one pass over the wavefunctions."""

    library: ShellLibrary
    voids: Mapping[str, str]  # those among its species that the search proposes
    steps: tuple[Step, ...]
    overlaps: Complex  # [spin, k, orbital, orbital], ⟨φ|Ŝ|φ⟩ on the library's first shells and all the steps
    brackets: Complex  # [spin, k, orbital, band], ⟨φ|Ŝ|ψ⟩

    @cached_property
    def basis(self) -> Basis:
        return self.library.basis(names_with(self.library, self.steps))

    def rows(self, steps: Steps) -> Integer:
        """The states of the first shells and of `steps`."""
        names, sites = names_with(self.library, tuple(steps)), list(self.basis.sites())
        wanted = [shell.radial.label in names[self.basis.kinds[atom]] for atom, shell, _ in sites]
        return np.flatnonzero(np.repeat(wanted, [shell.size for _, shell, _ in sites]))

    def projections(self, steps: Steps) -> Projections | None:
        """On a run with only the voids that carry shells. None if the shells are linearly dependent."""
        rows, names = self.rows(steps), names_with(self.library, tuple(steps))
        try:
            b = orthonormalised(self.overlaps[:, :, rows[:, None], rows], self.brackets[:, :, rows])
        except DependentBasisError:
            return None
        run = without_species(self.library.run, [k for k in void_kinds(self.library.run.structure) if not names[k]])
        shells = (tuple(s for s in own if s.radial.label in n) for own, n in zip(self.basis.shells, names, strict=True))
        return Projections(run, Basis(tuple(filter(None, shells)), run.structure.kinds), b, None, None)

    def ranked(self, steps: Steps, top: float) -> list[Step]:
        """The other steps, by how much of the missed weight Σ (1 - p)² near the window they recover for their cost."""
        bands, have = self.library.run.bands, self.rows(steps)
        weights = fermi_function((bands.energies - top - ABOVE) / FADE) * (bands.weights[:, None] + 1e-12)
        across = self.overlaps[:, :, have]
        inverse = np.linalg.inv(across[..., have])
        duals = inverse @ self.brackets[:, :, have]
        missed = 1 - np.sum(self.brackets[:, :, have].conj() * duals, axis=2).real

        def merit(step: Step) -> float:
            # The new functions less their part in the present ones have the overlap S and the brackets r.
            new = np.setdiff1d(self.rows(steps | {step}), have)
            link = adjoint(across[..., new])
            s = self.overlaps[:, :, new[:, None], new] - link @ inverse @ adjoint(link) + 1e-9 * np.eye(len(new))
            r = self.brackets[:, :, new] - link @ duals
            left = missed - np.sum(r.conj() * np.linalg.solve(s, r), axis=2).real
            return float(
                np.log((np.sum(weights * missed**2) + 1e-12) / (np.sum(weights * left**2) + 1e-12)) / step.cost
            )

        empty = [kind for kind, names in enumerate(names_with(self.library, tuple(steps))) if not names]
        # A void takes its s function first.
        open_steps = (
            step for step in self.steps if step not in steps and (step.kinds[0] not in empty or step.shell == "s")
        )
        return sorted(open_steps, key=lambda step: -round(merit(step), 6))


@dataclass(frozen=True, eq=False)
class Bases:
    """The searches for a model and for its interpolator visit the same bases, so each is made once."""

    first: ProjectedBands
    height: float  # of the window over the band edge, eV
    roughness: float = 0.0  # eV, the η₂ of pw.x's own bands that no model follows
    pool: ShellPool | None = None  # without it, the basis cannot grow
    _samplings: dict[tuple[str, ...], Sampling | None] = field(default_factory=dict)
    _made: dict[tuple[Steps, bool], ProjectedBands | None] = field(default_factory=dict)

    def get(self, steps: Steps, split: bool) -> ProjectedBands | None:
        """The first basis and `steps`, with the semicore split off or not. None if they are linearly dependent."""
        if (steps, split) not in self._made:
            bands = self._grown(steps) if steps else self.first
            self._made[steps, split] = split_semicore(bands) if bands and split else bands
        return self._made[steps, split]

    def _grown(self, steps: Steps) -> ProjectedBands | None:
        if self.pool is None or (projections := self.pool.projections(steps)) is None:
            return None
        self._samplings[self.first.run.structure.species] = self.first.sampling
        if (species := projections.run.structure.species) not in self._samplings:
            self._samplings[species] = make_sampling(projections.run)
        return projected_bands(projections, self._samplings[species], self.height)
