"""distsolve on the cluster that this script is submitted to. It takes the command's arguments.

ray submit cluster/own-machines.yaml cluster/entry.py -- solve day --out plan
ray job submit --working-dir . -- python cluster/entry.py solve day --out /data/plan
"""

import os

from distsolve.cli.main import main

if __name__ == "__main__":
    os.environ.setdefault("RAY_ADDRESS", "auto")  # `ray submit` sets none
    main()
