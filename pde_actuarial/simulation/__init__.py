"""Monte Carlo of a result's strategy. It samples the models themselves, so it is a second check on the equations."""
