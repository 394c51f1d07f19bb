"""What a ranging device sends, turned into pings. The bridge node and the `tdloc` command share all of it.

A message (`messages`) or a line of text (`lines`) becomes a `Report`, and `pings` groups the reports' ranges.
"""
