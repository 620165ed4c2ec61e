"""What the local commands do: bring-up, traces and installation."""
