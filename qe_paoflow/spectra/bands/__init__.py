"""Bands along a path. compute.py gives the numbers, and picture.py the picture and the report."""
