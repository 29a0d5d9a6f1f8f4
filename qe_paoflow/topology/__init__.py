"""Topological numbers of a model, and the spectra of its surfaces."""
