"""Files for ParaView, and Matplotlib pictures."""
