"""Bytes to blocks of traces, and back."""
