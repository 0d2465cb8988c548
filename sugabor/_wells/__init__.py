"""Well logs to the color of the reflectivity."""
