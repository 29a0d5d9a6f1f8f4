"""Unfolding: the share of each state of a supercell that belongs to one k-point of its primitive cell."""
