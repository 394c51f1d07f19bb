"""Every tuned number of the tracker and the smoother, with its unit and its source.

A source is one of:

    derived    it follows from statistics or physics, as the comment says
    sheet      it is typical of the data sheets of cheap parts
    simulated  it was fitted to simulated drives
    recorded   it was fitted to real recordings; docs/benchmarks/tracking.md says which, and how it does on others
    chosen     it is a judgement, and results change little with it

T is the vehicle's time unit, max_speed / max_acceleration. σ₀ is the stated σ of a range.
"""

import math
from typing import NamedTuple

# ---- Free motion


class Manoeuvre(NamedTuple):
    """One Singer model, in units that let one bank serve a toy car and a ship."""

    level: int  # from calm to violent
    jerk: float  # max_acceleration² / T, its spectral density
    memory: float  # T, how long an acceleration lasts
    turning: float  # rad² / T³, the spectral density of angular acceleration
    dwell: float  # T, how long the model tends to hold


MANOEUVRES = (  # simulated, and the jittery one recorded
    Manoeuvre(level=0, jerk=1e-4, memory=100, turning=1e-3, dwell=40),  # standing or cruising
    Manoeuvre(level=1, jerk=0.01, memory=100, turning=0.03, dwell=20),  # gentle
    Manoeuvre(level=2, jerk=0.2, memory=100, turning=0.3, dwell=20),  # brisk
    Manoeuvre(level=2, jerk=0.3, memory=0.2, turning=0.3, dwell=40),  # jittery
    Manoeuvre(level=3, jerk=5.0, memory=0.4, turning=3.0, dwell=2),  # violent
)
NEXT_LEVEL = 0.3  # the odds of a change by one more level; chosen
TAKING_UP_RATE = 0.2  # per s, from free motion to a sensor's models; chosen
GIVING_UP_RATE = 0.02  # per s, the other way: a slip in a minute; chosen
WATCHING_MANOEUVRES = 1, 4  # the rows of those that go on while the wheels' models hold the weight; chosen
THINNING_SHARES = 0.97, 0.7  # that weight: for the others to go, and below which they come back; chosen
SPAN = 0.05  # s, within which a stream of lone echoes makes one step; chosen, as T / 20 of a drone
GAP_MEMORY = 0.25  # s, over which the gaps in such a stream are averaged; chosen

# ---- The errors of a range


class Medium(NamedTuple):
    """First guesses at the errors' σ, in σ₀."""

    offset: float
    constant: float
    lasting: float


RADIO = Medium(offset=1.5, constant=0.6, lasting=0.4)  # recorded; the offset, an antenna's delay, is their RMS
SOUND = Medium(offset=2.0, constant=0.4, lasting=0.4)  # simulated; the offset is 0.1 ms of electronics
RADIO_SCALE = 0.025  # the most that a radio's ranges grow by as the signal weakens, as a σ; recorded
LASTING_LENGTH = 0.6  # m of travel, over which a lasting error decays to 1/e; recorded, on ultra-wideband radios
LASTING_ANGLE = 0.17  # rad: far from a beacon it lasts until the line of sight has turned by this; recorded
LASTING_TIME = 100.0  # s, likewise at rest; chosen
BLOCKED_GAIN = 25.0  # on the excess variance of a lasting error that reads long, as a blocked path's does; recorded
CONSTANT_LENGTH = 1.5  # site widths of travel, over which a beacon's bias changes, as a misplaced one's; chosen
SMALLEST_SITE = 10.0  # m, for that; chosen
DRIFT_TIME = 72_000.0  # s, the correlation time of scale, offsets and biases, which follow the day's warmth; chosen
AFAR = 4.0  # site widths from its centre, beyond which scale and offset are not learnt; derived: under 1% shows
MOST_LINKS = 32  # that have states; derived from the cost of a step, which grows with their cube
SILENT_ROUNDS = 2  # over all the transducers, after which one that took no part has failed; chosen
RETIRING_ROUNDS = 10  # over all the links, after which one that stayed silent gives up its states; chosen
UNMODELLED_REPEATS = 10.0  # pings over which a link that has no states is taken to repeat its error; chosen
ANTENNA_PATTERN = 0.03  # m, the σ of each part of an antenna's second harmonic: 0.1 ns; recorded
MOST_ANTENNAS = 4  # whose patterns have states; chosen
UNKNOWN_CLOCK = 100.0  # σ₀, which stands for an unknown transmit time; chosen
WIND = 3.0  # m/s, the σ of each part of a wind, where there is one: a gentle breeze; chosen
FASTEST_IN_AIR = 500.0  # m/s, of sound; derived: air at 350 °C
CLOCK_DRIFT = 0.01  # m/s, the σ of a drift, where there is one: 30 ppm in air; sheet
DOUBT_ODDS = 0.3  # that a signal is one-way though not declared so, or that wind or drift is there; chosen
DRIFT_TRIAL = 60.0  # s, after which a drift that has not shown is looked for afresh; chosen
DOUBT_SETTLED = 0.2  # of its prior σ, within which a wind or a missing leg counts as absent for good; chosen

