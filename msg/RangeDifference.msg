# A time difference of arrival (TDOA) at a vehicle that listens, as a distance.

string beacon_id
string reference_id

# The distance to beacon_id less that to reference_id, in m.
float64 difference

# In m^2; 0 = use the localizer's range_sigma.
float64 variance
