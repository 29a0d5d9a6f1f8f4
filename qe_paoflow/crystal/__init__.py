"""The crystal: its structure, geometry and symmetry, its grids and paths of k-points, and pw.x's bands on them."""
