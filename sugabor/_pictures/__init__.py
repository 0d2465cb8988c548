"""Quality-control pictures. Nothing here is public Python API."""
