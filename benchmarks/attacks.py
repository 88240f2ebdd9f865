"""What attackers reach: the risk report's figures, a stay at a sensitive place, and the model's fit to real trips."""

import time

import numpy as np
import pandas as pd
from common import arguments, show

import roadpriv as rp


def risk(options):
    """Release each user's later days, and attack them with the earlier ones."""
    if options.geolife:
        city, step = rp.City.from_file(options.data / "beijing/beijing.osm.pbf", cell_size=620), 177
        tracks = rp.read_tracks(options.geolife)
    else:
        city, step = rp.City.from_file(options.data / "porto/porto.osm.pbf"), 60
        tracks = rp.read_tracks(options.data / "porto/two-days.csv.gz")
        tracks = tracks[tracks["user_id"].isin(tracks["user_id"].unique()[: options.taxis])]
    start = tracks.groupby("track_id")["time"].transform("min")
    is_earlier = start <= start.groupby(tracks["user_id"]).transform("median")
    earlier, later, rows = tracks[is_earlier], tracks[~is_earlier], []
    for mechanism in ("ptppm", "elastic", "routes"):
        runs = []
        for seed in range(options.seeds):
            began = time.process_time()
            release = rp.protect(later, city, mechanism=mechanism, step=step, seed=seed, progress=False)
            released = time.process_time()
            result = rp.risk(release, later, earlier, progress=False)
            seconds = {"release s": released - began, "risk s": time.process_time() - released}
            runs.append(result.table["released"].to_dict() | seconds)
        rows.append({"what": mechanism, **pd.DataFrame(runs).median().round(3)})
        rows += [{"what": f"  {name}", **result.table[name].round(3)} for name in ("raw", "chance")]
        print(mechanism, result.notes)
    show(rows)


def stay(options):
    """Stay an hour at a location of class 4 or next door, and let an observer with the true likelihood say which.

    The observer's confidence is their chance of being right, and varies less than their hits do.
    """
    city, rows = rp.City.from_file(options.data / "porto/porto.osm.pbf"), []
    lonlat, sensitive = city.locations.to_crs(4326).get_coordinates().to_numpy(), city.locations["poi_class"] == 4
    pairs = np.array([(i, j) for i, j in city.graph.edges if sensitive[i] and not sensitive[j]])
    for mechanism in ("ptppm", "elastic", "ptppm-paper"):
        rng, odds = np.random.default_rng(0), []
        for seed in range(options.stays):
            here, other = rng.permutation(rng.choice(pairs))
            stream, log_odds = rp.Stream(city, mechanism=mechanism, seed=seed), 0.0
            for second in range(0, 3600, 60):
                output = np.hypot(*(lonlat - stream.release(*lonlat[here], second)).T).argmin()
                likelihood = stream.plan(second).likelihood(output)
                log_odds += np.log(likelihood[here] / likelihood[other])
            odds.append(log_odds)
        right = np.mean((np.sign(odds) + 1) / 2)
        rows.append({"mechanism": mechanism, "right": right, "confidence": np.mean(1 / (1 + np.exp(-np.abs(odds))))})
    show(pd.DataFrame(rows).round(3))


def fit(options):
    """Release Porto's morning with the roads as the only profile."""
    city = rp.City.from_file(options.data / "porto/porto.osm.pbf")
    tracks, rows = rp.match(options.data / "porto/trips.csv", city), []
    for mechanism in ("ptppm", "elastic"):
        runs = []
        for seed in range(options.seeds):
            report = rp.protect(tracks, city, mechanism=mechanism, seed=seed, progress=False).report
            names = ("mean_shift", "drift_rate", "attacker_expected_error", "attacker_measured_error")
            runs.append({name: report[name] for name in names})
            runs[-1] |= {name: report[name]["mean_per_track"] for name in ("budget", "realised_loss")}
            runs[-1]["worst step"] = report["realised_loss"]["most_per_step"]
        worst = rp.audit(mechanism, city, steps=3).steps["neighbour_log_ratio"].max()
        rows.append({"mechanism": mechanism, **pd.DataFrame(runs).median(), "worst possible": round(worst, 1)})
    show(rows)


if __name__ == "__main__":
    parts = {"risk": risk, "stay": stay, "fit": fit}
    parser = arguments(__doc__, parts)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--stays", type=int, default=200)
    options = parser.parse_args()
    parts[options.part](options)
