"""Seismic Unix plumbing for the suflows commands.

Only `__version__` is public. Whatever lies under a name with an underscore may change in any
release; the Python API is in the `sugabor` package.
"""

__version__ = "1.1.0"
__all__ = ["__version__"]
