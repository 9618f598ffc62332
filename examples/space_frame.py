"""How likely is a two-storey steel frame to yield anywhere under floor loads and wind?"""

from pathlib import Path

import sfem

mesh = sfem.read_mesh(Path(__file__).parents[1] / "meshes" / "frame.msh")
wall = sfem.Normal(0.008, std=0.0003, name="column wall")
floor = sfem.Gumbel(14e3, cv=0.2, name="floor load")
wind = sfem.Gumbel(1.5e3, cv=0.35, name="wind")
frame = sfem.Frame(
    mesh,
    E=210e9,
    nu=0.3,
    density=7850,
    section={
        "columns": sfem.Section.box(b=0.2, h=0.2, t=wall),
        ...: sfem.Section.i_beam(b=0.15, h=0.3, tw=0.0071, tf=0.0107),
    },
    supports=[sfem.Fixed("bases")],
    loads=[
        sfem.SelfWeight(9.81),
        sfem.LineLoad((0, 0, -floor), on="girders"),
        sfem.LineLoad((wind, 0, 0), on="columns"),
    ],
)
stress = frame.stress().max()
strength = sfem.LogNormal(280e6, cv=0.07, name="yield stress")

result = sfem.failure_probability(stress > strength, cv=0.1, rng=0)
print(f"First frequency: {frame.frequency().nominal():.2f} Hz")
print(result)
frame.plot("stress", path="out/space_frame.png")
