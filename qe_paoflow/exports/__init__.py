"""Models and results in the files and objects of other programs."""
