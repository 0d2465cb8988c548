"""Well logs and checkshots to reflectivity in two-way time, and to its color."""
