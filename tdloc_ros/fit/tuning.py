"""Every tuned number of the bundle adjustment, calibration, survey and alignment.

Each comment gives the unit, what the number does, and in brackets its source:

- derived: it follows from statistics or physics;
- usual: what such hardware or weather usually does;
- real: set on the real recordings of docs/benchmarks/site.md;
- simulated: set on the random sites of benchmarks/calibrate.py, survey.py and align.py;
- chosen: a round number, to which the results should be insensitive.

A "usual range" is the median distance to the beacons heard. A "manoeuvre" is max_speed / max_acceleration.
"""

# Long drives

STRETCH_SIZE = 5000  # echoes, in a stretch that is kept or skipped whole [chosen]
READING_SIZE = 0.2  # echoes that take as much memory as a reading of another sensor [derived]
PLACE_WIDTH = 10.0  # σ of a range: two ranges to a beacon that differ by less show the same place [chosen]
VISIT_BUDGET = 2e6  # echoes; a place is wanted in this many stretches, over the echoes kept so far [derived: memory]
PAIR_PERIOD = 0.1  # s, between the time differences of one pair of beacons that are used [real]

# The track

LONGEST_GAP = 100  # knots, across which the spline bridges a silence [derived: the memory that one ping may cost]
JUMP_SPEED = 2.0  # times max_speed, beyond which the starting track has jumped, and is cut [chosen]
JUMP_NOISE = 10.0  # σ of a range, allowed besides [chosen]
LEAST_PINGS = 5  # in a stretch of track; a shorter one is a false start [chosen]
JITTER = 0.3  # manoeuvres; anything quicker in the starting track is noise, not travel [chosen]
STIFFEST = 30  # knots to smooth over; with more, the normal equations lose their digits [derived]
JERK_WINDOW = 8.0  # degrees of freedom around a knot that set the jerk there [simulated]

# Noise and outliers

LOW_SHARE = 0.3  # the quantile from which a beacon's scatter is taken, so that over half may be wrong [chosen]
ODD = 2.5  # times the common scatter, from which a beacon gets a scale of its own [chosen]
WILD = 30.0  # σ, the width of the Cauchy law that wrong measurements follow [chosen]
WILD_SHARES = 1e-3, 0.6  # the least and the largest share of wrong measurements [chosen]
GATE = 4.0  # σ, beyond which a measurement is an outlier [derived: one sound one in 16,000]
STEADY = 10.0  # measurements that the last estimate of the noise is worth [chosen]
LAW_SAMPLE = 10_000  # residuals that the law of errors is fitted to [derived: 1% on its scale]
LEAST_NOISE = 1e-3  # of the configured noise [chosen]

# Gauss-Markov biases ("lasting errors")

BRIEF_SPACING = 1.0  # correlation lengths between knots; what is briefer passes for noise [chosen]
SLOWER = 4.0  # the slow part's correlation length, over the brief part's [real]
SLOW_SPACING = 0.5  # of its own correlation lengths, between its knots [chosen]
FORGOTTEN = 4.0  # correlation lengths of silence, after which a link starts afresh [derived: 2% is left]
FIRST_LASTING = 0.35  # of the white noise: the size to start from [chosen]
LEAST_LASTING = 0.02  # of the white noise: the smallest size worth solving for [chosen]
VISIBLE_LASTING = 0.25  # of the white noise; white noise alone gives less by chance [simulated]
KINSHIP = 20.0  # degrees of freedom for which the common size counts in a link's own [chosen]
PATTERN = 0.5  # of the lasting error: the prior σ of each shape in which it follows distance and elevation [real]

# The solver

MOST_STEPS = 25  # of each stage [chosen]
NEAR = 0.2  # σ, the RMS change of the residuals in the last step from afar [chosen]
SETTLED = 0.02  # σ, and in the very last [chosen]
FREE = 3.0  # site widths: the σ that stands for no prior [chosen]
PINNED = 1e-5  # site widths: the σ of a shift or turn that is not to happen [chosen]
TRANSDUCER_SIGMA = 0.2  # m, between the range offsets of a vehicle's transducers [usual: uncalibrated radios]

