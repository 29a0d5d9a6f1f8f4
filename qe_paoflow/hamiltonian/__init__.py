"""Tight-binding Hamiltonians and band interpolation from projections."""
