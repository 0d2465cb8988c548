"""Decides which traces, samples and windows may feed an estimate of the wavelet.

Start with `screen.py`, which finds damage, and `gate.py`, which chooses the windows.
"""