# ---- Learning their sizes

NOISE_BOUNDS = 0.1, 5.0  # σ₀; chosen
NOISE_MEMORY = 300.0  # degrees of freedom; derived: they give a σ to 4%
STATED_EVIDENCE = 5.0  # degrees of freedom that σ₀ counts for; chosen
NOISIER = 1.5  # times the stated variance, beyond which a young track is still learning the noise; chosen
NOISE_TRUSTED = 3.0  # s without an echo, after which a new start may find more noise than was learnt; chosen
SIZE_PERIODS = 40, 120  # echoes between two updates, the second on clean ranges; chosen
LEAST_SIZE_PERIOD = 4  # steps, likewise, where each has many echoes; chosen
SIZE_STEPS = 0.15, 2.5  # the least share, and the largest factor, by which one update changes a variance; chosen
GUESS_EVIDENCE = 2.0  # independent samples that a first guess counts for; chosen
CONSTANT_PER_LASTING = 1.5  # the first guess at the beacons' biases, once the lasting errors have shown; recorded
SIZE_MEMORY = 60.0  # independent samples; derived: they give a σ to 9%
LARGEST_BIAS = 2.0  # σ₀: with larger biases, a wrong track could explain itself; simulated
LARGEST_TIMED_BIAS = 0.7  # σ₀, the same for time differences, which pin a position less; recorded
LARGEST_UNCHECKED = 5.0  # σ₀, the same with one beacon to spare, where only the covariance is at stake; chosen
SIZE_CLIP = 2.0  # σ, beyond which one bias counts no more toward their size; chosen
CLEAN = 0.3  # of the noise: lasting errors below this hardly change an estimate; derived, as 4% of its σ
SHARED_MEMORY = 10.0  # pings, over which the size of an error that a whole ping shares is averaged; chosen
ROUGHNESS_MEMORY = 15.0, 60.0  # echoes of one link that its own roughness rests on, at first and at most; recorded
ROUGHNESS_CLIP = 6.0  # squared σ: one wild echo is no verdict on its link; chosen
ROUGHNESS_PULL = 0.1  # toward the other links, so that chance alone does not spread them; chosen
UNREST_GAIN = 0.5  # the weight of a link's last echo in its unrest; recorded
UNREST_BOUNDS = 5**0.5, 10.0  # the residuals that count toward it: from so many σ of the noise to so many σ₀; chosen
UNREST_GROWTH = 10.0  # the most that a gross difference counts for, over the unrest so far; chosen
SHORT_UNREST = 0.2  # the share of a short residual that counts; recorded
UNREST_DRIFT = 0.5  # per s: the share of it by which the link's lasting error may change; recorded
TRANSPORT_DAMPING = 0.003  # for each link, on a direction that the ranges hardly see; chosen
LARGEST_TRANSPORT = 0.3  # share by which one update may stretch the position's error; chosen

# ---- Wrong echoes

