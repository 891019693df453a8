"""What a recorded flight measured of one axis, and the verdict on a gain for it."""
