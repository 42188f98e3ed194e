"""Events out to the world, one module for each destination."""
