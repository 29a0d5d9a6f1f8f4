"""The search for the recipe that gives the most accurate model, as told from the run alone."""
