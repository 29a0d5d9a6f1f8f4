"""The spectrum of a surface that is cut from a model's crystal, or of the edge of its layer."""
