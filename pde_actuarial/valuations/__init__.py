"""Each valuation turns a contract, a mortality model and a market into an equation for the engine."""