GATE = 3.7**2  # squared σ; derived: one sound measurement in 5000 is further off
LATE_TAIL = 1.0, 0.5  # an echo that is over so many σ late gains that share of their square as variance; recorded
WORST = 0.7  # of the largest NIS, above which measurements are dropped together; chosen
WRONG_WIDTH = 30.0  # σ₀, of the Cauchy law that wrong echoes follow; chosen
EARLY = 0.1  # early echoes for each late one; chosen
LATE_SHARES = 0.01, 0.1, 0.5  # of echoes that are late: at least, at first and at most; chosen
LATE_MEMORY = 60.0  # echoes; chosen
BEACON_FAILURE, BEACON_RECOVERY = 0.003, 0.03  # chances, from one of its echoes to the next; simulated
FIT_ODDS = 10.0  # how much likelier an echo is to fit if its beacon is sound; simulated
SUSPECTED = 0.25  # the chance of a fault from which a beacon is blamed; derived: two misfits in a row give more
BARRED = 0.8  # the chance of a fault at which a beacon is only watched; chosen
CLEARED = 2.5  # σ₀, how little a watched beacon must read long for its echo to speak for it; chosen
EXCESS_MEMORY = 10  # echoes, over which a blocked beacon's excess is averaged; chosen
BAD_PING = math.log(0.01)  # log odds that a whole ping is wrong; chosen
PRIOR_DIVERGENCE = math.log(3e-4)  # log odds that a track diverges from one ping to the next; simulated
SUSPECT = PRIOR_DIVERGENCE + 4.0  # derived: as after one wrong ping
DOUBTFUL, DIVERGED = -2.5, 12.0  # derived: as after two in a row, and five

# ---- Hypotheses and checks

MOST_HYPOTHESES = 6  # besides mirror images; chosen
PRUNED = math.log(1e-3)  # of the likeliest one's weight; chosen
PRUNED_ELSEWHERE = math.log(1e-8)  # likewise for one that is elsewhere, since evidence on that comes slowly; chosen
MOST_EVIDENCE = 7.0  # log odds that one whole ping adds between two, since it may be wrong itself; derived: 1 in 1000
APART = 5.0  # σ between two positions that disagree; chosen
HARMLESS = 1.5, 0.1  # σ and degrees of freedom: a lone echo so near, with so much say, needs no rival; chosen
CONFIRMING_PINGS = 3  # that a tentative track must see before it leads; derived from BAD_PING
CHECK_PERIODS = 3, 10, 30  # pings between fixes: after rejections, with few echoes, with plenty; chosen
SOUND_USE = 0.9  # of a step's echoes: if more are used, the rest count as no rejections there; chosen
CHECK_SPACING = 0.09  # s: a shorter step counts for less than a ping there, as its fix would say the same; chosen
YOUNG_ECHOES = 100  # before which a track does not know the ranges' noise, nor their other errors; chosen
PROVEN_ECHOES = 1000  # after which what a track has learnt about the ranges is not in question; chosen
TENTATIVE_ODDS = -12.0, 3.0  # log odds: the least of a fresh track, and the most that its own fix adds; simulated
UNLABELLED_ODDS = 8.0  # log odds against a start from echoes with no ids, before any evidence; simulated
PROBATION = 5  # pings in which such a leader is checked each time; derived: one search finds the truth 9 times in 10
FALSE_SHARE = 0.25  # of echoes with no id, taken alike by every hypothesis so that their weights compare; chosen
DETECTION = 0.8  # the chance that a beacon in reach gives an echo with no id; chosen
START_SPREAD = 0.2  # of the distance to the beacons, the σ of a start before its echoes; chosen
LONE_ECHOES = 8  # in a row from too few beacons, after which they no longer pin the position; chosen
FLAT = 0.15  # the beacons' thickness over their extent, below which an image may fit better; simulated
STRADDLING = 4.0  # σ from a track to its own image, within which it may be on either side; chosen
LOST = 0.1  # of the site's width or the distance to it, the σ at which a track is lost by default; chosen
HINT_GATE = 4.0  # σ from a track, beyond which a hint is refused; chosen
HINT_CHOICE = 3.0  # squared σ by which one image must be nearer to a hint; chosen
STEADIEST_HINT = 0.1  # m and rad: nobody points better, whatever the message says; chosen

# ---- Heading

