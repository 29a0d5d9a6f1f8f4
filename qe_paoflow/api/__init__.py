"""The functions that Python users and the commands call. docs/python.md lists them."""
