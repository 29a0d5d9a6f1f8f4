"""Models that Wannier90 made, read from its text files."""