ALIGNED, UNALIGNED = 0.3, 0.5  # rad, the σ at which it is taken and given up; derived: sin x is x to 1.5% and 4%
HEADING_STRETCH = 0.3  # share by which its length may differ from 1, before a wrong speed is the likelier; chosen
FIRST_TURN_RATE = 1.0  # rad/s, the σ of an unknown one; chosen
UNSEEN_TURN = 0.1  # rad²/s, while it is unknown and nothing measures its rate; chosen
UNGUIDED_TURN = 0.5  # rad²/m, when no sensor that can be believed follows it; derived: a turning radius of 1.4 m

# ---- Any other sensor

NOISE_READINGS = 40  # that its noise is measured from; derived: they give a σ to 20%
FAULTY_SHARE, SOUND_SHARE = 0.5, 0.1  # of the time in contradiction: to be set aside, and to be cleared; chosen
HEAVIEST_VERDICT = 0.2  # the largest share of that record which one step has; chosen
SET_ASIDE = 20.0  # s; chosen

# ---- Wheels

WHEEL_HOLD = 1.0  # s, the longest period of readings that are used; recorded
WHEEL_PATIENCE = 10.0  # T of driving; chosen
WHEEL_DWELL = 10.0  # s, of each of their models; chosen
WHEEL_PATH_NOISES = 0.003, 0.03  # m after a metre, and rad after a radian: a hard floor, and gravel; chosen
WHEEL_MANOEUVRES = 1, 3  # the rows of MANOEUVRES that those two models are otherwise like; chosen
FIRST_WHEEL_NOISE = 0.03  # m/s and rad/s, until there are readings enough to measure it; chosen
WHEEL_SLOPE_SPAN = 0.125  # s, over which their acceleration is measured, and at most carried on; chosen
WHEEL_SCALE = 0.05  # the σ of their scale's error, as from a tyre's pressure; sheet
WHEEL_SCALE_DRIFT = 0.001  # after a metre; chosen
YAW_RATE_DRIFT_TIME = 3600.0  # s, in which its bias and scale wander by their own size; chosen
SLIPPING = 0.1  # the chance of grip below which they no longer guide the heading; chosen
SLIPPING_TURN = 0.05  # rad after a radian or a metre, in the models that ignore them; simulated
TURN_ACCELERATION = 1.0  # rad/s², typical; chosen
STILL = 4.0  # σ, within which a reading may be noise; chosen
CREEP = 0.15  # m/s and rad/s: a faster reading is motion, however rough the readings are; chosen
FINEST_SPEED = 1e-3  # of max_speed, the least noise of a reading; chosen

# ---- An IMU

IMU_HOLD = 0.2  # s, the longest gap in its readings; chosen
IMU_STRIDE = 0.25  # s, the longest step over which the Jacobians hold; derived, for turns of 1 rad/s
IMU_PATIENCE = 10.0  # s; chosen
IMU_DWELL = 200.0  # s, of each of its models; chosen
IMU_FORCE_NOISES = 0.003, 0.025, 0.15  # m/s²/√Hz, added to what the readings show; the least sheet, the most recorded
RATE_PER_FORCE_NOISE = 0.05  # rad/s for each m/s² of that; sheet
ACCELEROMETER_BIAS = 0.15  # m/s²; sheet
GYRO_BIAS = 0.02  # rad/s; sheet
GYRO_JUMP = 0.05  # rad/s, the σ of a bias that has jumped; chosen
GYRO_SCALE_NOISE = 0.003  # √s, the share of a rate that counts as noise; sheet
IMU_BIAS_DRIFT_TIME = 36_000.0  # s, in which the biases wander by their own size; sheet
FIRST_TILT = 0.15  # rad; derived: levelling under 1.5 m/s²
PARKED_SHAKE = 1e-3  # rad/s/√Hz, of a vehicle that stands; chosen
ACCELERATION_MEMORY = 2.0  # T, over which an acceleration averages out; derived: from full ahead to full astern
USUAL_RATES = 1.0, 1.0, 3.0  # rad/s of roll, pitch and yaw, beyond which degrees are the likelier unit; chosen
TRIAL_YAWS = 8  # tried side by side; derived: each then starts within 0.4 rad
SHORTEST_TRIAL = 3.0  # s: until the acceleration has changed, a wrong tilt passes for a wrong yaw; simulated
TRIAL_MEMORY = 30.0  # s, over which the odds between them fade; simulated
ALIGNMENT_WINDOWS = 3.0, 6.0, 12.0  # s: brisk motion shows the yaw soon, and gentle motion later; chosen
ALIGNMENT_INTERVAL = 2.0  # s between two; chosen
ALIGNMENT_SPACING = 0.19  # s between the points of the track; chosen
ALIGNMENT_RATE = 50.0  # Hz, to which faster readings are averaged there; derived: ten to each point of the track
ALIGNMENT_MISFIT = 0.1  # of the motion's power, beyond which no yaw fits; derived from ALIGNED
WRONG_HEADING = 3.0  # σ between the state's heading and an alignment; chosen
IMU_DRIFT = 0.001  # m/s²: times a window's length squared, what a sound IMU leaves beside a cubic; simulated

