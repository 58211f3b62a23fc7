"""Coordinates of awkward airfoils whose surfaces do not cross."""

import numpy as np

FAMILIES = (
    *("cusped", "thin", "hooked", "blunt", "cambered", "flapped", "sharp"),
    *("few", "noisy", "rounded", "ragged"),
)


def awkward_points(family, seed):
    """Points in Selig order. The family names the fault that is sure to be there; others come by chance."""
    rng = np.random.default_rng([FAMILIES.index(family), seed])

    def has(fault):
        return family == fault or rng.random() < 0.12

    thickness = 10 ** rng.uniform(-3, -1.7) if has("thin") else rng.uniform(0.04, 0.4)
    camber = rng.uniform(0.1, 0.3) if has("cambered") else rng.uniform(-0.03, 0.06)
    nose, tail = 1 if has("sharp") else 0.5, rng.uniform(1.5, 3) if has("cusped") else rng.uniform(0.5, 1.2)
    gap = thickness * rng.uniform(0.01, 0.6) if has("blunt") else 0
    hook, reach = (rng.uniform(-1.5, 1.5), 10 ** rng.uniform(-2.3, -1)) if has("hooked") else (0, 1)
    flap, hinge = (rng.uniform(-0.3, 0.8), rng.uniform(0.6, 0.9)) if has("flapped") else (0, 1)
    count = rng.integers(5, 10) if has("few") else rng.integers(20, 150)

    x = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    half = x**nose * (1 - x) ** tail
    half = thickness / 2 * half / half.max() + gap / 2 * x
    line = 4 * camber * x * (1 - x) - hook * reach * np.exp((x - 1) / reach) - flap * np.maximum(x - hinge, 0)
    noise = np.minimum(half, 10 ** rng.uniform(-4.5, -3)) if has("noisy") else 0
    upper, lower = (
        np.column_stack([x, line + side * half + noise * rng.uniform(-0.9, 0.9, count)]) for side in (1, -1)
    )
    points = np.vstack([upper[::-1], lower[1:]])
    if has("ragged"):  # the two ends differ in their last digits
        points[-1] += rng.choice([-1e-5, 0, 1e-5, 1e-4]), rng.choice([0, -1e-5])
    return points.round(rng.integers(3 if thickness > 0.04 else 4, 6) if has("rounded") else 8)
