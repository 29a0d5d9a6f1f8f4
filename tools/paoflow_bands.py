"""Bands from PAOFLOW with its default settings: paoflow_bands.py SAVE_FOLDER K.npy BANDS.npy"""

import sys

import numpy as np
from PAOFLOW import PAOFLOW

folder, points, target = sys.argv[1:]
paoflow = PAOFLOW.PAOFLOW(savedir=folder, outputdir="paoflow")
paoflow.read_atomic_proj_QE()
paoflow.projectability()
paoflow.pao_hamiltonian()
arrays, attributes = paoflow.data_controller.data_dicts()
attributes.pop("ibrav", None)  # or it makes a path of its own
arrays["kq"] = np.load(points).T.copy()
paoflow.bands()
np.save(target, arrays["E_k"].transpose(2, 0, 1) + attributes["Efermi"])
