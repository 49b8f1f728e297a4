"""Space: mapped axes, stencils, line operators, smoothing and interpolation. Internal: import `pde_actuarial`."""
