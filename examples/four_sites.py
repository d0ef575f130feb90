"""Four hospitals fit one dose-response curve over TLS. One is killed on the way, and rejoins."""

import multiprocessing
import os
import socket
import tempfile
import threading
from pathlib import Path

import numpy as np
import yaml
from scipy import optimize
from tqdm import tqdm

import dpoem
from dpoem.sites.keys import write_keys

SITES = ["north", "south", "east", "west"]
START = [1.0, 1.0, 0.0]


def residuals(x, site):
    """Each hospital has its own patients, and its own range of doses."""
    rng = np.random.default_rng(number := SITES.index(site))
    dose = rng.uniform(0, 2 + 3 * number, 40)
    response = 8 * dose / (2.5 + dose) + 1 + rng.normal(0, 0.3, 40)
    return x[0] * dose / (x[1] + dose) + x[2] - response


def write_network(folder):
    """Only north opens a port. In earnest, each site runs `dpoem-site keys NAME` itself."""
    for site in SITES:
        write_keys(site, folder)
    sites = {site: {"certificate": f"{site}.crt"} for site in SITES}
    with socket.create_server(("127.0.0.1", 0)) as free:
        sites["north"]["address"] = f"127.0.0.1:{free.getsockname()[1]}"
    network = {"sites": sites, "links": [["north", site] for site in SITES[1:]]}
    (folder / "network.yaml").write_text(yaml.safe_dump(network))


def run_site(folder, site, calls_to_live=np.inf):
    """What each hospital runs."""
    tqdm.set_lock(threading.RLock())  # its default is a semaphore, which the kill would leak

    def own(x):
        nonlocal calls_to_live
        if (calls_to_live := calls_to_live - 1) < 0:
            os.kill(os.getpid(), 9)
        return residuals(x, site)

    with dpoem.connect(folder / "network.yaml", site=site, patience=120) as network:
        fit = dpoem.least_squares({site: own}, START, network, checkpoint=folder / f"{site}.jsonl")
    np.save(folder / f"{site}.npy", fit.x)


def main():
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["dpoem.api.least_squares"])  # so that PyTorch loads once

    def start(*arguments):
        process = processes.Process(target=run_site, args=arguments, daemon=True)
        process.start()
        return process

    with tempfile.TemporaryDirectory() as name:
        write_network(folder := Path(name))
        others = [start(folder, site) for site in SITES[1:]]
        start(folder, "north", 10).join()
        print("north, which leads, was killed in its 11th call. It starts again.", flush=True)
        for process in [start(folder, "north"), *others]:
            process.join()
        answers = {site: np.load(folder / f"{site}.npy") for site in SITES}

    pooled = optimize.least_squares(
        lambda x: np.concatenate([residuals(x, site) for site in SITES]), START, ftol=1e-14
    )
    for name, x in (answers | {"pooled": pooled.x}).items():
        print(f"{name:7} top {x[0]:.5f}, half dose {x[1]:.5f}, base {x[2]:.5f}")


if __name__ == "__main__":
    main()
