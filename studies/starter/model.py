"""A steel cantilever of rectangular section, loaded at its tip. Put your own simulation in its place."""

LENGTH, LOAD = 2.0, 10e3  # m, N
DENSITY, STIFFNESS = 7850.0, 210e9  # kg/m^3, Pa


def simulate(design):
    """An exception fails this one evaluation, and the study goes on."""
    width, height = design["width"], design["height"]
    inertia = width * height**3 / 12
    return {
        "mass": DENSITY * LENGTH * width * height,  # kg
        "stress": LOAD * LENGTH * height / 2 / inertia / 1e6,  # MPa
        "deflection": LOAD * LENGTH**3 / (3 * STIFFNESS * inertia),  # m
    }
