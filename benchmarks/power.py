"""Time the weather model of Pataky (2017) beside power1d, and a two-group study on a cortex.

power1d 0.1.15 needs NumPy 1, so it runs in an interpreter of its own.
"""

import argparse
import subprocess
import time
from pathlib import Path

import surfstat as ss
from surfstat import power
from surfstat.simulate import meshes

PEER = """
import sys, time
import numpy as np
from power1d import geom, models, noise, stats

start = time.perf_counter()
both = noise.Additive(noise.Gaussian(8, 365, 0, 0.3), noise.SmoothGaussian(8, 365, 0, 5, 70))
experiments = [
    models.Experiment(models.DataSample(geom.Null(365), signal, both, J=8), stats.t_1sample)
    for signal in (geom.Null(365), geom.GaussianPulse(365, q=200, fwhm=100, amp=6))
]
results = models.ExperimentSimulator(*experiments).simulate(int(sys.argv[1]), progress_bar=False)
print(time.perf_counter() - start, results.p_reject1)
"""


def weather(n_simulations, n_jobs):
    start = time.perf_counter()
    year = ss.Interval(365)
    daily = power.noise.gaussian(year, fwhm=0, sigma=0.3)
    seasonal = power.noise.gaussian(year, fwhm=70, sigma=5)
    warming = power.signals.gaussian_pulse(year, centre=200, fwhm=100, amplitude=6)
    experiment = power.one_sample(power.Sample(daily + seasonal, signal=warming), n=8)
    found = power.simulate(
        experiment, n_simulations=n_simulations, alternative="greater", rng=0, n_jobs=n_jobs
    ).power
    return time.perf_counter() - start, found


def two_groups(cortex, n_simulations):
    start = time.perf_counter()
    noise = power.noise.gaussian(cortex, fwhm=20, sigma=0.2)
    vertex = int(cortex.vertices[:, 2].argmax())
    thinning = power.signals.blob(cortex, vertex=vertex, fwhm=30, amplitude=-0.3)
    experiment = power.two_sample(power.Sample(noise, signal=thinning), power.Sample(noise), n=20)
    found = power.simulate(experiment, n_simulations=n_simulations, rng=0).power
    return time.perf_counter() - start, found


def load_cortex(data_dir):
    if data_dir is None:
        brain = meshes.cortex(5)
        return "a simulated cortex", brain.surface.subset(brain.mask)
    sides = [data_dir / "fsaverage5" / side for side in ("lh", "rh")]
    surface = ss.read_surface(*(f"{side}.white" for side in sides))
    mask = ss.read_mask(*(f"{side}.cortex.label" for side in sides), domain=surface)
    return "fsaverage5", surface.subset(mask)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--power1d-python", help="an interpreter that has power1d")
    parser.add_argument("--data-dir", type=Path, help="folder of real data, for fsaverage5")
    parser.add_argument("--simulations", type=int, default=10_000, help="a tenth on the cortex")
    options = parser.parse_args()

    print(f"Weather model, {options.simulations:,} simulations")
    weather(100, 1)  # Imports are not timed, for either tool.
    ours = {
        "all cores": weather(options.simulations, None),
        "one core": weather(options.simulations, 1),
    }
    for name, (seconds, found) in ours.items():
        print(f"  surfstat, {name:10}{seconds:6.2f} s   power {found:.3f}", flush=True)
    if options.power1d_python:
        command = [options.power1d_python, "-c", PEER, str(options.simulations)]
        seconds, found = map(float, subprocess.check_output(command, text=True).split()[-2:])
        print(f"  power1d             {seconds:6.2f} s   power {found:.3f}")
        for name, (own, _) in ours.items():
            print(f"  power1d / surfstat, {name}: {seconds / own:.1f}")

    name, cortex = load_cortex(options.data_dir)
    seconds, found = two_groups(cortex, options.simulations // 10)
    print(f"2 × 20 subjects on {name}, {options.simulations // 10:,} simulations, set-up included")
    print(f"  surfstat            {seconds:6.2f} s   power {found:.3f}")


if __name__ == "__main__":
    main()
