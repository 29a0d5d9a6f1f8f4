"""Weigh any selection of orbitals in the states of a bonding analysis, for band centres and for the picture's PDOS."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.bonds.broadening import Broadening
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import selection_weights
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Real


@dataclass(frozen=True, eq=False)
class StateWeights:
    """The states as the populations count them, so that a selection's PDOS integrates to its Löwdin population."""

    projections: Projections  # U of `hamiltonian.py`, on real harmonics
    strays: Real  # [spin, k, band], the part of each occupied state that no orbital holds
    stray_shares: Real  # [spin, harmonic], how those parts are shared out
    broadening: Broadening
    axes: str  # the local axes of the analysis

    def weigh(self, selections: Sequence[Selection]) -> Real:
        """Return the weight [spin, k, selection, band] of each selection of orbitals in each state.

        That is its Löwdin weight, plus its share of the part of an occupied state that no orbital describes (`strays`).
        """
        weights = selection_weights(self.projections, selections)
        for index, selection in enumerate(selections):
            weights[:, :, index] += self.strays * self._stray_share(selection)[:, None, None]
        return weights

    def make_pdos(self, selection: Selection) -> Real:
        """Return the PDOS [spin, energy] of a selection, in states per eV."""
        weights = self.weigh([selection])
        bins = self.broadening.sum_in_bins(weights.reshape(len(weights), -1))
        return self.broadening.make_curves(bins)[0]

    def _stray_share(self, selection: Selection) -> Real:
        """Return the share [spin] that the selected orbitals get of the electrons which no orbital describes."""
        components = self.projections.run.spin.components
        by_orbital = np.repeat(self.stray_shares, components, axis=1) / components
        share = np.sum([by_orbital[:, s.orbitals] @ np.abs(s.amplitudes) ** 2 for s in selection.states], axis=0)
        if selection.channel is not None:  # one collinear spin was selected, so the other gets nothing
            share[1 - selection.channel] = 0
        return share
