"""The whole board: putting it together, its life cycle, reloads and reports."""
