"""Helpers with no physics: errors, argument checks, limits, optional packages, batched linear algebra and MPI."""
