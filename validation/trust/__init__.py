"""Random problems with independent answers, which test the error estimates."""
