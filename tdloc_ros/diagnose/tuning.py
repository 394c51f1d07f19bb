"""The numbers by which the diagnosis judges. Each comment gives the unit, the use, and in brackets the source:

- derived: it follows from statistics or physics;
- usual: what such hardware or weather usually does;
- real: measured on the real recordings of docs/benchmarks/tracking.md;
- chosen: a round number, which the random sites of docs/benchmarks/diagnosis.md put to the test.

A "score" is -2 log of a likelihood. A "range" is the median one, and a "σ" is the error expected of a sound range.
A number that serves one method alone, such as the size of a buffer, stands beside it with its reason, and is chosen.
"""

# Rounds

BEAT = 0.1  # s; a faster device is not watched more closely than this [the paper's ping rate]
LATEST = 8  # rounds in a row that end every sample, and for which a beacon is astray before an alert [chosen]
FEW_ROUNDS = 24  # fewer show no silence, no gross scatter and no path [chosen]
MANY_ROUNDS = 32  # that are needed to speak of noise [chosen: they give a σ to an eighth]
PLACE = 0.3  # ranges of travel, after which the lasting errors are new ones [real: twice their correlation length]
LEAST_PLACES = 2.4  # fewer show no geometry [chosen]
TOUR = 10.0  # places, by which most faults have shown [chosen: the way round a site is about three ranges]
PRIOR_PLACES = 4.0  # that the expected error counts for, beside the places at which it has been measured [chosen]

# A sound site

OUTLIERS = 0.05, 0.01  # shares of the echoes that read long, and short; reflections only lengthen [chosen]
RADIO_ERROR = 0.1  # m, the lasting error of ultra-wideband radios [real]
RADIO_OFFSET = 0.25  # m, σ of an uncalibrated antenna's delay; twice that is worth a warning [usual]
SOUND_OFFSET = 0.12  # m, that an acoustic device may read long or short with no warning [usual]
SURVEY_ERROR = 0.001  # ranges, σ of a table that was made with a tape measure [usual]
SCALE = 0.02  # σ of the share by which all ranges read long [usual: 12 °C of air]
LEAST_SCALE = 0.005  # that is worth a word [chosen: 3 °C of air]
WIND = 5.0  # m/s, σ [usual]
LEAST_LAG = 0.04  # s; stamps are seldom better than this [usual]
LEAST_LASTING = 0.4  # share of the errors' variance, since an explanation may have soaked some of it up [chosen]
LEAST_WEIGHT = 0.15  # of a round in the same place as the last, for its white noise [chosen]

# Orders of size, as for the prior σ of a fault's unknowns. A wrong prior costs only its logarithm in score.

SLIGHT, MODERATE, LARGE = 0.01, 0.05, 0.2  # ranges [chosen]

# Evidence

COMMON, UNUSUAL, RARE = 2.0, 6.0, 10.0  # score against a fault: about one site in 3, in 20 and in 150 has it [chosen]
DECISIVE = 8.0  # score by which one explanation beats another [chosen: odds of 55 to 1]
SURE = 25.0  # score for the best of many tries, such as the time of a change [chosen: 5 σ]
OVERWHELMING = 60.0  # score by which another reading of the numbers wins even if it misses nearly as much [chosen]
ANYTHING = 3.0  # score of a range that could be anything [chosen: spread evenly over 4.5 ranges]
ALIKE = 1.25  # ratio under which two levels of noise are the same [chosen: twice the error of MANY_ROUNDS' σ]
BETTER = 1.8  # times smaller a miss, that a fault with no unknowns or one of a motion sensor must leave [chosen]
MOSTLY = 0.8  # share of the ranges that are inliers, in a fit that accounts for the site [chosen]

# Sizes of a fault

PLAIN = 3.0  # σ, from which it is named [chosen: one sound range in 370 errs by more]
WORTH_A_LOOK = PLAIN / 2  # σ of misfit [derived: among four beacons in 2-D, the position takes up half of a fault]
ASTRAY = 4.0  # times the stated noise, of a residual in the tracker [chosen: one sound echo in 16,000 passes it]
ERRATIC = 2 * PLAIN  # σ of scatter that is worth a warning, since a sound beacon strays half as far at times [chosen]
GROSS = 4 * PLAIN  # σ; the tracker learns less than this, and any error that lengthens [chosen]
LEAST_RISE = 0.08  # ranges of height; less changes all ranges nearly alike, as a drifting clock does [chosen]
LOST = 0.5  # ranges of doubt, with which an estimate is of no use [chosen]
