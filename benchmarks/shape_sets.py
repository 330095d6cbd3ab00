"""Point sets in two and three numbers: curves, shells, blobs, noise, and some without clusters.

Each design takes a generator and returns its clusters as a list of arrays. `draw` shuffles them
into a table. A design marked `among_noise` ends with background rows, which are not scored.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import pi
from numpy.random import Generator, default_rng

Parts = list[np.ndarray]
Design = Callable[[Generator], Parts]

_NOISY: set[str] = set()


def draw(design: Design, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows in random order, and each one's cluster; -1 for background."""
    rng = default_rng(seed)
    parts = design(rng)
    truth = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    if design.__name__ in _NOISY:
        truth[truth == len(parts) - 1] = -1
    order = rng.permutation(len(truth))
    return np.vstack(parts)[order], truth[order]


def among_noise(design: Design) -> Design:
    _NOISY.add(design.__name__)
    return design


def _with_noise(rng: Generator, parts: Parts, n: int) -> Parts:
    rows = np.vstack(parts)
    margin = 0.05 * np.ptp(rows, axis=0)
    return [*parts, rng.uniform(rows.min(0) - margin, rows.max(0) + margin, (n, rows.shape[1]))]


def _blob(rng: Generator, n: int, centre: Any, spread: Any = 1.0) -> np.ndarray:
    return np.add(centre, rng.normal(size=(n, len(centre))) * spread)


def _box(rng: Generator, n: int, low: Any, high: Any) -> np.ndarray:
    return rng.uniform(low, high, (n, len(low)))


def _sphere(rng: Generator, n: int, p: int) -> np.ndarray:
    ways = rng.normal(size=(n, p))
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


def _disc(rng: Generator, n: int, centre: Any, radius: float = 1.0) -> np.ndarray:
    p = len(centre)
    return np.add(centre, _sphere(rng, n, p) * rng.random((n, 1)) ** (1 / p) * radius)


def _arc(
    rng: Generator, n: int, radius: float, noise: float, turn: Any = (0, 2), centre: Any = (0, 0)
) -> np.ndarray:
    angle = pi * rng.uniform(turn[0], turn[1], n)
    return np.c_[np.cos(angle), np.sin(angle)] * radius + _blob(rng, n, centre, noise)


def _path(rng: Generator, n: int, corners: Any, noise: float) -> np.ndarray:
    """Rows spread evenly along the straight lines through the corners."""
    corners = np.asarray(corners, float)
    marks = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    places = rng.uniform(0, marks[-1], n)
    rows = np.column_stack([np.interp(places, marks, column) for column in corners.T])
    return rows + rng.normal(0, noise, rows.shape)


def _wave(rng: Generator, n: int, height: float, noise: float, length: float = 12) -> np.ndarray:
    along = np.linspace(0, length, 100)
    return _path(rng, n, np.c_[along, height + np.sin(along)], noise)


def _arm(angles: np.ndarray, phase: float) -> np.ndarray:
    return angles[:, None] * np.c_[np.cos(angles + phase), np.sin(angles + phase)]


def _centres(rng: Generator, count: int, p: int, side: float, least: float) -> np.ndarray:
    centres = rng.uniform(0, side, (1, p))
    while len(centres) < count:
        new = rng.uniform(0, side, p)
        if np.linalg.norm(centres - new, axis=1).min() >= least:
            centres = np.vstack([centres, new])
    return centres


def _turned(rng: Generator, rows: np.ndarray) -> np.ndarray:
    return rows @ np.linalg.qr(rng.normal(size=(rows.shape[1],) * 2))[0]


# Curves and shells


def two_rings(rng: Generator) -> Parts:
    return [_arc(rng, 500, 1, 0.1), _arc(rng, 500, 5, 0.15)]


def three_thin_rings(rng: Generator) -> Parts:
    return [_arc(rng, 2000, radius, 0.015) for radius in (1, 2, 3)]


def bullseye(rng: Generator) -> Parts:
    return [_disc(rng, 250, (0, 0), 0.8), _arc(rng, 400, 2, 0.12), _arc(rng, 600, 3.3, 0.12)]


def three_sparse_spirals(rng: Generator) -> Parts:
    angles = np.linspace(1.5, 8, 105)
    return [_arm(angles, 2 * pi * at / 3) + _blob(rng, 105, (0, 0), 0.04) for at in range(3)]


def two_spirals(rng: Generator) -> Parts:
    return [_path(rng, 500, _arm(np.linspace(2, 13, 200), phase), 0.3) for phase in (0, pi)]


