"""Surface-consistent solvers and their model. Nothing here is public Python API."""
