"""Python's door onto the jobs; `sugabor` exports its public names."""
