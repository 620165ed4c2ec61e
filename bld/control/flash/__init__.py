"""The camera flash: access, limits, the hardware, captures and Txmask."""
