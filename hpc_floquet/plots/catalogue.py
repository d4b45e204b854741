"""The pictures of each kind of result. Importing this does not load matplotlib."""

# Each picture's module in this package, and its function there.
PICTURES = {
    "solve": {
        "density": "states.density",
        "surface": "states.surface",
        "snapshots": "snapshots.snapshots",
        "current": "states.current",
        "means": "season.means",
        "escape": "season.escape",
        "multipliers": "spectrum.multipliers",
        "modes": "spectrum.modes",
        "left": "states.left",
        "sensitivity": "sensitivity.sensitivity",
        "sensitivity-by-round": "sensitivity.by_round",
        "path": "observed.path",
        "path-counts": "observed.path_counts",
        "correlation": "observed.correlation",
        "animation": "snapshots.first_frame",
    },
    "sample": {
        "density": "states.density",
        "surface": "states.surface",
        "snapshots": "snapshots.snapshots",
        "means": "season.means",
        "trajectory": "paths.sampled_trajectory",
        "shares": "paths.sampled_shares",
        "animation": "snapshots.first_frame",
    },
    "meanfield": {
        "orbit": "paths.orbit",
        "trajectory": "paths.meanfield_trajectory",
        "shares": "paths.meanfield_shares",
    },
    "estimate": {
        "path": "estimates.path",
        "growth": "estimates.growth",
        "shares": "estimates.shares",
    },
    "fixation": {
        "probability": "fates.probability",
        "time": "fates.time",
        "time-given": "fates.time_given",
        "start-round": "fates.start_round",
    },
    "evolve": {
        "survival": "fates.survival",
        "density": "states.density",
        "surface": "states.surface",
        "distribution": "states.distribution",
        "snapshots": "snapshots.snapshots",
        "means": "fates.means",
        "animation": "snapshots.first_frame",
    },
    "sweep": {"curves": "sweeps.curves", "map": "sweeps.plane"},
}
