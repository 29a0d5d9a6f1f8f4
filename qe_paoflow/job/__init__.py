"""Whole jobs: the namelist's job, the check of a save folder, and the preparation of pw.x's input."""
