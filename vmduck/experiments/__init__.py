"""Searches of a copy or of a simulated sky: calibration, injection, stability and the demo."""
