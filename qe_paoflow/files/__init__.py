"""How any file is read or written safely: staged outputs, Fortran's formats, text and HDF5."""
