"""The position and spin operators of a model, from the wavefunctions."""
