"""From an ordinary scf run to the pw.x run that a good model needs, and on to the model."""
