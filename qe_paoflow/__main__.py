"""python -m qe_paoflow"""

import sys

from qe_paoflow.cli.main import main

sys.exit(main())
