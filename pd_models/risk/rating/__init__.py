"""A rating system: calibration, the master scale and monitoring."""
