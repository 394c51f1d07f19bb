# One beacon's answer to a ping. Sent inside a TimeDelayArray.

# The beacon that answered, spelled as in the id column of the beacon table ("007" is not "7").
string beacon_id

# Seconds from transmit to receive, there and back. Do not halve it, and leave the beacon's
# reply latency in: the localizer takes that from the beacon table.
float64 delay

# The delay's variance in seconds squared. 0 means: use the localizer's delay_sigma.
float64 variance
