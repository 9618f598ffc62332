"""A braced tower that loses diagonals. Each damaged state is analysed by its own FE model."""

import sfem

corners = {"a": (0, 0), "b": (4, 0), "c": (0, 3), "d": (4, 3), "e": (0, 6), "f": (4, 6)}
diagonals = ["ad", "bc", "cf", "de"]
members = ["ac", "bd", "ce", "df", "cd", "ef", *diagonals]
mesh = sfem.frame_mesh({name: [corners[name[0]], corners[name[1]]] for name in members})
wind = sfem.Gumbel(60e3, cv=0.2, name="wind")
tower = sfem.Frame(
    mesh,
    E=210e9,
    A={name: 5e-4 if name in diagonals else 20e-4 for name in members},
    truss=True,
    supports=[sfem.Pinned(corners["a"]), sfem.Pinned(corners["b"])],
    loads=[sfem.Force((wind, 0), at=corners["e"]), sfem.Force((0.3 * wind, 0), at=corners["c"])],
)
# The joints are brittle: a diagonal that breaks carries nothing.
strength = {name: sfem.LogNormal(280e6, cv=0.25, name=name) for name in diagonals}


def damaged(lost):
    """Return the collapse of the tower without the `lost` diagonals, and its modes."""
    frame = tower.without(sorted(lost)) if lost else tower
    breaks = {
        name: (frame.stress(name).max() > strength[name]).named(name)
        for name in diagonals
        if name not in lost
    }
    # A storey falls when it has no diagonal left.
    storeys = [
        [breaks[name] for name in pair if name in breaks] for pair in (diagonals[:2], diagonals[2:])
    ]
    return sfem.cut_sets(storeys), list(breaks.values())


collapse, modes = damaged(frozenset())
result = sfem.event_analysis(collapse, modes=modes, damaged=damaged)
print(result)
result.plot(path="out/redundant_truss.png")
