"""Our own HDF5 formats, written and read. docs/formats.md describes them."""
