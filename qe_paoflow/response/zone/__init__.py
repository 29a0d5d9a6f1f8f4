"""The one integrator over the Brillouin zone. It knows k-points, symmetry and energies, and no particular response."""
