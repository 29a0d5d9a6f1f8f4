"""The steps that join readers to array functions, shared by the Python API and the command line."""
