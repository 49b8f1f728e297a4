"""The discrete dual equation of `ruin.dual`, and its Jacobian."""

from typing import Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.sparse import derivative_matrix
from pde_actuarial.ruin.model import INTENSITY, WEALTH, RuinModel

_LARGEST_SHIFT = 1e3  # times the other rates: the bound on the diffusion in z that the intensity's noise adds


class DualEquation:
    """With η = log Y, the derivatives of V by the intensity at a fixed wealth are

        V_λ / y = u_λ + η' u_z,    V_λλ / y = u_λλ + 2 η' u_λ + (η'' + η'²) u_z + x_λ² / x_z.

    Unless it is `complete`, the equation has w_λλ / y = u_λλ + 2 η' u_λz + η'² u_zz + η'' u_z for the second.
    A `share` below 1 scales down the intensity's distance from today's.
    """

    def __init__(self, model: RuinModel, grid: Grid, complete: bool, share: float = 1.0) -> None:
        from scipy.sparse import csr_array, eye_array

        def flat(values: Any) -> Any:
            return np.broadcast_to(values, grid.shape).flatten()

        self.model, self.complete = model, complete
        intensity = grid.coordinates.get(INTENSITY, model.intensity)
        self.growth = flat(model.growth + share * (intensity - model.intensity))
        z, zz = derivative_matrix(grid, WEALTH), derivative_matrix(grid, WEALTH, 2)
        self.matrices = {"u": eye_array(grid.size, format="csr"), "z": z, "zz": zz}
        self.at_boundary = flat(grid.coordinates[WEALTH] == 0)
        self.at_far_end = flat(grid.coordinates[WEALTH] == grid.meshes[0].nodes[-1])
        if not model.span:
            return
        mesh = grid.mesh(INTENSITY)
        first, second = derivative_matrix(grid, INTENSITY), derivative_matrix(grid, INTENSITY, 2)
        self.matrices |= {"l": first, "ll": second, "zl": z @ first}
        nodes = np.arange(grid.size)
        to_boundary = csr_array((np.ones(grid.size), (nodes, nodes % mesh.size)), (grid.size, grid.size))
        self.of_boundary = {"slope": first @ to_boundary, "bend": second @ to_boundary}
        drift, diffusion = (
            part.evaluate({INTENSITY: mesh.nodes}) + np.zeros(mesh.size) for part in (model.drift, model.diffusion)
        )
        for end, inward in ((0, 1), (-1, -1)):  # a cut-off reflects the intensity
            gap = abs(mesh.nodes[end + inward] - mesh.nodes[end])
            drift[end], diffusion[end] = inward * (max(inward * drift[end], 0.0) + 2 * diffusion[end] / gap), 0.0
        self.drift, self.diffusion = flat(drift), flat(diffusion)
        rates = model.stop_rate + model.reward + np.abs(self.growth)
        self.largest_shift = np.sqrt(_LARGEST_SHIFT * rates / np.maximum(self.diffusion, 1e-300))

    def _parts(self, u: Array) -> dict[str, Array]:
        parts = {name: matrix @ u for name, matrix in self.matrices.items()}
        if self.model.span:
            parts |= {name: matrix @ -np.log(u) for name, matrix in self.of_boundary.items()}
            # x_λ² / x_z is the greatest 2 q x_λ − q² x_z. A bound on the shift q keeps it finite while x_z is wrong.
            shift = (parts["l"] - parts["zl"]) / np.maximum(parts["z"] - parts["zz"], 1e-300)
            parts["shift"] = (
                np.clip(shift, -self.largest_shift, self.largest_shift) if self.complete else -parts["slope"]
            )
        return parts

    def _by_intensity(self, p: dict[str, Array]) -> tuple[Array, Array]:
        # The shift −η' makes this w_λλ / y.
        moved = p["shift"] * (2 * (p["l"] - p["zl"]) - p["shift"] * (p["z"] - p["zz"]))
        return (
            p["l"] + p["slope"] * p["z"],
            p["ll"] + 2 * p["slope"] * p["l"] + (p["bend"] + p["slope"] ** 2) * p["z"] + moved,
        )

    def by_intensity(self, u: Array) -> tuple[Array, Array]:
        """V_λ / y and V_λλ / y."""
        return self._by_intensity(self._parts(u))

    def residual(self, u: Array) -> Array:
        model, p = self.model, self._parts(u)
        found = model.payout - self.growth * (u - p["z"]) - model.stop_rate * p["z"] - model.reward * (p["z"] - p["zz"])
        if model.span:
            first, second = self._by_intensity(p)
            found += self.drift * first + self.diffusion * second
        return np.where(self.at_boundary, u - p["z"], np.where(self.at_far_end, p["zz"], found))

    def jacobian(self, u: Array) -> Any:
        model, p = self.model, self._parts(u)
        rates: dict[str, Any] = {
            "u": -self.growth,
            "z": self.growth - model.stop_rate - model.reward,
            "zz": model.reward,
        }
        if model.span:
            drift, diffusion, slope, shift = self.drift, self.diffusion, p["slope"], p["shift"]
            rates["z"] = rates["z"] + drift * slope + diffusion * (p["bend"] + slope**2 - shift**2)
            rates["zz"] = rates["zz"] + diffusion * shift**2
            rates |= {
                "l": drift + 2 * diffusion * (slope + shift),
                "ll": diffusion,
                "zl": -2 * diffusion * shift,
                "slope": drift * p["z"] + 2 * diffusion * (p["l"] + slope * p["z"]),
                "bend": diffusion * p["z"],
            }
            if not self.complete:
                rates["slope"] -= 2 * diffusion * (p["l"] - p["zl"] - shift * (p["z"] - p["zz"]))
        inner = ~(self.at_boundary | self.at_far_end)
        ends = {"u": 1.0 * self.at_boundary, "z": -1.0 * self.at_boundary, "zz": 1.0 * self.at_far_end}
        total = sum(
            matrix * (inner * rates[name] + ends.get(name, 0.0))[:, None] for name, matrix in self.matrices.items()
        )
        if model.span:
            total += sum(matrix * (inner * rates[name])[:, None] for name, matrix in self.of_boundary.items()) * (
                -1 / u
            )
        return total
