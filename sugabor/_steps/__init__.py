"""The six steps of a pass: prepare, average, estimate, shape, apply and report."""
