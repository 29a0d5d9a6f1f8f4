"""Atom-centred functions: their shells, their plane-wave expansion and their rotations."""
