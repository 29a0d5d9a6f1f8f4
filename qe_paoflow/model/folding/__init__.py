"""How a supercell is made of primitive cells: the host's lattice, and which orbitals are copies of each other.

Unfolded bands (spectra/unfolding) and their effective masses (response) both build on this.
"""
