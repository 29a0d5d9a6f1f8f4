"""The qe-paoflow command."""
