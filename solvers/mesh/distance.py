"""The distance from each node to the wall, which a turbulence model needs, as a function of the moving mesh."""

from ..jax_setup import Array, jax, jnp


def wall_distance(points: Array, wall: Array) -> Array:
    """(nodes,) distances to the nearest of the `wall` edges. On the wall it is zero, and so is its derivative.

    The search is repeated for each shape. Only the distance to the edge that it finds is differentiated.
    """
    points, wall = jnp.asarray(points), jnp.asarray(wall)
    fixed = jax.lax.stop_gradient(points).T

    def nearer(edge: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        squares = _squared_distances(fixed, fixed[:, wall[edge, 0]], fixed[:, wall[edge, 1]])
        return jnp.minimum(squares, best[0]), jnp.where(squares < best[0], edge, best[1])

    start = jnp.full(len(points), jnp.inf), jnp.zeros(len(points), int)
    _, nearest = jax.lax.fori_loop(0, len(wall), nearer, start)
    squares = _squared_distances(points.T, points[wall[nearest, 0]].T, points[wall[nearest, 1]].T)
    on_wall = jnp.zeros(len(points), bool).at[wall].set(True)
    return jnp.where(on_wall, 0.0, jnp.sqrt(jnp.where(on_wall, 1.0, squares)))


def _squared_distances(points: Array, starts: Array, ends: Array) -> Array:
    """From points to line segments. The first axis of each array is x and y."""
    x, y = points[0] - starts[0], points[1] - starts[1]
    dx, dy = ends - starts
    share = jnp.clip((x * dx + y * dy) / (dx**2 + dy**2), 0, 1)
    return (x - share * dx) ** 2 + (y - share * dy) ** 2