# ---- Height sensors

HEIGHT_HOLD = 2.0  # s, the longest gap in the readings; chosen
HEIGHT_STRIDE = 0.25  # s; chosen
HEIGHT_PATIENCE = 3.0  # s; chosen
MOST_HEIGHTS = 4  # readings that one step uses; chosen
UNMEASURED_NOISE = 5.0  # times the least, until there are readings enough to measure it; chosen
UNKNOWN_HEIGHT = 10.0  # m, the σ of a zero or a floor that is known from one reading; chosen
RANGEFINDER_NOISE = 0.01  # m; sheet
FLOOR_SIGMA, FLOOR_LENGTH = 0.02, 3.0  # m: how uneven a floor is, and over what travel; chosen
FLOOR_JUMP = 4.0  # σ; chosen
GROUNDED = 2.5  # σ, within which a height is taken for the floor's; chosen
FLOOR_TRIAL = 1.5  # s for which the echoes alone give z, before a floor is taken for the ground; simulated
LOW_TABLE = 0.4  # m: that trial ends once z is sure enough to tell such a one from the ground; chosen
LOWEST_FURNITURE = 0.05  # m; chosen
FURNITURE_ROUGHNESS = 0.05  # m after a metre; chosen
FLOOR_RISE_TIME = 1.0  # s, in which a floor that seems to lie below zero is brought up; chosen
BAROMETER_NOISE = 0.05  # m; sheet
BAROMETER_WANDER = 0.07  # m after a second, as from draughts and its own wash; recorded, against a drone's true z
BAROMETER_DRIFT = 0.01  # m/s, as while the chip warms up; sheet
BAROMETER_DRIFT_TIME = 300.0  # s, in which that rate changes by its own size; chosen
RETURN_GATE = 1.0  # squared σ, within which a barometer that has jumped is back; chosen
DEPTH_NOISE = 0.01  # m; sheet
DEPTH_BIAS, DEPTH_BIAS_TIME = 0.03, 600.0  # m and s: 3 hPa of weather, and the swell; chosen

# ---- Smoothing

SMOOTHING_PASSES = 3  # chosen
WINDOW_STEPS = 20_000  # smoothed together; chosen, as 200 MB, and five times what the slowest recorded scale needed
HINDSIGHT_STEPS = 1000  # of those, that the next window smooths again; chosen, as ten times FAILING at a step a SPAN
LONGEST_WINDOW = 60_000  # steps, while the vehicle is lost or has a twin; chosen
RETUNING_WINDOW = 0.7  # T, the σ of the Gaussian over which a step's process noise is averaged; simulated
RETUNING_STEP = 5.0  # the largest factor by which one pass changes a variance; chosen
CLOCK_SCALE = 0.005  # the σ that a radio's scale keeps, unless the whole drive shows a larger one; recorded
SHOWN_SCALE = 4.0  # standard errors, by which it must; chosen
PACE_EVIDENCE = 5.0  # starts that the top speed in the settings counts for; chosen
VOTED_DOWN = 0.3  # the share of the weight below which the filter does not believe a sensor; chosen
GRIP_GATE = 2.0**2  # squared σ, for the speed of wheels near a slip; chosen, as a sound reading left out costs little
FAILING = 5.0  # s before a sensor's fault shows, in which it was already going wrong; chosen
