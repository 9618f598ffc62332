"""A flat mesh laid out in its own plane, with the plate element that suits it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sfem.core.arrays import Array, point_text
from sfem.core.errors import MeshError
from sfem.core.sites import Sites
from sfem.mesh.cells import CELLS, SPLITS
from sfem.mesh.geometry import first_order, integration
from sfem.mesh.locate import locate
from sfem.mesh.mesh import Mesh, Place
from sfem.structures.plate.elements import DiscreteKirchhoff, Element, Hermite


class Block(NamedTuple):
    """The cells of one kind. `span` is their part of the surface's integration points."""

    element: Element
    nodes: Array  # (cells, corners), anticlockwise
    dofs: Array  # (cells, k)
    xi: Array  # (q, 2)
    weights: Array  # (cells, q)
    span: slice


class Surface:
    """The geometry of a plate.

    Attributes
    ----------
    axes : ndarray, shape (3, 3)
        The plate's x, y and normal as rows: the global axes, for a mesh parallel to xy.
    turn : ndarray, shape (2, 2)
        The cells' axes as rows, in the plate's; they follow a rectangular grid.
    xy : ndarray, shape (nodes, 2)
        The nodes in the cells' axes.
    blocks : dict of str to Block
    sites : Sites
        The integration points of all blocks.
    """

    def __init__(self, mesh: Mesh) -> None:
        if any(CELLS[kind].dim != 2 for kind in mesh._domain):
            raise MeshError(
                f"A Plate needs a mesh of triangles or quads, not {', '.join(mesh._domain)} cells. "
                "In Gmsh, put the surface in a physical group so that it is saved."
            )
        mesh._require_sound()
        self.mesh = mesh
        cells = first_order(mesh._domain)
        self.used = np.zeros(len(mesh.points), bool)
        for nodes in cells.values():
            self.used[nodes] = True
        origin = mesh.points[self.used].mean(axis=0)
        self.axes = _plane(mesh.points[self.used], origin)
        xy = (mesh.points - origin) @ self.axes[:2].T
        cells = {kind: _anticlockwise(nodes, xy) for kind, nodes in cells.items()}
        self._refuse_overlap(cells, xy)

        grid = _grid(cells["quad"], xy) if list(cells) == ["quad"] else None
        self.hermite = grid is not None
        self.turn = np.eye(2)
        if grid is not None:
            self.turn, cells["quad"] = grid
        self.xy = xy @ self.turn.T
        self.per_node = 4 if self.hermite else 3
        self.size = self.per_node * len(xy)

        self.blocks: dict[str, Block] = {}
        points, start = [], 0
        for kind, nodes in cells.items():
            element: Element = Hermite() if self.hermite else DiscreteKirchhoff(kind)
            where, weights = integration(CELLS[kind], mesh.points[nodes], element.order)
            dofs = (self.per_node * nodes[..., None] + np.arange(self.per_node)).reshape(
                len(nodes), -1
            )
            xi = CELLS[kind].quadrature(element.order)[0]
            span = slice(start, start := start + weights.size)
            self.blocks[kind] = Block(element, nodes, dofs, xi, weights, span)
            points.append(where.reshape(-1, 3))
        self.sites = Sites(mesh, np.concatenate(points))

    def distinct(self, block: Block) -> tuple[Array, Array]:
        """Return the corners and weights of a block's cells, or of one if all are alike."""
        x = self.xy[block.nodes]
        x = x - x[:, :1]
        alike = np.abs(x - x[0]).max() <= 1e-10 * np.abs(x[0]).max()
        return (x[:1], block.weights[:1]) if alike else (x, block.weights)

    def area_load(self, on: Place | None) -> sparse.csr_array:
        """Return the matrix from pressures at the sites to nodal forces, (size, sites)."""
        matrix = sparse.csr_array((self.size, len(self.sites.points)))
        loaded = None if on is None else self._loaded(on)
        for kind, b in self.blocks.items():
            weights = b.weights if loaded is None else b.weights * loaded[kind][:, None]
            values = b.element.deflection(self.distinct(b)[0], b.xi[None]) * weights[..., None]
            site = np.arange(b.span.start, b.span.stop).reshape(*weights.shape, 1)
            rows, cols = np.broadcast_arrays(b.dofs[:, None], site)
            matrix += sparse.csr_array((values.ravel(), (rows.ravel(), cols.ravel())), matrix.shape)
        return matrix

    def nodes(self, place: Place) -> Array:
        """Return the plate's nodes at a place."""
        nodes = self.mesh.select(place).nodes
        loose = nodes[~self.used[nodes]]
        if len(loose) == len(nodes) or (len(loose) and not callable(place)):
            raise MeshError(
                f"The place {place!r} has no nodes, or some that belong to no cell of the plate. "
                "In Gmsh, embed such points and curves in the surface."
            )
        return np.asarray(nodes[self.used[nodes]])

    def probe(self, points: Array) -> sparse.csr_array:
        """Return the matrix from degrees of freedom to w at `points` (n, 3), (n, size)."""
        cells = {kind: block.nodes for kind, block in self.blocks.items()}
        matrix = sparse.csr_array((len(points), self.size))
        # Splitting second-order cells cuts a little off a curved edge.
        slack = 0.05 if any(kind in SPLITS for kind in self.mesh._domain) else 1e-5
        for kind, hit in locate(self.mesh.points, cells, points, slack).items():
            b = self.blocks[kind]
            values = b.element.deflection(self.xy[b.nodes[hit.cells]], hit.xi[:, None])
            at = np.repeat(hit.rows, b.dofs.shape[1]), b.dofs[hit.cells].ravel()
            matrix += sparse.csr_array((values.ravel(), at), matrix.shape)
        return matrix

    def edges(self) -> Array:
        """Return the two nodes of each cell's each side, (sides, 2)."""
        return _sides({kind: block.nodes for kind, block in self.blocks.items()})

    def _loaded(self, on: Place) -> dict[str, Array]:
        picked = self.mesh.select(on).cells
        flags = {}
        for kind, nodes in self.mesh._domain.items():
            flags[kind] = np.zeros(nodes.shape, bool)
            flags[kind][picked.get(kind, [])] = True
        if not any(flag.any() for flag in flags.values()):
            raise MeshError(f"The place {on!r} holds none of the plate's cells to load.")
        return {kind: flag[:, 0] for kind, flag in first_order(flags).items()}

    def _refuse_overlap(self, cells: dict[str, Array], xy: Array) -> None:
        # Neighbours run along their common side in opposite directions.
        sides, uses = np.unique(_sides(cells) @ [len(xy), 1], return_counts=True)
        if uses.max() > 1:
            where = self.mesh.points[sides[uses.argmax()] // len(xy)]
            raise MeshError(
                f"Cells overlap near {point_text(where)}: one is repeated, or degenerate and "
                "folded over its neighbour. Remesh there."
            )
        for nodes in cells.values():
            ahead, behind = (xy[np.roll(nodes, s, axis=1)] - xy[nodes] for s in (-1, 1))
            flat = _cross(ahead, behind) <= 1e-9 * np.sum(ahead**2 + behind**2, axis=-1)
            if flat.any():
                raise MeshError(
                    f"A cell is degenerate at {point_text(self.mesh.points[nodes[flat][0]])}: its "
                    "corner there is collapsed or straight. Remesh, or make it a triangle."
                )


def _plane(points: Array, origin: Array) -> Array:
    normal = np.linalg.svd(points - origin, full_matrices=False)[2][-1]
    height = np.abs((points - origin) @ normal)
    if height.max() > 1e-6 * np.ptp(points, axis=0).max():
        raise MeshError(
            f"A Plate needs a flat mesh, but the node at {point_text(points[height.argmax()])} is "
            f"{height.max():.3g} off the best plane. Flatten the mesh, or model it as a Shell."
        )
    normal = normal * np.sign(normal[np.flatnonzero(np.abs(normal) > 1e-6)[-1]])
    first = np.eye(3)[0 if abs(normal[0]) < 0.999 else 1]
    first = first - (first @ normal) * normal
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])


def _cross(a: Array, b: Array) -> Any:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _anticlockwise(nodes: Array, xy: Array) -> Array:
    x = xy[nodes]
    area = _cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1])
    return np.where(area[:, None] > 0, nodes, nodes[:, ::-1])


def _sides(cells: dict[str, Array]) -> Array:
    pairs = [np.stack([nodes, np.roll(nodes, -1, axis=1)], axis=-1) for nodes in cells.values()]
    return np.concatenate([pair.reshape(-1, 2) for pair in pairs])


def _grid(quads: Array, xy: Array) -> tuple[Array, Array] | None:
    """Return a rectangular grid's axes, and its cells from their lower left corners."""
    side = xy[quads[0, 1]] - xy[quads[0, 0]]
    angle = (np.arctan2(side[1], side[0]) + np.pi / 4) % (np.pi / 2) - np.pi / 4
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    local = xy @ turn.T
    first = local[quads].sum(axis=2).argmin(axis=1)
    quads = np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)
    x = local[quads] - local[quads[:, :1]]
    ideal = CELLS["quad"].nodes * x[:, 2:3]
    return (turn, quads) if (np.abs(x - ideal) <= 1e-5 * x[:, 2:3]).all() else None
