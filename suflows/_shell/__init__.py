"""Makes a job a Unix command: arguments, standard streams and exit status."""
