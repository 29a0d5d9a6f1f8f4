"""A tight-binding model, and what is computed from it. Nothing here needs a wavefunction."""
