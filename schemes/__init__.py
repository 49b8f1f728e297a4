"""Time and iteration: problems, steppers and error control. Internal: import `pde_actuarial`."""
