"""CPU time to read one signal from 200 MATLAB trials, over that of scipy.io.loadmat alone."""

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

from surfstat import read_curves


def trial(rng, n_channels, n_scalars):
    """As biomechZoo lays it out: each channel has a line and events."""
    channels = {
        f"c{i}": {"line": rng.normal(size=120), "event": {"max": [1.0, 2, 0], "min": [3.0, 4, 0]}}
        for i in range(n_channels)
    }
    return {"data": channels | {"notes": {f"note{i}": float(i) for i in range(n_scalars)}}}


def main():
    rng = np.random.default_rng(0)
    for channels, scalars, compressed in [(150, 300, True), (150, 300, False), (1, 150, False)]:
        with tempfile.TemporaryDirectory() as folder:
            files = [str(Path(folder, f"{i}.mat")) for i in range(200)]
            savemat(files[0], trial(rng, channels, scalars), do_compression=compressed)
            for file in files[1:]:
                Path(file).write_bytes(Path(files[0]).read_bytes())
            read_curves(files[:2], value="data.c0.line")
            start = time.process_time()
            for file in files:
                loadmat(file)
            middle = time.process_time()
            read_curves(files, value="data.c0.line")
            own, peer = time.process_time() - middle, middle - start
        print(
            f"{channels} channels, {scalars} single values{', compressed' * compressed}: "
            f"{own:.2f} s, loadmat {peer:.2f} s, ratio {own / peer:.2f}"
        )


if __name__ == "__main__":
    main()
