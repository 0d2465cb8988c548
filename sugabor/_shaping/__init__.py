"""From an estimate to the design that suits the data: noise, band, level and phase."""
