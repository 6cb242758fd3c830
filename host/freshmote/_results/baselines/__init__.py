"""What a central Kalman filter, or forwarding raw readings, would achieve on the same run."""
