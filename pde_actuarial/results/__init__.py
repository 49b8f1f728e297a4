"""Results, their surfaces and their plots."""