def five_arms(rng: Generator) -> Parts:
    radii = np.linspace(1.5, 6, 50)
    arms = [np.c_[np.cos(radii / 2 + at), np.sin(radii / 2 + at)] for at in np.arange(5) * 0.4 * pi]
    return [_path(rng, 400, radii[:, None] * arm, 0.15) for arm in arms]


def uneven_moons(rng: Generator) -> Parts:
    return [_arc(rng, 95, 1, 0.1, (0, 1)), _arc(rng, 280, 1, 0.07, (1, 2), (1, 0.35))]


def parabolas(rng: Generator) -> Parts:
    along = np.linspace(-1, 1, 50)
    bowl = np.c_[along, 1.2 * along**2]
    return [_path(rng, 500, bowl, 0.13), _path(rng, 500, (1, 1.7) - bowl, 0.13)]


def small_moons(rng: Generator) -> Parts:
    return [_arc(rng, 75, 1, 0.06, (0, 1)), _arc(rng, 75, 1, 0.06, (1, 2), (1, 0.5))]


def linked_rings(rng: Generator) -> Parts:
    first, second = (np.c_[_arc(rng, 500, 1, 0.06), rng.normal(0, 0.06, 500)] for _ in range(2))
    return [first, second[:, [0, 2, 1]] + (1, 0, 0)]


def core_in_shell(rng: Generator) -> Parts:
    return [_blob(rng, 400, (0, 0, 0), 4), _sphere(rng, 400, 3) * rng.uniform(48, 52, (400, 1))]


def double_helix(rng: Generator) -> Parts:
    angles = np.linspace(0, 5 * pi, 200)
    coils = [np.c_[np.cos(angles + at), np.sin(angles + at), angles / 3] for at in (0, pi)]
    return [_path(rng, 700, coil, 0.07) for coil in coils]


def caged_pair(rng: Generator) -> Parts:
    cage = _sphere(rng, 3000, 3) * (5, 3, 3) + _blob(rng, 3000, (0, 0, 0), 0.1)
    return [cage, _blob(rng, 700, (-1.5, 0, 0), 0.4), _blob(rng, 700, (1.5, 0, 0), 0.4)]


def face(rng: Generator) -> Parts:
    eyes = [_blob(rng, 100, (side, 1.2), 0.18) for side in (-1.2, 1.2)]
    return [*eyes, _arc(rng, 250, 2, 0.06, (1.2, 1.8)), _arc(rng, 550, 3.3, 0.06)]


def nested_horseshoes(rng: Generator) -> Parts:
    return [_arc(rng, 300 * at, at, 0.11, (0.2 + at, 1.8 + at)) for at in (1, 2, 3, 4)]


# Stripes and zigzags


def two_stripes(rng: Generator) -> Parts:
    return [_box(rng, 2500, (left, 0), (left + 1, 20)) for left in (0, 1.4)]


def four_waves(rng: Generator) -> Parts:
    return [_wave(rng, 2500, 1.3 * at, 0.1) for at in range(4)]


def slanted_stripes(rng: Generator) -> Parts:
    return [_path(rng, 300, [(1.6 * at, 0), (1.6 * at + 8, 8)], 0.14) for at in range(6)]


def zigzags(rng: Generator) -> Parts:
    teeth = np.array([(0, 0), (1, 1.5), (2, 0), (3, 1.5)])
    return [_path(rng, 85, teeth + np.array([0, 2.4 * at]), 0.05) for at in range(3)]


def maze(rng: Generator) -> Parts:
    walls = [
        [(0, 0), (0, 10), (10, 10)],
        [(2, 0), (10, 0), (10, 8)],
        [(2, 2), (2, 8), (8, 8), (8, 5)],
        [(4, 6), (4, 2), (8, 2), (8, 3)],
        [(6, 4), (6, 6)],
    ]
    sizes = 1000, 800, 800, 500, 120
    return [_path(rng, n, wall, 0.15) for n, wall in zip(sizes, walls, strict=True)]


def line_and_blob(rng: Generator) -> Parts:
    return [_path(rng, 200, [(0, 0), (10, 1)], 0.08), _blob(rng, 50, (5, 2.2), 0.3)]


# Filled shapes that touch or nearly do


def two_diamonds(rng: Generator) -> Parts:
    squares = [_box(rng, 400, (-0.5, -0.5), (0.5, 0.5)) @ [[1, 1], [-1, 1]] for _ in range(2)]
    return [squares[0], squares[1] + (2.02, 0)]


