"""The overview of a pw.x run: its fat bands, PDOS and projectability on one energy axis."""
