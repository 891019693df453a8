"""What joins the controller to a real aircraft: frames, trim, odometry and MAVLink.

Private to the package.
"""
