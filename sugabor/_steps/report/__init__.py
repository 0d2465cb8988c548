"""Step 6, report: traces, Q tables, time-frequency panels and warnings."""
