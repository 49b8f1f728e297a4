"""The least probability of ruin."""
