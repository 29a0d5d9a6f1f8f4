"""Band structures and densities of states, as numbers, files and pictures."""
