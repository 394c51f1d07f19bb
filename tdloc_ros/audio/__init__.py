"""From a microphone's samples to pings.

`matched_filter` compresses each pulse to a peak, `peaks` finds and times those, and `listener` groups them into pings.
"""
