"""Time the readers against nibabel, NumPy, and simply reading the bytes.

Run `python benchmarks/read_files.py [--data-dir DIR] [--subjects N]`. The targets are Colin's
ASCII coord and topo in under half a second, and a cohort's files at about the speed of the disk.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np

import surfstat as ss

N_VERTICES = 327_684


def best_seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def compare(label, ours, peer, theirs):
    mine, other = best_seconds(ours), best_seconds(theirs)
    print(f"{label:34} {mine:8.3f} s   {peer:22} {other:8.3f} s   {other / mine:5.2f}x as fast")


def real_files(folder):
    coord, topo = folder / "caret/colin.fiducial.coord", folder / "caret/colin.closed.topo"

    def colin():
        return ss.read_surface(coord, topo=topo)

    print(f"Colin, first call in a process: {best_seconds(colin, 1):.3f} s")
    compare(
        "Colin's coord and topo, as Surface",
        colin,
        "loadtxt of the numbers",
        lambda: (np.loadtxt(coord, skiprows=13), np.loadtxt(topo, int, skiprows=12)),
    )
    stack = folder / "thickness/lh.thickness.mgz"
    compare("mgz of 257 maps", lambda: ss.read_data(stack), "nibabel", lambda: values_of(stack))
    cifti = folder / "formats/Conte69.MyelinAndCorrThickness.32k_fs_LR.dscalar.nii"
    compare("CIFTI dscalar", lambda: ss.read_data(cifti), "nibabel", lambda: values_of(cifti))
    gifti = folder / "formats/rh.aparc.annot.gii"
    compare("GIFTI labels", lambda: ss.read_data(gifti), "nibabel", lambda: nib.load(gifti))


def values_of(path):
    return np.asarray(nib.load(path).dataobj).astype(np.float32)


def cohort(folder, n_subjects):
    values = np.random.default_rng(0).standard_normal(N_VERTICES, np.float32)
    for ending, peer, load in (("mgh", "nibabel", values_of), ("npy", "np.load", np.load)):
        files = [folder / f"{number}.{ending}" for number in range(n_subjects)]
        ss.write_maps(files[0], values, ss.Interval(N_VERTICES))
        content = files[0].read_bytes()
        for file in files[1:]:
            file.write_bytes(content)

        def stream(files=files):
            data = ss.open_data(files)
            for start in range(0, len(data), 30):
                data[start : start + 30]

        def each(read, files=files):
            return lambda: [len(read(file)) for file in files]

        def bare(files=files):
            size = files[0].stat().st_size
            for start in range(0, len(files), 30):
                for file, row in zip(files[start:], np.empty((30, size), np.uint8), strict=False):
                    with file.open("rb", buffering=0) as opened:
                        opened.readinto(row)

        label = f"{n_subjects:,} {ending} files, 30 at a time"
        compare(label, stream, "the bytes, into blocks", bare)
        compare(label, stream, peer, each(load))
        tracemalloc.start()
        stream()
        peak, total = tracemalloc.get_traced_memory()[1], n_subjects * len(content)
        tracemalloc.stop()
        print(f"  peak memory {peak / 1e6:.0f} MB for {total / 1e6:,.0f} MB of files")
        for file in files:
            file.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-dir", type=Path, help="folder of real data")
    parser.add_argument("--subjects", type=int, default=300, help="files of 1.3 MB to write")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.SurfstatWarning)
    if options.data_dir:
        real_files(options.data_dir)
    with tempfile.TemporaryDirectory() as folder:
        cohort(Path(folder), options.subjects)


if __name__ == "__main__":
    main()