def bridged_discs(rng: Generator) -> Parts:
    discs = [((0, 0), 2.2, 270), ((4.3, -0.5), 1, 45), ((8, 0), 1.6, 130), ((8, 4.4), 1.5, 110)]
    discs += [((0, 5.5), 1.9, 170), ((4.2, 5.5), 0.9, 40), ((-3.8, -1), 0.9, 35)]
    parts = [_disc(rng, n, centre, radius) for centre, radius, n in discs]
    parts[2] = np.vstack([parts[2], _path(rng, 6, [(8, 1.6), (8, 2.9)], 0.05)])
    return parts


def ball_in_cup(rng: Generator) -> Parts:
    return [_disc(rng, 100, (0, 0.3), 1.0), _arc(rng, 160, 2, 0.2, (1.05, 1.95))]


def graded_slabs(rng: Generator) -> Parts:
    slabs = [np.c_[2 * (1 - np.sqrt(rng.random(500))), 3 * rng.random(500)] for _ in range(2)]
    return [slabs[0] + (0.15, 0), slabs[1] * (-1, 1) - (0.15, 0)]


def letter_and_sun(rng: Generator) -> Parts:
    bars = [_box(rng, 200, (0, 0), (4, 0.8)), _box(rng, 100, (0, 1.5), (0.8, 5))]
    return [*bars, _blob(rng, 100, (3, 3.3), 0.45)]


def window_panes(rng: Generator) -> Parts:
    panes = [_box(rng, 400, (x, y), (x + 2, y + 2)) for x in (1, 4) for y in (1, 4)]
    return [*panes, _path(rng, 1400, [(0, 0), (7, 0), (7, 7), (0, 7), (0, 0)], 0.08)]


# Blobs and grids


def grid_of_25(rng: Generator) -> Parts:
    return [_blob(rng, 100, (5 * x, 5 * y)) for x in range(5) for y in range(5)]


def fifteen_skewed(rng: Generator) -> Parts:
    clouds = [_turned(rng, (rng.gamma(5, size=(330, 2)) - 5) * (0.5, 0.35)) for _ in range(15)]
    return list(_centres(rng, 15, 2, 24, 4.5)[:, None] + clouds)


def hundred_tiles(rng: Generator) -> Parts:
    return [_box(rng, 80, (x, y), (x + 0.6, y + 0.6)) for x in range(10) for y in range(10)]


def thirty_five_blobs(rng: Generator) -> Parts:
    return [_blob(rng, 150, centre) for centre in _centres(rng, 35, 2, 40, 4.5)]


def four_touching_balls(rng: Generator) -> Parts:
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    return [_disc(rng, 100, corner, 1.25) for corner in corners]


def seven_small_balls(rng: Generator) -> Parts:
    return [_disc(rng, 30, centre) for centre in np.vstack([np.eye(3), -np.eye(3), [0] * 3]) * 3.5]


# Unequal densities


def dense_and_sparse(rng: Generator) -> Parts:
    dense = [_blob(rng, 2000, centre, 0.4) for centre in ((0, 0), (3, 1), (3, -2))]
    centres = np.add(_centres(rng, 5, 2, 16, 7), (15, -8))
    return dense + [_blob(rng, 100, centre) for centre in centres]


def compound(rng: Generator) -> Parts:
    pair = [_blob(rng, 45, centre, 0.55) for centre in ((0, 7), (3, 7))]
    nested = [_blob(rng, 20, (1.5, 1), 0.25), _arc(rng, 160, 2.2, 0.25, centre=(1.5, 1))]
    return [*pair, *nested, _box(rng, 130, (7, 2), (10, 5))]


def blobs_in_open_ring(rng: Generator) -> Parts:
    blobs = [_blob(rng, 95, (side, 0), 0.5) for side in (-1.3, 1.3)]
    return [*blobs, _arc(rng, 110, 3.6, 0.13, (-0.3, 1.3))]


def three_densities(rng: Generator) -> Parts:
    return [
        _disc(rng, 1500, (0, 0), 1),
        _disc(rng, 500, (2.9, 0), 1.5),
        _arc(rng, 400, 5.5, 0.3, (0.1, 0.9), (1, -1.5)),
    ]


def heavy_tailed_blobs(rng: Generator) -> Parts:
    centres = _centres(rng, 6, 2, 30, 9)
    return [centre + rng.standard_t(3, (100 * at, 2)) for at, centre in enumerate(centres, 2)]


