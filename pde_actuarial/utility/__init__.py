"""Investment and prices under any utility, on a wealth axis."""
