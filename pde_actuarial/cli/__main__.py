"""`python -m pde_actuarial.cli`, for where scripts are not on the path."""

from pde_actuarial.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
