"""Text files and spreadsheets, as people and their programs save them."""
