"""Which samples may feed an estimate: `screen.py` finds damage, and `gate.py` picks the windows."""
