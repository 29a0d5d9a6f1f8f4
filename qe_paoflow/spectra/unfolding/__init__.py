"""Unfolding: the share of each state of a supercell that belongs to one k-point of its primitive cell.

That share is the spectral weight W_n(k) = ⟨ψ_n|P_k|ψ_n⟩, where P_k projects on the Bloch functions of k (Popescu and
Zunger, Phys. Rev. B 85, 085201, 2012). The weights at the det M points k that fold onto a state's K add up to 1.
of_model.py finds it from a model's orbitals, and of_run.py from pw.x's plane waves. model/folding finds the cell.
"""
