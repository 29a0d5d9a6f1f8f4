"""Frozen, typed objects that pass between the layers. Energies are in eV and lengths in bohr."""