# Rulers: the σ of each source of scale, as a share

LIGHT_SIGMA = 0.002  # of a radio's ranges [usual: what a bias that follows signal strength amounts to]
SET_SPEED_SIGMA = 0.005  # of a speed of sound that the user set or the device sent [derived: 3 °C in air]
WHEEL_SIGMA = 0.01  # of wheel odometry [usual: tyres wear and flatten]
RADIO_READS_LONG = 0.02  # by which a radio's ranges may read long without that being the table's fault [real]
CHORD_MANOEUVRES = 2.0  # the time over which wheels and track are compared [chosen]
CHORD_SAMPLES = 4  # of odometry in that time, at least [chosen]
SHORTEST_CHORD = 10.0  # σ of a range, so that noise lengthens a chord by under 1% [derived]
LEAST_CHORDS = 5  # to take a median of [chosen]
MOST_SCALE = 0.25  # share; no weather, clock or tyre is that far off, so the cause is another [usual]

# Calibration: the first track

WIDENING = 3.0  # times, from one trial's noise to the next [chosen]
LOOSEST = 0.15  # of the site's width, as a range's σ; looser still would accept anything [chosen]
FURTHEST = 3.0  # site widths; from further off the beacons line up, and a loose track fits any latency [chosen]
NOISE_MARGIN = 2.0  # times the noise that just works, for the parts of the drive that were not tried [chosen]
TRIAL_SAMPLES = 3  # pieces of the drive on which a trial runs [chosen]
TRIAL_PINGS, TRIAL_ECHOES = 16, 100  # in each, at least: enough to start a track and to keep it [simulated]
ENOUGH_ACCEPTED = 0.6  # of the echoes, for a trial to work [chosen]
LEAST_ACCEPTED = 0.3  # of the echoes, for a track to be a start [chosen]
FAR_MOVE = 0.05  # site widths; a beacon that is further off starts where the diagnosis puts it [chosen]
LEAST_ECHOES = 20  # of a beacon, to change anything about it [chosen]
LEAST_SPREAD = 0.03  # usual ranges: the drive's standard deviation in its narrower direction [simulated]

# Calibration: non-line-of-sight (NLOS) stretches

STEP_WINDOW = 7  # echoes on each side of a step; their median outvotes three reflections [derived]
RARE_STEP = 6.0  # times the usual change between two windows [simulated]
SHARP_STEP = 4.0  # times the spread within the windows; a steady slope gives 2.3 [derived]
LONGEST_STEP = 3.0  # times as long as two windows usually take [chosen]
MOST_NLOS = 0.85  # of a beacon's echoes; the few others may only be a bad start of the track [chosen]
WRONGLY_LEFT_OUT = 0.05  # of all echoes, from which they are taken back and the fit is repeated [chosen]

# Calibration: choosing the corrections

PRICE = 4.0  # log odds against any correction, which chance pays once in 55; one of M beacons costs log M more [chosen]
DECISIVE = 3.0  # log odds, to tell an offset from a scale [derived: 20 to 1]
DETERMINED = 3.0  # the drive's information over the prior's, at which it halves the uncertainty [derived]
USUAL_FAULTS = {"offset": 0.2, "bias": 0.2, "position": 0.5, "scale": 0.02, "stretch": 0.02}  # m or share [usual]
MIMICRY = 0.25  # log odds for each independent lasting error, which a shift gains by explaining half of it [real]
WIDE_VIEW = 0.3  # rad RMS, of the directions from a beacon to the drive, under which the view is narrow [real]
MOST_SINGLED_OUT = 12  # beacons; more than that are off all round [chosen]
ROUGH_LENGTH, ROUGH_SHARE = 0.2, 0.03  # m, or usual ranges if that is more: the σ of a rough site [usual: a tape]
GROSS = 1.5  # times smaller residuals, which show a fault and not just more freedom [real: overfitting gains 1.3]
GROSS_ALONE = 2.0  # the same, of one beacon [real]
ERRATIC = 10.0  # times the typical beacon's residuals; what is fitted to such ranges means nothing [chosen]
SPARE_BEACONS = 3  # beyond those that a position needs, to measure lasting errors [simulated]
MOST_ROUNDS = 4  # of choosing corrections and fitting them [chosen]
FURTHEST_MOVE = 0.25  # usual ranges; if most beacons move further, the table was no start [chosen]
MISFIT = 5.0  # times the configured noise, beyond which no site fits [real: lasting errors reach half of it]
ROUGH_DEVICE = 0.02  # usual ranges; a smaller misfit is a noisy device, whatever is configured [real]
CLEAR = 3.0  # σ, from which a difference is worth a word [derived: chance gives one in 370]

