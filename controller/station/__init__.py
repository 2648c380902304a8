"""A site, its plans, and the engine that runs them."""
