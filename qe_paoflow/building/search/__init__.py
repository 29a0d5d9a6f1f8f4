"""The search for the basis and the settings that give the most accurate model."""
