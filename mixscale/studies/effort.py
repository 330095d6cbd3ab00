"""What the built-in studies cost, and how much of each the short run takes."""

from mixscale.studies.study import matches

# For `papers`: the replications of the designs that match each pattern. The counts go where a
# few minutes can settle a verdict.
SHORT_REPS: dict[str, dict[str, int]] = {
    "kamila-a": {"*": 1},
    "kamila-b": {"*": 10},
    "kamila-c": {"p-normal": 20},
    "kamila-d": {"n=*": 2},
    "kamila-real": {"Australian credit": 1, "cylinder bands": 1},
    "kamila-weights": {"*": 20},
    "midacc-heart": {"*": 1},
    "midacc-k": {"*": 5},
    "midacc-noise": {"*": 20},
    "midacc-shapes": {"I": 25, "II, noise 0.09": 25},
    "midacc-weights": {"*": 10},
    "pgmm-heart": {"*": 1},
    "pgmm-heart-sizes": {"*": 1},
    "pgmm-sizes": {"2": 10},
    "pgmm-synthetic": {"2": 5},
    "regclustmd-groups": {"*": 1},
    "regclustmd-main": {"* rho=0.4": 8},
    "regclustmd-real": {"*": 1},
    "sparse-golub": {"train": 1},
    "sparse-golub-neighbours": {"independent": 1},
    "sparse-moons": {"*": 5},
    "sparse-neighbours": {"*": 3},
    "sparse-spherical": {"p=20": 5, "p=100": 5},
}

# The mean CPU seconds of a fit, timed on a few designs of each study, on one x86-64 core.
# A key is a pattern for "study: design", and the first that matches counts.
_SECONDS = {
    "kamila-d: large *": 10.0,
    "kamila-d: *": 0.15,
    "kamila-c: *": 0.15,
    "kamila-k: twenty clusters": 6.0,
    "kamila-k: *": 1.0,
    "kamila-real: CoIL 2000": 4.5,
    "kamila-weights: *": 0.03,
    "kamila-*": 0.06,
    "midacc-gamma: *": 0.3,
    "midacc-heart: *": 0.65,
    "midacc-k: *": 0.25,
    "midacc-weights: *": 0.22,
    "midacc-*": 0.1,
    "pgmm-*sizes: *": 0.4,
    "pgmm-*": 0.2,
    "quick: *": 0.03,
    "regclustmd-groups: *": 3.0,
    "regclustmd-real: *": 0.6,
    "regclustmd-*": 0.28,
    "sparse-golub*": 1.5,
    "sparse-*": 0.3,
}


def core_seconds(study: str, design: str) -> float:
    """About how long a fit of this design takes; 0 for a study that has not been timed."""
    timed = (seconds for key, seconds in _SECONDS.items() if matches(f"{study}: {design}", key))
    return next(timed, 0.0)
