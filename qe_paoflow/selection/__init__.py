"""One way to choose atoms, orbitals and axes, for small models, bonds, PDOS and pictures. See docs/selection.md."""
