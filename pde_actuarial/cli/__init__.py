"""The `pde-actuarial` command."""
