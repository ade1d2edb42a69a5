"""CPU time to read cycles from 200 copies of a C3D trial, over that of ezc3d alone.

python benchmarks/c3d.py TRIAL.c3d SIGNAL EVENT [COMPONENT]
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import ezc3d

from surfstat import read_curves


def main(trial, value, cycle, component=None):
    with tempfile.TemporaryDirectory() as folder:
        files = [str(shutil.copy(trial, Path(folder, f"{i}.c3d"))) for i in range(200)]
        start = time.process_time()
        for file in files:
            ezc3d.c3d(file)
        middle = time.process_time()
        curves = read_curves(files, value=value, component=component, cycle=cycle)
        own, peer = time.process_time() - middle, middle - start
    print(f"{len(curves.data)} cycles: {own:.2f} s, ezc3d {peer:.2f} s, ratio {own / peer:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
