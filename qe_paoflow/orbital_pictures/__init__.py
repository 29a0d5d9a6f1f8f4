"""A model's orbitals in space: their values on a grid, the files of those, and pictures."""
