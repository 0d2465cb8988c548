"""What a process asks of the system: signals, messages, and files that are not traces."""
