"""SEG-Y: what its file headers say, and its samples to float32 and back."""
