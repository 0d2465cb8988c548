"""The Python functions, which run the commands' jobs; `sugabor` exports their names."""
