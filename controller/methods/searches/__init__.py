"""Ways to look for each emission's highest level."""
