"""Reading a trace, and showing it as text, as VCD or as an SVG timing diagram."""
