"""The error in a synthetic control's weights. The problem is stated in prediction.hpp."""

import numpy as np

from ...._errors import ConvergenceError
from ...._types import BoolArray, FloatArray, IntArray

# The paths that advance together, times the cells of the atoms.
_MOST_CELLS = 1 << 22


def least_costs(
    atoms: FloatArray,
    costs: FloatArray,
    centres: FloatArray,
    squared_radii: FloatArray,
    freedom: float,
) -> FloatArray:
    """Costs × balls: the least cost within each ball."""
    # The path starts from one vertex, so costs that tie for the least are parted by a hair.
    lowest, (n_atoms, n_costs) = costs.min(axis=0), costs.shape
    size = (costs - lowest).max() or np.linalg.norm(atoms, axis=0).max()
    parted = (costs - lowest).T + np.linspace(1e-12, 2e-12, n_atoms) * size
    parted[np.arange(n_costs), costs.argmin(axis=0)] = 0
    least, step = np.empty((n_costs, len(squared_radii))), max(1, _MOST_CELLS // atoms.size)
    for first in range(0, least.size, step):
        cost, ball = np.divmod(np.arange(first, min(first + step, least.size)), least.shape[1])
        paths = parted[cost], centres.T[ball], squared_radii[ball]
        least[cost, ball] = _follow(atoms.T, *paths, freedom)
    return least + lowest[:, None]


def _follow(
    atoms: FloatArray, costs: FloatArray, centres: FloatArray, squares: FloatArray, freedom: float
) -> FloatArray:
    """A row of each argument but `atoms` is a path. Those with faces of one size step as one."""
    faces = np.eye(len(atoms), dtype=bool)[costs.argmin(axis=1)]
    taus, least = np.full(len(costs), np.inf), np.full(len(costs), np.nan)
    changed = np.full(len(costs), -1)
    for _ in range(200 * (atoms.shape[1] + 10)):
        sizes = faces.sum(axis=1) * np.isnan(least)
        if not sizes.any():
            return least
        for size in np.unique(sizes[sizes > 0]):
            at = np.flatnonzero(sizes == size)
            value, a, b, crossings = _on_faces(atoms, costs[at], centres[at], faces[at])
            crossings[changed[at, None] == np.arange(len(atoms))] = 0
            # The squared distance from the centre is a + b·τ², and the cost falls by b·τ.
            b, room = b + freedom, (squares[at] - a).clip(0)
            entry = np.sqrt(np.divide(room, b, out=np.where(room > 0, np.inf, 0), where=b > 0))
            fall = b * np.where(b > 0, np.minimum(entry, taus[at]), 0)
            taus[at] = np.minimum(taus[at], crossings.max(axis=1))
            least[at] = np.where(entry >= taus[at], value - fall, np.nan)
            changed[at] = crossings.argmax(axis=1)
            faces[at, changed[at]] ^= True
    raise ConvergenceError("the bound on the error in the weights could not be found")


def _on_faces(
    atoms: FloatArray, costs: FloatArray, centres: FloatArray, faces: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """The cost at τ = 0, a, b, and the τ at which each atom's weight or multiplier turns negative.

    On a face they are all linear in τ: a last axis holds the value at 0 and the slope.
    """
    members: IntArray = faces.nonzero()[1].reshape(len(faces), -1)
    paths, base, others = np.arange(len(faces))[:, None], members[:, :1], members[:, 1:]
    target, dearer = centres - atoms[base[:, 0]], costs - costs[paths, base]
    q, r = np.linalg.qr((atoms[others] - atoms[base]).transpose(0, 2, 1))
    inverse, z = np.linalg.inv(r), (target[:, None] @ q)[:, 0]
    pull = (dearer[paths, others][:, None] @ inverse)[:, 0]
    coordinates = np.stack([z, -pull], axis=2)
    weights, residuals = inverse @ coordinates, -(q @ coordinates)
    residuals[..., 0] += target

    products = atoms @ residuals
    lines = products[paths, base] - products
    lines[..., 1] += dearer
    lines[paths, others] = weights
    lines[paths, base] = [1, 0] - weights.sum(axis=1, keepdims=True)
    norms = np.linalg.norm(atoms, axis=1)
    rounding = 1e-14 * np.linalg.norm(target, axis=1, keepdims=True) * (norms + norms[base])
    values, slopes = lines[..., 0], lines[..., 1]
    crossings = np.divide(-values, slopes, out=np.full_like(values, np.inf), where=slopes > 0)
    crossings[values >= -np.where(faces, 1e-13, rounding)] = 0
    value = costs[paths, base][:, 0] + (pull * z).sum(axis=1)
    return value, (residuals[..., 0] ** 2).sum(axis=1), (pull**2).sum(axis=1), crossings
