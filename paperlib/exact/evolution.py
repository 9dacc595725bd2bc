"""Linear algebra for H_eff, whose diagonal grows without bound near a node of the guide.

Lanczos and Taylor series take as many steps as that diagonal is large. Dividing by it first removes this.
"""

import warnings

import numpy as np
import scipy.sparse
from numpy.polynomial import Chebyshev
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg, lobpcg

from .diagonalisation import lowest_level

STIFF = 1e3  # J; a diagonal that spans more than this slows Lanczos down
DEGREE = 24  # of the polynomial in `evolve`, which is then good to 1e-9


def lowest_effective_level(matrix: scipy.sparse.csr_array, guide: np.ndarray) -> tuple[float, np.ndarray]:
    """The lowest eigenvalue of a matrix in units of J, and its vector."""
    diagonal = matrix.diagonal()
    if np.ptp(diagonal) < STIFF or len(diagonal) < 30:
        return lowest_level(matrix, np.ones(len(diagonal)))
    typical = guide @ matrix @ guide
    scale = np.abs(diagonal - typical) + 1
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the residual is checked below
        values, vectors = lobpcg(
            matrix,
            1 / scale[:, None],
            M=scipy.sparse.diags_array(1 / scale),
            tol=1e-9,
            maxiter=3000,
            largest=False,
        )
    if np.linalg.norm((matrix @ vectors - values * vectors)[:, 0] / scale) > 1e-6:
        raise ArithmeticError("The lowest level of H_eff did not converge. Use run_gfmc, or another guide.")
    return values[0], vectors[:, 0]


def projected_guide(matrix: scipy.sparse.csr_array, guide: np.ndarray) -> tuple[float, np.ndarray]:
    """The lowest eigenvalue of H_eff in units of J, and the normalised vector that the guide projects to.

    The allowed moves may split the configurations into islands, each with a lowest level of its own. If
    several of those share the lowest energy, projection keeps the guide's share of each.
    """
    _, labels = connected_components(abs(matrix) > 1e-12, directed=False)
    energies, level = np.empty(len(guide)), np.empty(len(guide))
    for island in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        block, part = matrix[island][:, island], guide[island]
        energies[island], vector = lowest_effective_level(block, part / np.linalg.norm(part))
        level[island] = np.abs(vector) * (np.abs(vector) @ part)
    level[energies > energies.min() + 1e-9] = 0
    return energies.min(), level / np.linalg.norm(level)


def evolve(matrix: scipy.sparse.csr_array, time: float, vectors: np.ndarray) -> np.ndarray:
    """exp(−time A) on the (n, m) `vectors`, for a symmetric A without negative eigenvalues.

    The resolvent z = 1/(1 + h A) lies in (0, 1], and the exponential is a smooth function of it.
    """
    if not time:
        return vectors
    h, size = time / (0.7 * DEGREE), vectors.size
    scale = 1 + h * matrix.diagonal()[:, None]
    shifted = LinearOperator(
        (size, size), lambda v: v + h * (matrix @ v.reshape(vectors.shape)).ravel(), dtype=vectors.dtype
    )
    jacobi = LinearOperator(
        (size, size), lambda v: (v.reshape(vectors.shape) / scale).ravel(), dtype=vectors.dtype
    )

    def argument(v: np.ndarray) -> np.ndarray:
        """2z − 1, which lies in Chebyshev's interval."""
        solution, unconverged = cg(shifted, v, rtol=1e-10, maxiter=5000, M=jacobi)
        if unconverged:
            raise ArithmeticError(f"The evolution to tau={time} did not converge. Choose a shorter time.")
        return 2 * solution - v

    series = Chebyshev.interpolate(lambda z: np.exp(-time * (1 / z - 1) / h), DEGREE, domain=(0, 1))
    previous, current = vectors.ravel(), argument(vectors.ravel())
    total = series.coef[0] * previous + series.coef[1] * current
    for coefficient in series.coef[2:]:
        previous, current = current, 2 * argument(current) - previous
        total += coefficient * current
    return total.reshape(vectors.shape)
