"""Densities of states. dense.py gives that of a model as numbers, and picture.py the picture and the report."""
