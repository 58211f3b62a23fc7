#!/usr/bin/env python3
"""An outside program: steady conduction in a straight fin that loses heat by convection and radiation.

Usage: fin.py CELLS. It reads variables.json and writes results.json, and needs only Python's standard library.
"""

import json
import sys
from pathlib import Path

CONDUCTIVITY, DENSITY = 200.0, 2700.0  # aluminium
FILM, RADIATION = 60.0, 0.8 * 5.67e-8
WALL, AIR = 500.0, 300.0  # kelvin
STATIONS = ("root", "inner", "outer", "tip")  # thicknesses in mm, evenly spaced


def thickness(design, share):
    place = min(int(3 * share), 2)
    before, after = (design[name] for name in STATIONS[place : place + 2])
    return 1e-3 * (before + (3 * share - place) * (after - before))


def heat(design, cells):
    """Watts for each metre of width: finite volumes, Newton's method and the Thomas algorithm."""
    step = 1e-3 * design["length"] / cells
    faces = [CONDUCTIVITY * thickness(design, face / cells) / step for face in range(cells)] + [0.0]
    faces[0] *= 2  # the wall is half a cell from the first centre
    temperatures = [WALL] * cells
    for _ in range(6):
        shares, offsets = [0.0], [WALL]  # each temperature is its offset plus a share of the next one
        for cell, now in enumerate(temperatures):
            loss = 2 * step * (FILM * (now - AIR) + RADIATION * (now**4 - AIR**4))
            slope = 2 * step * (FILM + 4 * RADIATION * now**3)
            pivot = faces[cell] * (1 - shares[-1]) + faces[cell + 1] + slope
            shares.append(faces[cell + 1] / pivot)
            offsets.append((faces[cell] * offsets[-1] + slope * now - loss) / pivot)
        following = 0.0
        for cell in reversed(range(cells)):
            following = temperatures[cell] = offsets[cell + 1] + shares[cell + 1] * following
    return faces[0] * (WALL - temperatures[0])


if __name__ == "__main__":
    design = json.loads(Path("variables.json").read_text())
    area = 1e-3 * design["length"] * sum(thickness(design, (part + 0.5) / 3) for part in range(3)) / 3
    responses = {"mass": DENSITY * area, "heat": heat(design, int(sys.argv[1]))}
    Path("results.json").write_text(
        json.dumps({name: float(f"{value:.5g}") for name, value in responses.items()})
    )
