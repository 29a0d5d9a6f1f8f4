"""Densities of states from band energies and weights."""
