"""Effective masses at the band edges: of an insulator, of a doped cell, and of unfolded bands."""
