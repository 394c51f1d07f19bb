# When one fixed receiver heard the vehicle's pulse.

string beacon_id

# In s after the array's stamp, on the receivers' one clock. It may be negative.
float64 time

# In s^2; 0 = use the localizer's range_sigma.
float64 variance
