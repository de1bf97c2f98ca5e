"""A run is stopped by the signal that a batch scheduler sends, and is resumed from its checkpoint."""

import multiprocessing
import tempfile
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z


def job(times, path=None):
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, pmtn.Underdamped(0.2, 0.025, 1.0, beta=1.0))])
    return pmtn.evolve(model, [1, 0], times, method=pmtn.TEBD(), checkpoint=path, checkpoint_every=0.1)


if __name__ == "__main__":
    arguments = options(__doc__)
    times = np.linspace(0, 8, 33) if arguments.quick else np.linspace(0, 150, 601)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.h5"
        process = multiprocessing.get_context("spawn").Process(target=job, args=(times, path))
        process.start()
        while process.is_alive() and not (path.exists() and len(pmtn.load(path).times) > len(times) / 3):
            time.sleep(0.05)
        process.terminate()
        process.join()
        partial, result = pmtn.load(path), pmtn.resume(path)
    print(partial, result, sep="\n")
    print(f"difference from an uninterrupted run: {np.abs(result.states - job(times).states).max():.1e}")

    figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
    ax.plot(partial.times, partial.expect(sigma_z), linewidth=5, alpha=0.4, label="in the checkpoint")
    ax.plot(result.times, result.expect(sigma_z), "k", linewidth=1, label="resumed")
    ax.set(xlabel="time", ylabel=r"$\langle \sigma_z \rangle$")
    save(figure, arguments.output, "interrupted_run")
