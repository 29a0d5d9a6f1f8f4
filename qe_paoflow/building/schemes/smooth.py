"""The smooth-window construction, after Ozaki's closest Wannier functions, Phys. Rev. B 110, 125115 (2024).

Each state gets a weight w(E) that falls smoothly with its energy. All that the computed bands miss, 1 - B B†, is
put at a ceiling energy c, as are the states above c. With S = B (w² - w_c²) B† + w_c², a function g(E) becomes

    g(H) = g(c) + S^{-1/2} B w² (g(E) - g(c)) B† S^{-1/2}.

Low states outweigh high ones, so they come through almost exactly, and nothing is cut off abruptly.
"""

from math import pi, sqrt

import numpy as np

from qe_paoflow.building.schemes.rotation import Rotation
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.model.transforms import Transform
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint, eigh, svd

MARGIN = 0.4  # eV above the window that are still treated as part of it
FLAT_BELOW = 6  # w(E) levels off this many softnesses under the window's top
LEAST_HEADROOM, MOST_HEADROOM = 5, 25  # of the ceiling over the window, in softnesses
FADE_START, FADE_WIDTH = 2.6, 1.5  # eV above the window, where `pinned` lets go
LARGEST_PIN = 1.0  # eV: a level further off than this is another state, and no correction should hide that


def smooth_rotation(b: Complex, energies: Real, top: float, softness: float) -> Rotation:
    """U = S^{-1/2} B w, for B [spin, k, orbital, band] and a window that ends at `top`."""
    top += MARGIN
    ceiling = float(np.clip(energies[..., -1].min(), top + LEAST_HEADROOM * softness, top + MOST_HEADROOM * softness))
    energies = np.minimum(energies, ceiling)
    # w(E) = 1 / (1 + exp((E - μ)/T)), with μ = top - 6T
    w, w_c = (fermi_function((e - top) / softness + FLAT_BELOW) for e in (energies, np.array(ceiling)))
    d = np.sqrt(np.maximum(w**2 - w_c**2, 0))
    # With B d = U s V†, S^{-1/2} B d = U s (s² + w_c²)^{-1/2} V†. S itself is too ill-conditioned to form.
    u, s, v = svd(b * d[..., None, :])
    ratio = np.divide(w, d, out=np.zeros_like(d), where=d > 1e-4 * w)
    return Rotation(u * (s / np.hypot(s, w_c))[..., None, :] @ v * ratio[..., None, :], energies, ceiling)


def pinned(matrices: Complex, energies: Real, transform: Transform, top: float) -> Complex:
    """Move the low eigenvalues of g(H) [spin, k, orbital, orbital] exactly onto g(E), keeping the eigenvectors."""
    values, vectors = eigh(matrices)
    count = min(values.shape[-1], energies.shape[-1])
    energies, vectors = energies[..., :count], vectors[..., :count]
    change = transform(energies) - values[..., :count]
    fade = fermi_function((energies - top - MARGIN - FADE_START) * 4 / (sqrt(pi) * FADE_WIDTH))
    fade = np.minimum(fade / fermi_function(np.array(-FADE_START * 4 / (sqrt(pi) * FADE_WIDTH))), 1)
    change *= fade * np.exp(-(np.minimum(np.abs(change) / LARGEST_PIN, 5) ** 6))
    return matrices + vectors * change[..., None, :] @ adjoint(vectors)
