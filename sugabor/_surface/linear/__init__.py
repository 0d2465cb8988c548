"""The presets' solver: sugabor's estimate for the survey, and linear terms for its stations."""
