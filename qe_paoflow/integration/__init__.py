"""Sums over the Brillouin zone: smearing, tetrahedra and the Fermi level."""
