"""What a pw.x run can give for a purpose, what limits it, and the one run that would cure all of it."""
