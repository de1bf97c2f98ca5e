"""Runs for the checkpoint tests. As a script it is the child process that they kill."""

import sys

import numpy as np

import pmtn
from pmtn.operators import sigma_x, sigma_z

BATH = pmtn.DrudeLorentz(0.1, 1, beta=2)
TIMES = np.linspace(0, 6, 4)


def _model(environment, hamiltonian=sigma_x / 2):
    return pmtn.Model(hamiltonian, [pmtn.Bath(sigma_z, environment)])


JOBS = {
    "automatic": (_model(BATH), None),
    "driven": (_model(BATH.matsubara(1), lambda t: sigma_x / 2 + 0.3 * np.sin(t) * sigma_z), None),
    "tebd": (_model(BATH.matsubara(2)), pmtn.TEBD()),
    "tdvp": (_model(BATH.matsubara(1)), pmtn.TDVP()),
    "fixed": (_model(BATH.matsubara(1).pseudomodes([6, 4, 3], 30)), pmtn.TEBD(0.05, 1e-7)),
}


def run(name, **options):
    model, method = JOBS[name]
    return pmtn.evolve(model, [1, 0], TIMES, method=method, **options)


if __name__ == "__main__":
    import os
    import signal
    import stat

    name, path, stop, signal_name = sys.argv[1:]
    fsync, writes = os.fsync, iter(range(10**9))

    def stop_in_mid_write(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and next(writes) == int(stop):
            os.kill(os.getpid(), signal.Signals[signal_name])
        fsync(descriptor)

    os.fsync = stop_in_mid_write
    if signal_name == "SIGKILL" and os.path.exists(path):
        pmtn.resume(path, model=JOBS[name][0], checkpoint_every=0)
    else:
        run(name, checkpoint=path, checkpoint_every=0 if signal_name == "SIGKILL" else 1000)
