"""Ramps, holds, leases, sequences, the flash and supervision. Knows no chip."""