# Alignment

LAG_REACH = 5.0  # s either way, within which the clocks' lag is sought [chosen]
LAG_STEP = 0.1  # s, between the lags that are tried [chosen]
REFERENCE_SPACING = 0.01  # site widths of travel, between the reference's positions that are used [chosen]
REFERENCE_PERIOD = 0.2  # s between them, at least [chosen]
LEAST_REFERENCE = 20  # such positions [chosen]
MATCH_SAMPLE = 300  # of them, on which lags and mirror images are compared [chosen]
MATCH_WINDOWS = 4  # parts of the drive, from each of which a match starts, so that one misses every jump [chosen]
CLEAR_MIRROR = 2.0  # times the best match's misses, within which a mirror image or a tilt fits too [simulated]
CLEAR_LAG = 1.2  # the same for another lag; past that, the fit's own σ can be trusted [real]
LOOSE_MATCH = 0.1  # of the drive's RMS radius; tracks that miss by more are not of one drive [simulated]
JUMP = 8.0  # times the usual miss, from which the reference has jumped, and is left out [simulated]
DRIFT_REACH = 3.0  # site widths: the reference's errors last as a range's would from that far [simulated]
DRIFT_SPACING = 0.1  # correlation lengths between its knots; coarser ones would hide drift in the turns [simulated]
ARM_SIGMA = 0.1  # m, by which the reference's point may be off base_link [usual]
MOST_TURN_SIGMA = 0.02  # rad, beyond which the drive does not determine the frame [chosen: 20 cm in 10 m]

# Survey: keyframes

FEWEST_ECHOES = 5  # an id that is heard less often is most likely a garbled one [chosen]
SPIKE = 5.0  # σ from its neighbours, at which a range is dropped [derived: Gaussian noise never gets there]
WANDERING = 0.15  # of its range: a scatter that no motion or noise explains, if other links have far less [chosen]
BRIDGED = 3.5  # of a link's usual intervals, so that two lost echoes in a row are bridged [derived]
KEYFRAME_SPACING = 0.05  # usual ranges; closer keyframes see the beacons from the same angles [chosen]

# Survey: the search

