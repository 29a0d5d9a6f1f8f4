"""Building a model from projections: the schemes, and the search among their settings and bases."""
