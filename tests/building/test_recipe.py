"""The method and the loop, against the formulas of the theory page."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from qe_paoflow.building.projected_bands import projected_bands
from qe_paoflow.building.recipe import Recipe, build
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.building.schemes.pinning import PinInOrder
from qe_paoflow.building.schemes.smooth import FallingWeight
from qe_paoflow.building.schemes.windows import BandGroup
from qe_paoflow.building.search.loop import best_trial, error_score
from qe_paoflow.model.transforms import Identity


def test_the_smooth_scheme_is_its_formula():
    random = np.random.default_rng(0)
    b = np.linalg.qr(random.normal(size=(12, 12)) + 1j * random.normal(size=(12, 12)))[0][:4, :9]
    energies = np.linspace(-8, 14, 9)
    top, softness, ceiling = 2.0, 3.0, 17.0

    def weight(energy):
        return 1 / (1 + np.exp((energy - top + 6 * softness) / softness))

    s = b * weight(energies) ** 2 @ b.conj().T + weight(ceiling) ** 2 * (np.eye(4) - b @ b.conj().T)
    u = fractional_matrix_power(s, -0.5) @ b * weight(energies)
    expected = u * energies @ u.conj().T + ceiling * (np.eye(4) - u @ u.conj().T)
    rotation = FallingWeight(top, softness).rotation(b, energies)
    np.testing.assert_allclose(rotation.matrix(Identity()), expected, atol=1e-8)


def test_pinning_gives_the_levels_of_pw_and_keeps_the_eigenvectors(projections):
    silicon = projections("si_small")
    bands = projected_bands(silicon, make_sampling(silicon.run), 2.0)
    top = bands.window.top
    weights = FallingWeight(top, 4.5)
    free = build(bands, Recipe(weights)).matrices
    pinned = build(bands, Recipe(weights, pinning=PinInOrder(top))).matrices
    exact = silicon.energies[..., :8]
    assert np.abs(np.linalg.eigvalsh(free) - exact)[exact < top].max() > 1e-4
    assert np.abs(np.linalg.eigvalsh(pinned) - exact)[exact < top].max() < 1e-6
    np.testing.assert_allclose(free @ pinned, pinned @ free, atol=1e-6)


@dataclass
class Halving:
    """Recipe n has the error 2⁻ⁿ, and costs n times a price. The recipe's first band stands for n."""

    step_price: float
    least_gain: float = 0.0

    def starts(self):
        return [Recipe(BandGroup(0))]

    def neighbours(self, best):
        return [Recipe(BandGroup(best.recipe.weights.first + 1))]

    def price(self, recipe):
        return self.step_price * recipe.weights.first

    def measure(self, recipe):
        return None, error_score(2.0**-recipe.weights.first, negligible=2.0**-6)


@pytest.mark.parametrize(("price", "steps"), [(np.log(2.1), 0), (np.log(1.4), 6)])
def test_the_loop_pays_for_a_step_while_the_error_falls_enough(price, steps):
    """√(1 + x²) falls 1.58 times from x = 2 to 1, and then only 1.26 times."""
    assert best_trial(Halving(price)).recipe.weights.first == steps
