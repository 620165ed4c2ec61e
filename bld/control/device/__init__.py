"""One chip: its power, its bus, its faults and its recovery."""
