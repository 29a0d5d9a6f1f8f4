"""Löwdin projections and tight-binding Hamiltonians from Quantum ESPRESSO's pw.x.

The file __init__.pyi lists the public names. Each is loaded when it is first used, so that the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
