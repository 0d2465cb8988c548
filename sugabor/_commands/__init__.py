"""The executables. Nothing here is public Python API."""