DECISIVE_COST = 25.0  # χ², by which another layout must lose [derived: 5 σ]
MODEL_ERROR = 0.5  # χ² for each sighting, which errors that never average out may hand to the wrong layout [real]
HINGE = 4.0  # σ of a range: points nearer than this to their line are a hinge that a layout can fold on [simulated]
FEWEST_KEYFRAMES = 8  # to place a beacon from: its four unknowns, and as many again to expose outliers [derived]
MOST_KEYFRAMES = 250  # to place it from [chosen]
KEYFRAME_LEAD = 12.0  # χ² over its mirror image; one mirrored keyframe in hundreds is one more outlier [derived]
DILUTIONS = 1.0, 5.0  # a point's σ over a range's: those that are placed first, and the most [simulated]
AGREEING = 0.6  # of a point's ranges, which must fit it; nearer a half, the outliers could be the fit [chosen]
SAME_POINT = 3.0  # σ of a range, within which a point and its mirror image are one [chosen]
DISTINCT = 5.0  # σ of a range, by which a beacon must differ for two layouts to be two [chosen]
SEED_BEACONS, SEED_KEYFRAMES = 12, 120  # in a seed; more would settle nothing that growth does not [chosen]
SEED_PROBES = 80  # keyframes along the drive, around which seeds are tried [chosen]
SEED_TRIES = 3  # of those, best first, before no seed is said to exist [chosen]
RANDOM_STARTS = 4  # of a seed, beside six in closed form [simulated]
POLISHED = 4  # of the best distinct starts [simulated]
FIRST_NOISE = 1 / 30  # usual ranges: the σ under which a rough layout is first fitted [chosen]
RELAXED = 0.05  # χ², a fall that no comparison would notice [chosen]
GROWTH = 1.3  # times as many beacons, at which the whole layout is relaxed again [derived: keeps the work linear]
LIFT = 0.4  # usual ranges: where the search for a height starts, since level with the drive is a saddle [chosen]
HEIGHT_SIGMA = 1.0  # m, of a new beacon's height about the others' [usual]
SHOWN_HEIGHT = 0.25  # m, the σ under which a drive has shown a height [chosen]

# Survey: the frame

FAR_AXIS = 0.3  # of the furthest beacon's distance; a nearer one would make a shaky x axis [chosen]
SNUG = 1.03  # times the least area of a box round the beacons, within which an axis is along the site [chosen]
MOST_STRETCH = 1.15  # of known beacons against the ranges [usual: air from -20 to 50 °C; the worst radios, 7%]
KNOWN_TOLERANCE = 8.0  # σ of a range, by which a known beacon may differ from the free layout [simulated]
KNOWN_STRAIN = 3.0  # χ² for each of its sightings, which holding it may add [derived: a misfit of 2 σ]
VOTE_KEYFRAMES = 16  # in a stretch that votes on the mirror image: enough for a turn, with little drift [chosen]
LEAST_TURN = 0.3  # rad between two legs of the drive; less drowns in a gyroscope's bias [usual]
LEAST_VOTES, MAJORITY = 3, 0.8  # stretches, and the share of them that must agree [chosen]
CLEARLY = 1.5  # times less misfit, for a stretch to vote [simulated]
IMU_WINDOW = 6.0  # s; over longer, the biases of a cheap IMU outgrow the motion [usual]
IMU_WINDOWS = 60  # at most [chosen]
IMU_KEYFRAMES = 8  # in a window, at least [chosen]
FLAT = 0.05  # of their length; beacons that spread less across it need a `side` [chosen]

# Survey: the last fit, with priors in σ of a range about the layout

COMMON_OFFSET = 5.0  # an offset of all ranges, which devices have [real]
ALIKE_BIAS = 0.25  # each beacon's own, which beacons of one make keep small [real]
LOOSE_BIAS = 1.5  # the same, as the uncertainty allows for it [simulated]
LARGE_BIAS = 50.0  # the same, where the search found them large or some are given [chosen]
SUSPECT_BIAS = 1.0  # log odds that one beacon's is large, from which the uncertainty allows for that [simulated]
FREE_SCALE = 0.1  # share: the prior σ of the scale, where known beacons measure it [chosen]
LONGEST_STRIDE = 5.0  # usual steps between keyframes; over more, the vehicle could have gone anywhere [chosen]
TOO_FAST = 5.0  # times max_speed, at which units or stamps must be wrong [chosen]
WEAK = 0.1  # usual ranges; past this σ the ranges are not linear in a beacon's error, and σ misleads [simulated]
WEAK_ROUNDS = 3  # of leaving out weak beacons; if there are still more, the fault is the drive's [chosen]
THIN = 0.15  # of a drive's length; one that is narrower is called straight, or level [chosen]
SMALL_DRIVE = 0.3  # usual ranges; a drive that spans less sees every beacon from one direction [chosen]