# Among scattered noise


@among_noise
def noisy_rings(rng: Generator) -> Parts:
    return _with_noise(rng, two_rings(rng), 60)


@among_noise
def noisy_figures(rng: Generator) -> Parts:
    parts = [
        _path(rng, 1500, [(0, 0), (0, 6), (3, 3), (6, 6), (6, 0)], 0.25),
        _disc(rng, 500, (3, 0.5), 1),
        _arc(rng, 1800, 2.6, 0.2, centre=(11, 3)),
        _disc(rng, 600, (11, 3), 1.1),
        _wave(rng, 1500, -3.5, 0.22, 14),
        _box(rng, 1200, (0, 8), (13, 9)),
    ]
    return _with_noise(rng, parts, 800)


@among_noise
def noisy_zigzags(rng: Generator) -> Parts:
    return _with_noise(rng, zigzags(rng), 40)


@among_noise
def noisy_streaks(rng: Generator) -> Parts:
    parts = [_wave(rng, 500, 0, 0.15, 7), _arc(rng, 350, 2, 0.15, (0, 1), (3, 3))]
    parts += [_blob(rng, 250, (9, 4), 0.4), _blob(rng, 200, (3, 3), 0.3)]
    return _with_noise(rng, [*parts, _path(rng, 300, [(8, -2), (11, 2)], 0.15)], 500)


@among_noise
def noisy_letters(rng: Generator) -> Parts:
    letters = [
        [(0, 0), (0, 4), (2, 4)],
        [(3.5, 4), (3.5, 0), (5.5, 0), (5.5, 4)],
        [(7, 4), (9, 4), (7, 0), (9, 0)],
        [(10.5, 0), (11.5, 4), (12.5, 0)],
    ]
    return _with_noise(rng, [_path(rng, 1500, letter, 0.18) for letter in letters], 900)


@among_noise
def noisy_space_curves(rng: Generator) -> Parts:
    return _with_noise(rng, linked_rings(rng), 150)


CLUSTERED = [
    *(two_rings, three_thin_rings, bullseye, three_sparse_spirals, two_spirals, five_arms),
    *(uneven_moons, parabolas, small_moons, linked_rings, core_in_shell, double_helix),
    *(caged_pair, face, nested_horseshoes, two_stripes, four_waves, slanted_stripes),
    *(zigzags, maze, line_and_blob, two_diamonds, bridged_discs, ball_in_cup),
    *(graded_slabs, letter_and_sun, window_panes, grid_of_25, fifteen_skewed, hundred_tiles),
    *(thirty_five_blobs, four_touching_balls, seven_small_balls, dense_and_sparse, compound),
    *(blobs_in_open_ring, three_densities, heavy_tailed_blobs, noisy_rings, noisy_figures),
    *(noisy_zigzags, noisy_streaks, noisy_letters, noisy_space_curves),
]
HELD_OUT = CLUSTERED[2::3]
"""Every third. These had no part in setting the rules."""


def uneven_gaussians(rng: Generator) -> Parts:
    """3 to 8 normal clusters of unequal size, spread and tilt, some of which overlap."""
    count, p = int(rng.integers(3, 9)), int(rng.integers(2, 4))
    sizes = 20 + (rng.dirichlet(np.full(count, 1.5)) * rng.choice([400, 1500, 4000])).astype(int)
    centres = _centres(rng, count, p, 7 * count ** (1 / p), 4)
    return [
        centre + _turned(rng, _blob(rng, n, [0] * p, rng.uniform(0.3, 1.5, p)))
        for n, centre in zip(sizes, centres, strict=True)
    ]


UNCLUSTERED: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "ring": lambda rng, n: _arc(rng, n, 1, 0.08),
    "thin arc": lambda rng, n: _arc(rng, n, 1, 0.002, (0, 1.5)),
    "spiral": lambda rng, n: _path(rng, n, _arm(np.linspace(2, 13, 200), 0), 0.3),
    "wave": lambda rng, n: _wave(rng, n, 0, 0.15),
    "square": lambda rng, n: _box(rng, n, (0, 0), (1, 1)),
    "sphere": lambda rng, n: _sphere(rng, n, 3) + _blob(rng, n, (0, 0, 0), 0.03),
    "heavy tails": lambda rng, n: rng.standard_t(2, (n, 2)),
    "banana": lambda rng, n: (x := rng.normal(size=(n, 2))) * (1, 0.3) + x[:, :1] ** 2 * (0, 0.6),
}
