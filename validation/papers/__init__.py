"""The papers' examples, printed figures beside ours."""
