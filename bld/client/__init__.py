"""The clients. `connection` and what it imports need only pyzmq, so quick commands start fast."""
