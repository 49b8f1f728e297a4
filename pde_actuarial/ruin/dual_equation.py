"""The discrete dual equation of `ruin.dual`, over u and in ψ = log u, and its Jacobian."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.mesh import Mesh
from grids.sparse import RowSums, damping_matrix, derivative_matrix
from pde_actuarial.ruin.intensity_axis import INTENSITY
from pde_actuarial.ruin.model import WEALTH, RuinModel

Parts = Mapping[str, Any]
"""Derivatives of ψ: by "z", by the intensity "l", and by its generator "L". A "0" takes them on the free boundary."""

_NUDGE = 1e-30
SMEARING = 0.15  # enough for Newton's method to settle from a poor start; see `_resolved`
_LOOSENING, _LARGEST_SHIFT = 1.6, 300.0


class DualEquation:
    """With η = log Y = −ψ(0, λ), the derivatives of V by the intensity at a fixed wealth are

        V_λ / y = u_λ + η' u_z,    V_λλ / y = u_λλ + 2 η' u_λ + (η'' + η'²) u_z + x_λ² / x_z.

    The last term is the greatest 2 q x_λ − q² x_z over shifts q. Unless it is `complete`, the equation takes q = −η',
    which gives w_λλ in place of V_λλ.

    An iterate may have x_z near zero or below it, and so ask for an endless shift. Each shift is therefore held within
    `room` of its natural units, a bound that is loosened by degrees wherever it binds.
    """

    def __init__(self, model: RuinModel, grid: Grid, complete: bool, room: Any, smearing: float) -> None:
        from scipy.sparse import eye_array

        self.model, self.grid, self.complete = model, grid, complete
        self.room = self._flat(room)
        self.growth = self._flat(grid.coordinates.get(INTENSITY, model.intensity))
        self.growth = self.growth + model.rate
        self.pace = model.stop_rate + model.reward + np.abs(self.growth)
        nodes, lines = np.arange(grid.size), grid.size // grid.meshes[0].size
        self.at_boundary, self.at_far_end = nodes < lines, nodes >= grid.size - lines
        self.watched, self.reflects = ~self.at_far_end, self._flat(False)
        identity, slope = eye_array(grid.size, format="csr"), derivative_matrix(grid, WEALTH)
        self.matrices = {
            "value": identity,
            "value 0": identity[nodes % lines],
            "z": slope,
            "z before": slope[nodes - lines * self.at_far_end] * self.at_far_end[:, None],
            "zz": derivative_matrix(grid, WEALTH, 2),
            "damping": damping_matrix(grid, WEALTH),
        }
        if model.span:
            self._add_intensity(grid.mesh(INTENSITY), smearing)
        self._sums = RowSums(list(self.matrices.values()))

    def _flat(self, values: Any) -> Any:
        return np.broadcast_to(values, self.grid.shape).flatten()

    def _add_intensity(self, mesh: Mesh, smearing: float) -> None:
        grid, model, nodes = self.grid, self.model, np.arange(mesh.size)
        self.reflects = self._flat(mesh.span.cut[0] * (nodes == 0) | mesh.span.cut[1] * (nodes == nodes[-1]))
        self.watched &= self._flat(np.abs(nodes - mesh.index(model.intensity)) <= 3)
        drift, diffusion = (
            part.evaluate({INTENSITY: mesh.nodes}) + 0.0 * nodes for part in (model.drift, model.diffusion)
        )
        self.diffusion = self._flat(_resolved(mesh, drift, diffusion, smearing * self.pace[: mesh.size]))
        self.unit_shift = np.sqrt(self.pace / np.maximum(self.diffusion, 1e-100))
        first, to_boundary = derivative_matrix(grid, INTENSITY), self.matrices["value 0"]
        speed = self._flat(np.abs(drift)) + np.sqrt(self.pace * self.diffusion)
        generator = (
            first * self._flat(drift)[:, None]
            + derivative_matrix(grid, INTENSITY, 2) * self.diffusion[:, None]
            + damping_matrix(grid, INTENSITY) * speed[:, None]
        )
        self.matrices |= {"l": first, "l 0": first @ to_boundary, "L": generator, "L 0": generator @ to_boundary}
        if self.diffusion.any():
            self.matrices["zl"] = self.matrices["z"] @ first

    def _parts(self, values: Array) -> dict[str, Array]:
        return {name: matrix @ values for name, matrix in self.matrices.items()}

    def _shift(self, p: Parts) -> Any:
        """The best q that there is room for. The equation is stationary in it, so it needs no derivative."""
        rising, across = _wealth_slopes(p)
        most = self.room * self.unit_shift
        return np.clip(across.real / np.maximum(rising.real, 1e-100), -most, most)

    def _bend(self, p: Parts) -> Any:
        """V_λλ / (y u), less ψ_λλ + η'' ψ_z."""
        rising, across = _wealth_slopes(p)
        shift = self._shift(p) if self.complete else p["l 0"]
        return p["l"] * (p["l"] - 2 * p["l 0"]) + p["l 0"] ** 2 * p["z"] + shift * (2 * across - shift * rising)

    def _balance(self, p: Parts) -> Any:
        model = self.model
        found = (
            model.payout * np.exp(-p["value"])
            - (self.growth + model.reward * p["z"]) * (1 - p["z"])
            - model.stop_rate * p["z"]
            + model.reward * p["zz"]
            + self.pace * p["damping"]
        )
        if "L" in p:
            found = found + p["L"] - p["L 0"] * p["z"]
        if "zl" in p:
            found = found + self.diffusion * self._bend(p)
        # Wealth is zero on the free boundary, ψ is straight at the far end, and a cut-off reflects the intensity.
        return np.select(
            [self.reflects, self.at_boundary, self.at_far_end],
            [p.get("l", 0.0), 1 - p["z"], p["z before"] - p["z"]],
            found,
        )

    def residual(self, values: Array) -> Array:
        parts = self._parts(values)
        if "zl" in parts:
            self.room = np.clip(_LOOSENING * np.abs(self._shift(parts)) / self.unit_shift, 1.0, _LARGEST_SHIFT)
        return self._balance(parts)

    def jacobian(self, values: Array, rate: float) -> Any:
        """By complex steps. A step in time changes w at a fixed y, which moves with the free boundary."""
        parts = self._parts(values)
        rates = {name: self._balance({**parts, name: part + _NUDGE * 1j}).imag / _NUDGE for name, part in parts.items()}
        inertia = rate * self.pace * ~(self.at_boundary | self.at_far_end | self.reflects)
        rates["value"] -= inertia
        rates["value 0"] += inertia * parts["z"]
        return self._sums(np.array(list(rates.values())))


def _wealth_slopes(p: Parts) -> tuple[Any, Any]:
    """x_z / u and x_λ / u."""
    return p["z"] * (1 - p["z"]) - p["zz"], p["l"] * (1 - p["z"]) - p["zl"]


def _resolved(mesh: Mesh, drift: Array, diffusion: Array, pace: Array) -> Array:
    """The diffusion, raised where cells are too long for its fronts. Elsewhere the change is of order six.

    Paths that reach a negative growth give the probability a long tail, which begins at a front across the grid.
    """
    width = mesh.span.width * (mesh.nodes if mesh.span.log else 1.0)
    spreading = diffusion + width * (np.abs(drift) + width * np.abs(np.gradient(drift, mesh.nodes)))
    coarseness = pace * np.gradient(mesh.nodes) ** 2 / np.maximum(spreading, 1e-50)
    return diffusion * np.cbrt(1 + coarseness**3)
