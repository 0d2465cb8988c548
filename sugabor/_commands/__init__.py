"""The executables: the shell's door onto the jobs."""
