"""Well logs to reflectivity in time. Nothing here is public Python API."""
