"""Quality-control pictures."""
