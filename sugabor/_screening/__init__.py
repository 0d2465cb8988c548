"""Which samples may feed an estimate."""
