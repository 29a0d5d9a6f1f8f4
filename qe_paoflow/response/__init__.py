"""What a model does in a field: optics, Hall effects and transport, with masses and Fermi surfaces."""
