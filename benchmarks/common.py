"""What the benchmarks share: where the data is, timing and printing."""

import argparse
import resource
import statistics
import time
import warnings
from pathlib import Path

import pandas as pd

import roadpriv as rp

warnings.simplefilter("ignore", rp.RoadprivWarning)


def arguments(description, parts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="porto/, beijing/, matching/")
    parser.add_argument("--tdrive", type=Path, help="the folder of T-Drive's taxi files")
    parser.add_argument("--geolife", type=Path, help="GeoLife's Data folder")
    parser.add_argument("--taxis", type=int, default=100)
    return parser


def timed(work, repeats=1, clock=time.perf_counter):
    """Give the result and the median time of a few runs."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return result, statistics.median(times)


def peak_megabytes(who=resource.RUSAGE_SELF):
    return round(resource.getrusage(who).ru_maxrss / 1024)


def taxi_files(folder, number):
    """Choose evenly among the files that hold anything, in the order of the taxis' numbers."""
    files = sorted((file for file in folder.glob("*.txt") if file.stat().st_size), key=lambda file: int(file.stem))
    return files[:: len(files) // number][:number]


def show(rows):
    print(pd.DataFrame(rows).to_string(index=False), flush=True)
