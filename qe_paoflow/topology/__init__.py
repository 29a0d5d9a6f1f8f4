"""Topological invariants and surface spectra of a model."""
