"""Step 5, apply: blend the designs, correct each trace, and restore the rms."""
