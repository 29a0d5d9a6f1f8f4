"""A save folder as an HDF5 build of pw.x would have written it. The packaged pw.x has no HDF5."""

import h5py
import numpy as np
from scipy.io import FortranFile


def convert_to_hdf5(save):
    for path in save.glob("*.dat"):
        with FortranFile(path) as old, h5py.File(path.with_suffix(".hdf5"), "w") as new:
            if path.name.startswith("wfc"):
                ik, k, spin, gamma, scale = old.read_record("i4", "3f8", "i4", "i4", "f8")
                sizes = dict(zip(("ngw", "igwx", "npol", "nbnd"), old.read_ints(), strict=True))
                new.attrs.update(sizes, ik=ik[0], xk=k, ispin=spin[0], scale_factor=scale[0])
            else:
                *gamma, count, spins = old.read_ints()
                new.attrs.update(ngm_g=count, nspin=spins)
            new.attrs["gamma_only"] = np.bytes_(".TRUE." if gamma[0] else ".FALSE.")
            axes = old.read_reals().reshape(3, 3)
            new["MillerIndices"] = old.read_ints().reshape(-1, 3)
            new["MillerIndices"].attrs.update(bg1=axes[0], bg2=axes[1], bg3=axes[2])
            if path.name.startswith("wfc"):
                new["evc"] = [old.read_reals() for _ in range(sizes["nbnd"])]
            else:
                new["rhotot_g"] = old.read_reals()
        path.unlink()
