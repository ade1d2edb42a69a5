"""Field weights where a Gaussian covariance exists: on lines, loops and planes.

White noise under a Gaussian kernel of width σ has the correlation exp(-d² / 4σ²). Noise on a
regular lattice of step s does too, to within 4 exp(-π²σ²/s²), wherever the vertices lie. The
lattice belongs to the field and not to the mesh, so it runs on past every boundary.
"""

import numpy as np
from scipy.sparse import csr_array

from surfstat._types import Array, inner
from surfstat.domain import Interval, Surface

_STEP = 0.9  # of the lattice, in σ
_REACH = {1: 7.0, 2: 4.6}  # of the kernel, in σ, by dimension


def unit_rows(weights: csr_array) -> csr_array:
    """Scale each row that has entries to length 1, in place."""
    lengths = np.sqrt(weights.power(2).sum(axis=1))
    weights.data /= np.repeat(lengths, np.diff(weights.indptr))
    return weights


def shared(mask: Array, groups: Array) -> csr_array:
    """Weights that give each group of vertices one value."""
    return _assemble(mask, groups[mask, None], np.ones((np.count_nonzero(mask), 1)))


def on_interval(domain: Interval, sigma: Array) -> csr_array:
    """A varying σ is a constant one on a stretched axis."""
    mask, positions = domain.mask, domain.positions
    if sigma.ndim:
        sigma = np.interp(positions, positions[mask], sigma[mask], period=domain.period)
    density = np.broadcast_to(1 / sigma, mask.shape)
    steps = inner(domain).steps[:, 1] * (density + np.roll(density, -1)) / 2
    # Nodes further apart than two kernels are independent, however far that is.
    axis = np.append(0, np.cumsum(np.minimum(steps, 4 * _REACH[1])))
    points, period = axis[:-1][mask], float(axis[-1])
    if not period:
        return shared(mask, np.zeros(len(mask), int))
    if not domain.periodic:
        return _on_lattice(mask, points[:, None], _STEP)
    if period < 2 * (_REACH[1] + _STEP):
        return _on_short_loop(mask, points, period)
    count = int(np.ceil(period / _STEP))
    return _on_lattice(mask, points[:, None], period / count, count)


def plane_of(surface: Surface) -> Array | None:
    """(vertices in the mask, 2) coordinates if one plane holds the surface undistorted.

    The axes are x and y as seen in the plane; z stands in for one that is nearly normal to it.
    """
    if len(surface.parts) > 1:
        return None
    centred = surface.vertices - surface.vertices[surface.mask].mean(axis=0)
    inside = centred[surface.mask]
    normal = np.linalg.eigh(inside.T @ inside)[1][:, 0]
    dropped = 2 if abs(normal[2]) > 0.1 else int(np.abs(normal).argmax())
    axes, signs = np.linalg.qr(np.delete(np.eye(3) - np.outer(normal, normal), dropped, axis=1))
    points = centred @ (axes * np.sign(np.diag(signs)))
    lengths = np.linalg.norm(points[surface.edges[:, 0]] - points[surface.edges[:, 1]], axis=1)
    error = np.abs(lengths - surface.edge_lengths).max()
    return points[surface.mask] if error <= 1e-3 * surface.edge_lengths.mean() else None


def on_plane(mask: Array, points: Array, sigma: Array) -> csr_array:
    """`sigma` is a number or a symmetric 2 × 2 matrix."""
    floor = 1e-8 * np.ptp(points)  # keeps the lattice's numbers within 64 bits
    widths, axes = np.linalg.eigh(sigma) if sigma.ndim else (sigma, np.eye(2))
    if np.isinf(widths).all():
        return shared(mask, np.zeros(len(mask), int))
    return _on_lattice(mask, points @ (axes / np.maximum(widths, floor)) @ axes.T, _STEP)


def _on_lattice(mask: Array, points: Array, step: float, wrap: int | None = None) -> csr_array:
    """`points` is (vertices in the mask, dimension), in σ. Only sources within reach are made."""
    dimension = points.shape[1]
    reach = _REACH[dimension]
    half = int(np.ceil(reach / step))
    offsets = np.indices((2 * half + 1,) * dimension).reshape(dimension, -1) - half
    offsets = offsets[:, np.linalg.norm(offsets, axis=0) * step <= reach + step / 2]
    squares, sources = np.zeros((len(points), offsets.shape[1])), np.zeros((1, 1), np.int64)
    for axis, offset in zip(points.T, offsets, strict=True):
        nodes = np.rint(axis / step).astype(np.int64)[:, None] + offset
        squares += (nodes * step - axis[:, None]) ** 2
        nodes = nodes % wrap if wrap else nodes - nodes.min()
        sources = sources * (nodes.max() + 1) + nodes
    return _assemble(mask, sources, np.exp(-squares / 2))


def _on_short_loop(mask: Array, points: Array, period: float) -> csr_array:
    """A wrapped Gaussian as a Fourier series.

    A kernel that meets itself round the loop makes the field smoother than asked, so it is
    narrowed until the derivative's variance is again 1 / 2σ².
    """
    from scipy.optimize import brentq

    k = np.arange(20)

    def spectrum(decay: float) -> Array:
        power = np.exp(-decay * k**2) * np.where(k, 2, 1)
        return np.asarray(power / power.sum())

    wanted = max((period / (2 * np.pi)) ** 2 / 2, 1e-200)
    amplitudes = np.sqrt(spectrum(brentq(lambda x: spectrum(x) @ k**2 / wanted - 1, 0.01, 500)))
    waves = (amplitudes * np.exp(2j * np.pi / period * np.outer(points, k)))[:, amplitudes > 1e-12]
    values = np.hstack([waves.real, waves.imag[:, 1:]])
    return _assemble(mask, np.indices(values.shape)[1], values)


def _assemble(mask: Array, sources: Array, values: Array) -> csr_array:
    """Weights from as many sources and values for each vertex in the mask."""
    used, columns = np.unique(sources.ravel(), return_inverse=True)
    starts = np.append(0, np.cumsum(mask * sources.shape[1]))
    return unit_rows(csr_array((values.ravel(), columns, starts), shape=(len(mask), len(used))))
