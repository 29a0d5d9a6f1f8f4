"""The Fermi surface: as files for viewers, and as a picture of its cut with a plane."""
