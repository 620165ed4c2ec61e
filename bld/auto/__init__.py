"""`bld auto`: a client that makes the lights follow the room, the user, heat and the battery."""
