"""`shoot`: a capture that is timed to a camera's frames."""
