"""Bands and densities of states, as numbers and as pictures.

bands/, dos/ and overview/ belong to the commands `bands`, `dos` and `plot`, and unfolding/ holds all that unfolds a
supercell. The modules here serve them all: the weights of orbitals, where a result holds, and the energy axis.
"""
