"""The gauge V(k) and the overlaps between k-points, in the files from which Wannier90 and EPW go on."""
