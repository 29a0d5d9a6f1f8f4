"""What standard output says of a model whose weakest hoppings were dropped."""

from qe_paoflow.model.tight_binding import Model


def size_report(model: Model) -> str:
    count, bound = model.hoppings.count, max(model.accuracy.dropped, model.interpolator.accuracy.dropped)
    each = count / len(model.orbitals) / model.spin.channels
    dropped = f"those dropped move no band by more than {1e3 * bound:.3g} meV" if bound else "none was dropped"
    return f"     Elements of H(R):  {count}, or {each:.0f} for each orbital; {dropped} (hopping_tolerance)\n"
