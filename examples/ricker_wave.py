"""A Ricker wave in two layers (chapter 5): the velocity at two sensors, for k = 1, 2, 3 and three schemes.

The problem is symmetric, so the half x > 0 is solved, with rollers on the axis.
"""

import argparse
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import hho

from .common import options

SENSORS = [[1 / 3, -1 / 3], [1 / 3, 1 / 3]]
STEPS = {"newmark": 0.1 / 4, "sdirk34": 0.1, "erk4": 0.1 / 8}  # the book's, in cell sizes
REFERENCE = Path(__file__).with_name("ricker_sensors.csv")


def pulse(x: np.ndarray) -> np.ndarray:
    offset = x - [[0], [2 / 3]]
    return 0.01 * np.exp(-(np.pi**2) * (offset**2).sum(axis=0) / 0.27) * offset


def waves(n: int, degree: int, mixed: bool) -> hho.Elastodynamics:
    """On squares of size 1 / n, for an even n."""
    mesh = hho.Mesh.box((3 * n // 2, 3 * n), lower=(0, -1.5), upper=1.5)
    mesh = mesh.with_region("soft", lambda x: x[1] < 0).with_region("stiff", lambda x: x[1] > 0)
    layers = {"soft": hho.LinearElastic(mu=1, lam=1), "stiff": hho.LinearElastic(mu=9, lam=9)}
    conditions = [hho.Dirichlet(0), hho.Roller("xmin")]
    return hho.Elastodynamics(hho.Space(mesh, degree, degree + mixed), layers, conditions=conditions, velocity=pulse)


def traces(scheme: str, degree: int, n: int = 64, dt: float | None = None, end: float = 1.0) -> Any:
    *_, last = waves(n, degree, scheme == "erk4").steps(scheme, dt, end, every=10**9, sensors=SENSORS)
    return last.traces


def deviations(t: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """The largest distance of each of the four traces from the reference, over that reference's peak."""
    from scipy.interpolate import CubicSpline

    reference = np.loadtxt(REFERENCE, delimiter=",")
    expected = CubicSpline(reference[:, 0], reference[:, 1:])(t)
    return np.abs(velocity.reshape(-1, 4) - expected).max(axis=0) / np.abs(reference[:, 1:]).max(axis=0)


def _add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--schemes", nargs="+", default=list(STEPS), choices=list(STEPS))
    parser.add_argument("--degrees", nargs="+", type=int, default=[1, 2, 3])


if __name__ == "__main__":
    from matplotlib.figure import Figure

    arguments, reference = options(__doc__, _add_options), np.loadtxt(REFERENCE, delimiter=",")
    n, figure = 2 * round(32 * arguments.size), Figure(figsize=(10, 3 * len(arguments.schemes)), layout="constrained")
    for scheme, axes in zip(arguments.schemes, figure.subplots(len(arguments.schemes), 2, squeeze=False), strict=True):
        for degree in arguments.degrees:
            start = perf_counter()
            t, _, velocity = traces(scheme, degree, n, STEPS[scheme] / n)
            print(
                f"{scheme}, k = {degree}: {perf_counter() - start:.0f} s, "
                f"off by {np.round(100 * deviations(t, velocity), 2)} %",
                flush=True,
            )
            for sensor, ax in enumerate(axes):
                ax.plot(t, velocity[:, sensor, 0], label=f"k = {degree}")
        for sensor, ax in enumerate(axes):
            ax.plot(reference[:, 0], reference[:, 1 + 2 * sensor], "k:", label="reference")
            ax.set(title=f"{scheme}, sensor {sensor + 1}", xlabel="t", ylabel="v_x")
        axes[0].legend()
    figure.savefig(arguments.output / f"ricker_{'_'.join(arguments.schemes)}.png", dpi=90)
