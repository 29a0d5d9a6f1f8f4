"""Figures. Importing these modules imports matplotlib."""
