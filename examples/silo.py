"""How much wind does an aluminium silo take, with a dent at a random angle and height?

The silo is that of Winkelmann (2013), as far as its data were published: the wall's rings are
assumed, it is clamped above the hopper, and it stays elastic. Units are N and mm; loads come out
in kPa. It runs for a few minutes, or with --full for about an hour.
"""

import sys
from pathlib import Path

import numpy as np

import sfem

RADIUS, BASE, EAVES = 2000, 7000, 32000
# The ten rings, from the top down.
WALLS = {"even": np.linspace(4, 10.5, 10), "light": [4, 4, 4, 5, 5.5, 6.5, 7.5, 8.5, 9.5, 10.5]}


def wind(x):
    """The pressure for a reference value of 1 kPa, blowing onto the side at +x."""
    z, angle = x[2] / 1000, np.arctan2(x[1], x[0])
    exposure = np.where(z < 20, np.maximum(1, 0.8 + 0.02 * z), 0.9 + 0.015 * z)
    series = [-0.356, 0.322, 0.636, 0.501, 0.058, -0.128, -0.034]
    return 1e-3 * exposure * sum(c * np.cos(n * angle) for n, c in enumerate(series))


def silo_mesh(around, rows):
    """A wall with rows[i] cells up its ring i, counted from the top, under a spherical roof."""
    edges = np.linspace(BASE, EAVES, 11)
    z = np.concatenate([np.linspace(*edges[i : i + 2], n, False) for i, n in enumerate(rows[::-1])])
    polar = np.linspace(np.pi / 6, 0, around // 8, endpoint=False)
    r = np.r_[np.full(len(z), RADIUS), 4000 * np.sin(polar)]
    z = np.r_[z, EAVES + 4000 * (np.cos(polar) - np.cos(polar[0]))]
    ring = np.exp(2j * np.pi * np.arange(around) / around)
    plan = np.r_[np.outer(r, ring).ravel(), 0]
    points = np.c_[plan.real, plan.imag, np.r_[np.repeat(z, around), EAVES + 535.9]]
    grid = np.arange(len(points) - 1).reshape(-1, around)
    after = np.roll(grid, -1, axis=1)
    quads = np.stack([grid[:-1], after[:-1], after[1:], grid[1:]], -1).reshape(-1, 4)
    cap = np.c_[grid[-1], after[-1], np.full(around, grid.size)]
    return sfem.Mesh(points, {"quad": quads, "triangle": cap}, {"base": grid[0]})


def silo(mesh, wall="even", dent=None):
    def thickness(x):
        ring = ((EAVES - x[2]) // 2500).astype(int)
        return np.where(ring < 0, 5.5, np.take(WALLS[wall], ring))

    return sfem.Shell(
        mesh,
        E=69e3,
        nu=0.3,
        thickness=thickness,
        supports=[sfem.Fixed("base")],
        loads=[sfem.Pressure(wind, on=lambda x: x[2] < EAVES, following=True)],
        imperfection=dent,
    )
