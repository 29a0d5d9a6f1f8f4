"""Small models: a few chosen orbitals, with the bands that they describe and no compression."""
