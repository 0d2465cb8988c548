"""The Unix commands: each one's --help, its parameters for files, and the call of its job."""
