"""Files to frozen objects. Only this layer knows input formats and names a bad file."""
