"""The constants of `auto`'s own rules, each with its meaning and the data that it was set on.

The tag that ends each entry says where its value came from. docs/accuracy.md describes the data,
and gives the commands that score `auto` on them. That page and the commit messages say which data
each stage of `auto` was tuned on, but seldom which values were varied. So a tag of data means that
the value comes from that stage, and not that it is an optimum. A value that is tagged as effort, a
convention or a judgement has been the same since it was first written, and no trial of another is
on record. `auto` was scored with it in place, and that is all the support that it has.

    [M3]         M1, a seeded third of the M3 competition, and simulated series of 128 points.
    [business]   The development half of the eleven tasks of `benchmarks.real.wide`. The invented
                 series of tests/choosing/test_cases.py come from the same stage.
    [Heavisine]  Donoho and Johnstone's test signal, as in `benchmarks.real.simulated`.
    [page views] The daily log views of Wikipedia's page on Peyton Manning.
    [placebos]   The five simulated cases of `benchmarks.real.placebos`.
    [panels]     Three origins of the orange juice and the Australian retail panels.
    [controls]   The cigarette and the Australian retail panels, as in `benchmarks.real.drift`.
    [floors]     It was written with the invented series of tests/choosing/test_floors.py.
    [fine noise] It was written with the invented series of tests/noise/test_fine_noise.py.
    [effort]     It is a grid, a cap or a count of iterations, which trades time for accuracy.
    [convention] It is a customary value in statistics, or comes from the calendar.
    [judgement]  It was written with its rule, and no data for it are on record.
    [derived]    It follows from the reason given, and from no data.
    [numerical]  It guards against rounding or a division by zero, and comes from no data.

The entries use these words:

- The *quick fit* is the local level model with a drift and a regression in `screen.py`, and its
  *errors* are its one-step-ahead prediction errors.
- *Evidence* is a log marginal likelihood under the quick fit. The evidence *for* a part of a model
  is the log Bayes factor of the fit with that part against the fit without it.
- The *permanence* is the share of an error that stays in the level: 1 in a random walk, and 0 in
  white noise. The *discount* is 1 less that share.
- A *typical change* is the root mean square of y's first differences, net of seasons and
  predictors. The scales of priors are in this unit, unless an entry says otherwise.
- A *point* is one time of the series, and T is the number of points.
- A shrinkage prior has a global scale `tau`, in typical changes over sqrt(T); a soft `bound` on a
  shock's sd; and a `background`, the scale of the half-normal prior on the sd of a normal
  innovation that is there at every time. A *shock* is the rest of an innovation, mostly near zero.
- To *read* a series is to run the quick fits on it. A *panel* is a model of several series.
- A season's shape is made of *harmonics* (sine waves), or of lines between *knots*.

`auto` also follows rules that every model follows, whoever built it. Their constants stand beside
those rules, with the same tags:

    models/typical_change.py  the typical change, what counts as a spike, and when a series is calm
    models/panel/pilot.py     a panel's scales, and its number of factors
    models/panel/building.py  the most factors that a panel is given
    terms/regression.py       when a predictor is far from zero, and is centred
    terms/season.py           which seasons are short

An option that `auto` leaves out of its printed model has the default that docs/reference.md shows.
"""

import numpy as np

# The quick fit (screen.py)

LONGEST = 20_000
"""Only this many of a series' last points are read. [effort]"""
DEGREES_OF_FREEDOM = 4.0
"""The errors have Student's t distribution with this many degrees of freedom. [convention]"""
DISCOUNTS = (0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
"""The discount is chosen from this grid. [effort]"""
FIT_ITERATIONS = 8
"""A fit updates its coefficients and their prior variances this many times. [effort]"""
TRIAL_ITERATIONS = 2
"""A fit that only compares discounts stops after this many iterations. [effort]"""
WEIGHT_ITERATIONS = 4
"""Each iteration updates the errors' scale and their t weights this many times. [effort]"""
FIRST_VARIANCE_DIVISOR = 10
"""The errors' variance starts at the response's mean square over this number. [judgement]"""
VARIANCE_FACTOR_RANGE = (1e-2, 1e2)
"""One iteration multiplies a group's prior variance by a factor in this range. [judgement]"""
WINSOR_LIMIT = 4.0
"""Score tests clip the errors at this many times their scale. [judgement]"""
LEAST_ERROR_SCALE = 1e-8
"""The errors' scale is at least this share of the response's root mean square. [numerical]"""
LEAST_EFFECTIVE_PARAMETERS = 1e-9
"""A coefficient counts as at least this many effective parameters. [numerical]"""
LEAST_RESIDUAL_FREEDOM = 0.5
"""A fit counts as leaving at least this many residual degrees of freedom. [numerical]"""
JITTER = 1e-12
"""This share of its diagonal is added to a Gram matrix before it is inverted. [numerical]"""

# The transform (scales.py)

FITTED_POWERS = np.arange(5) / 4
"""The evidence is computed at these Box-Cox powers. [effort]"""
CANDIDATE_POWERS = np.arange(21) / 20
"""The power is the posterior median on this finer grid. [effort]"""
PRIOR_UNTRANSFORMED = 0.6
"""This is the prior probability of no transform, for a series that has not grown. [business]"""
GROWTH_SEGMENTS = 3
"""Growth is the last median over the first, when y is cut into this many parts. [judgement]"""
GROWTH_EXPONENT = 3
"""The prior probability of no transform is divided by the growth to this power. [business]"""
LEAST_PRIOR_UNTRANSFORMED = 1e-3
"""This is added to the prior of no transform, so that no growth rules it out. [judgement]"""
PRIOR_LOG = 0.15
"""Given a transform, the log has this prior probability. Other powers share the rest. [business]"""
PRIOR_LOG_WITH_EFFECTS = 0.95
"""Given a transform, the log has this prior where effects are to be estimated. [judgement]"""
TOO_SMALL_FOR_POWERS = 1e-8
"""A series below this gets the log or no transform, as y^p - 1 would round it away. [numerical]"""
CONTAMINATION = 0.005
"""This share of the values comes from a Cauchy that all candidate scales share. [judgement]"""
RESOLUTION_PER_UNEVENNESS = 100
"""y's rounding unit is at most this times the median change in its values' spacing.

It was brought in for a steep line, whose slope would pass for its rounding. [judgement]"""
LEAST_RESOLUTION = 1e-9
"""y's rounding unit is at least this share of its range. [numerical]"""

# A floor at zero (scales.py)

FLOOR_BAYES_FACTOR = 20.0
"""A floor within reach needs this Bayes factor, Kass and Raftery's (1995) "strong". [derived]"""
FLOOR_REACH_EXPONENT = 2
"""A floor's required log Bayes factor goes as (largest fall / level) to this power. [floors]"""
PRESENT_LEVEL_POINTS = 3
"""The level that a fall is compared with is the median of this many last values. [floors]"""

# Counts and zeros (scales.py, zeros.py)

SMALL_COUNT = 25
"""Whole numbers may be counts only if the median of the positive ones is below this. [business]"""
COUNT_LOG_ODDS = 4.0
"""These are the prior log odds that small whole numbers are counts. [business]"""
DISPERSION_GRID = np.geomspace(0.1, 300, 9)
"""The evidence for counts is averaged over these sizes of the negative binomial. [effort]"""
LEAST_MEAN_SHARE = 0.1
"""A count's predicted mean is at least this share of the mean of all counts. [judgement]"""
LEAST_MEAN = 1e-3
"""This is added to a count's least predicted mean, in case all counts are zero. [numerical]"""
CLOSED_YEARS = 2
"""A date may count as closed once y has been zero on it in this many years. [judgement]"""

# Which seasons there are (seasons.py)

LIKELY_SEASON_EVIDENCE = 0.2
"""A daily season needs this evidence, as does a week or a year of up to 24 points. [business]"""
REPEATED_SEASON_EVIDENCE = 2.0
"""A longer week or year needs this evidence, once y covers FEWEST_CYCLES of it. [business]"""
POSSIBLE_SEASON_EVIDENCE = 4.0
"""With fewer cycles it needs this, as does a month or the first familiar period kept. [business]"""
UNLIKELY_SEASON_EVIDENCE = 8.0
"""Any other season needs this, and log(T) / 2 more if the periodogram found it. [business]"""
LEAST_SQUARES_EXTRA_EVIDENCE = 2.0
"""A season of the calendar needs this much more evidence in a least squares fit. [business]"""
FEWEST_CYCLES = 2
"""y must cover this many cycles of a period that is a number, as `Season` asks. [derived]"""
SPARE_POINTS = 2
"""y must cover one cycle of a season of the calendar, and this many points more. [judgement]"""
FEWEST_MONTHS = 3
"""y must cover this many months for a pattern within the month. [judgement]"""
PAY_PERIOD = 14
"""Daily data that cover those months are also tried for pay every this many days. [convention]"""
SLOW_HARMONICS = 2
"""This many of a season's lowest harmonics have a prior variance of their own. [judgement]"""
YEAR_BLOCKS = 12
"""A year of many points is also tested on the means of this many blocks a year. [convention]"""
BLOCK_HARMONICS = (1, 2, 3)
"""The test on the means of blocks fits these harmonics of the year. [judgement]"""

# Seasons of a series without dates (seasons.py)

FAMILIAR_PERIODS = (4, 7, 12, 24)
"""Without dates, a year of quarters or months, a week and a day are always tried. [convention]"""
MOST_UNDATED_SEASONS = 2
"""A series without dates gets at most this many seasons. [effort]"""
DIVISOR_MARGIN_SHARE = 0.7
"""A divisor of the best period wins with this share of the best's excess evidence. [judgement]"""
PERIODOGRAM_FEWEST_DIFFERENCES = 16
"""The periodogram is searched only if y has this many first differences. [judgement]"""
PERIODOGRAM_FEWEST_CYCLES = 4
"""y must cover this many cycles of a period that the periodogram suggests. [judgement]"""
PERIODOGRAM_PADDING = 8
"""The differences are padded with zeros to this many times their length. [effort]"""
PERIODOGRAM_THINNING = 4
"""Padding makes neighbouring ordinates alike, so one in this many is used. [effort]"""
PERIODOGRAM_WINDOW = 41
"""The periodogram's baseline is a running median of this many thinned ordinates. [judgement]"""
PERIODOGRAM_LEAST_BASELINE = 1e-6
"""This share of the highest ordinate is added to the baseline. [numerical]"""
PERIODOGRAM_TOP_ORDINATES = 24
"""Frequencies come from this many ordinates that stand highest above the baseline. [effort]"""
PERIODOGRAM_HARMONICS = (1, 2, 3)
"""A frequency from the periodogram is tried as each of these harmonics. [judgement]"""

# Peaks of the year, such as the days before Christmas (seasons.py)

PEAK_Z = 4.2
"""A run of days is a peak if it stands out by this many standard errors. [business]"""
LONGEST_PEAK = 16
"""A peak lasts at most this many days. [judgement]"""
MOST_PEAKS = 12
"""A year has at most this many peaks. [effort]"""
PEAKS_LONGEST_YEAR = 400
"""Peaks are sought only if a year has fewer points than this: daily data or coarser. [derived]"""
PEAK_LEAST_INFORMATION = 1e-3
"""This is added to the Fisher information of a peak. [numerical]"""

# The priors of seasons (seasons.py)

DAY_WANDER = 0.3
"""This scales the prior on the sd with which a daily pattern changes. [business]"""
DAY_MEMORY = 8
"""A departure from the usual daily pattern fades by 1 / e in this many days. [business]"""
MOST_KNOTS = 168
"""A period of at most this many points, a week of hours, gets a knot at each. [convention]"""

# Predictors (reading.py, predictors.py)

MOST_SCREENED = 100
"""The quick fit takes at most this many predictors. [effort]"""
POINTS_PER_PREDICTOR = 4
"""The quick fit takes at most one predictor for this many observations. [judgement]"""
SIGNAL_TO_NOISE_GRID = np.geomspace(1, 300, 6)
"""An effect's prior variance is one of these multiples of its sampling variance. [judgement]"""
CURVED_EFFECT_EVIDENCE = 6.0
"""A predictor needs this evidence to act along a curve. [business]"""
CURVE_KNOTS = 7
"""The curve that is tested is piecewise linear, with this many knots. [effort]"""
VALUES_PER_KNOT = 2
"""A curve is tested only if its predictor has over this many values a knot. [judgement]"""
LEAST_EIGENVALUE = 1e-12
"""An eigenvalue of the curve's Fisher information counts as at least this. [numerical]"""
CHANGING_EFFECT_EVIDENCE = 1.0
"""A coefficient needs only this evidence to change, as a false change is shrunk away. [business]"""
CHANGE_TIMES = 200
"""A change is tested at this many evenly spaced times. [effort]"""
CHANGE_LEAST_INFORMATION = 1e-6
"""This is added to the Fisher information of a change. [numerical]"""

# Outliers and a changing variance (errors.py, model.py)

OUTLIER_WIDENING = 4
"""`Outliers` widens the noise's sd by the powers of this number. [derived]"""
MOST_WIDENINGS = 10
"""This is the highest power that `Outliers` has. [derived]"""
SPARE_WIDENINGS = 1
"""A forecast allows this many powers more than the largest error so far needs. [judgement]"""
VOLATILITY_EVIDENCE = 6.0
"""A changing variance needs this evidence, and more for each point. [business]"""
VOLATILITY_EVIDENCE_PER_POINT = 0.08
"""A changing variance doubles a fit's time, so it needs this much more a point. [business]"""
VOLATILITY_SEGMENTS = 16
"""The stretch that has its own variance is any run of this many equal parts of y. [effort]"""
VOLATILITY_WINSOR_QUANTILE = 0.95
"""The test of a changing variance clips the errors' sizes at this quantile. [convention]"""
VOLATILITY_OFFSET = 0.1
"""The test of a changing variance adds this many scales to each absolute error. [judgement]"""
VOLATILITY_GLOBAL_SCALE = 1.0
"""The horseshoe on the log variance's innovations has a global scale of this over T. [business]"""
VOLATILITY_BOUND = 2.0
"""The horseshoe on the log variance's innovations has this bound, which has no unit. [business]"""

# Autocorrelated errors (model.py)

AR_LENGTHS = (40, 60)
"""AR(1) errors are phased in as the number of observed changes spans this range. [business]"""
AR_SD_SCALE = 0.7
"""Full AR(1) errors have this `sd_scale`, which is `Autocorrelation`'s default. [judgement]"""
AR_LIMITS = (0.0, 0.98)
"""The correlation of AR(1) errors, and of a panel's shared ones, has these limits. [M3]"""
AR_SHAPES = (1.0, 0.6)
"""In one series that correlation has a Beta prior of these shapes, favouring persistence. [M3]"""

# A smooth curve, which persistent errors could pass for (errors.py, model.py)

SMOOTH_LAGS = (1, 3, 9, 27)
"""The variogram is tested for convexity from each of these lags. [Heavisine]"""
SMOOTH_POINTS_PER_LAG = 100
"""A lag over 1 is used only if T is at least this multiple of it. [Heavisine]"""
SMOOTH_LAG_RATIO = 3
"""A test of convexity takes three lags, each this many times the one before. [Heavisine]"""
SMOOTH_STEEPENING = 1.5
"""The variogram's second slope must be this many times its first. [Heavisine]"""
SMOOTH_SLOPE_MARGIN = 0.05
"""The first slope is raised by this share of the variogram at the first lag. [Heavisine]"""
SMOOTH_AR_LIMITS = (0.0, 0.9)
"""Beside a smooth curve, the errors' correlation lies between these limits. [Heavisine]"""

# Bursts: leaps that die away (errors.py, model.py)

LEAP_SDS = 3
"""A leap is a first difference of over this many robust sds. [page views]"""
LEAP_DEPARTURE = 0.5
"""A leap takes y at least this share of LEAP_SDS further from its recent level. [page views]"""
BURST_DURATION = 10
"""The recent level spans this many points, and a burst is over after as many. [page views]"""
FEWEST_LEAPS = 15
"""A series with bursts has at least this many leaps. [page views]"""
MOST_POINTS_PER_LEAP = 100
"""A series with bursts has at least one leap in this many points. [page views]"""
BURST_NEXT_SHARES = (0.3, 0.8)
"""One point after a leap, the median share of it that is left lies between these. [page views]"""
BURST_LAST_SHARE = 0.3
"""After BURST_DURATION, the median share of a leap that is left is below this. [page views]"""
BURST_SHOCK_SIZE = 0.1
"""In a series with bursts, the errors' shocks have this global scale. [page views]"""
BURST_AR_LIMITS = (0.0, 0.9)
"""In a series with bursts, the errors' correlation has these limits. [page views]"""
BURST_SEASON_WANDER = 0.1
"""Beside bursts a season has no shocks, and changes with an sd on this scale. [page views]"""

# A series with a daily season (errors.py, model.py, trends.py)

INTRADAY_SHOCK_SIZE = 0.03
"""Beside a daily season, the errors' shocks have this global scale. [business]"""
INTRADAY_AR_LIMITS = (0.0, 0.995)
"""Beside a daily season, the errors' correlation has these limits. [business]"""
INTRADAY_TOTAL_DRIFT = 3
"""Beside a daily season, the prior sd of the drift is at least this over T. [business]"""
INTRADAY_NOISE_LAG = 4
"""The variogram's excess over a random walk's at this lag may fix the noise's sd. [business]"""
INTRADAY_NOISE_EXCESS = 1
"""It does so if that excess is over this multiple of the variogram at lag 1. [business]"""

# The shocks of any trend (trends.py)

SHOCK_PERSISTENCE = 0.5
"""The dynamic horseshoe's phi is held at this value. [M3]"""
SHIFT_PER_BOUND = 1.5
"""The shocks' bound is the largest level shift so far, over this number. [M3]"""
LEAST_BOUND = 3
"""The shocks' bound is at least this. [M3]"""
RARE_TAU = 0.001
"""At this tau a shock is too unlikely to widen a 95% interval. [placebos]"""

# The trend of one real-valued series, before the adjustments below (trends.py)

LEVEL_BACKGROUND = 0.4
"""The level has this background. [M3]"""
TAU = 1.4
"""The level's tau is this over sqrt(T). [M3]"""
TAU_RANGE = (0.03, 0.3)
"""The level's tau is kept within this range. [M3]"""
SLOPE_SIZE = 16
"""The slope's background and tau are the level's times this over T, in a panel too. [M3]"""
SLOPE_SIZE_RANGE = (0.05, 0.6)
"""The ratio of the slope's scales to the level's is kept within this range. [M3]"""
SLOPE_SD = 3
"""The prior sd of the first slope is this over sqrt(T). [M3]"""
SLOPE_SD_RANGE = (0.1, 0.5)
"""The prior sd of the first slope is kept within this range. [M3]"""
DRIFT_SD = 2.5
"""The prior sd of the drift is this over sqrt(T). [M3]"""
DRIFT_SD_RANGE = (0.1, 0.5)
"""The prior sd of the drift is kept within this range. [M3]"""
DAMPING_SHAPES = (3.0, 2.0)
"""The slope's damping factor has a Beta prior with these shapes. [M3]"""

# Adjustments to that trend (trends.py)

AR_BACKGROUND_FACTOR = 0.4
"""Full AR(1) errors multiply the level's background by this. [M3]"""
AR_TAU_FACTOR = 0.8
"""Full AR(1) errors multiply the level's tau by this. [M3]"""
AR_SLOPE_SIZE_FACTOR = 1.5
"""Full AR(1) errors multiply the ratio of the slope's scales to the level's by this. [M3]"""
AR_DAMPING_GAIN = 1
"""Full AR(1) errors add this to the first of DAMPING_SHAPES, so slopes last longer. [M3]"""
SLOPE_PERMANENCE = 0.6
"""Below this permanence, the slope's scales shrink in proportion to it. [business]"""
TAU_PERMANENCE = 0.15
"""Below this permanence, tau shrinks in proportion to it. [business]"""
LEAST_PERMANENCE_FACTOR = 0.2
"""A low permanence multiplies tau and the slope's scales by no less than this. [business]"""
NOISY_RELATIVE_ERROR = 0.3
"""Under a transform, errors over this share of y's level narrow the trend's priors. [M3]"""
NOISY_EXPONENT = 2
"""Such errors divide the scales by (error / that share)^(this * (1 - Box-Cox power)). [business]"""
LEAST_POWERED_LEVEL = 1e-9
"""y's level, raised to the Box-Cox power, counts as at least this. [numerical]"""

# The trend of counts, on the scale of their link (trends.py)

COUNT_BACKGROUND = 0.15
"""The level of counts has this background. [business]"""
COUNT_TAU = 0.02
"""The level of counts has this tau. [business]"""
COUNT_DRIFT_OFFSETS = (0.1, 50)
"""As (a, b), these multiply the prior sd of a drift of z-score z by (z^2+a)/(z^2+b). [business]"""

# The counterfactual model of `impact` (model.py)

IMPACT_AR_WEIGHT = 0.5
"""A counterfactual has AR(1) errors or none, so it rounds `auto`'s weight at this. [derived]"""
IMPACT_DRIFT_Z = 2.5
"""A counterfactual has a drift if the quick fit's has a z-score beyond this. [placebos]"""
IMPACT_SLOPE_Z = 3
"""A counterfactual has a slope if y's differences autocorrelate with a z over this. [placebos]"""
IMPACT_SLOPE_DIFFERENCES = 20
"""A counterfactual has a slope only if y has over this many differences. [placebos]"""
IMPACT_STEADY_DISCOUNT = 0.97
"""A level counts as steady only if the discount is over this. [placebos]"""
IMPACT_STEADY_DRIFT_Z = 2
"""A level counts as steady only if the drift's z-score is within this. [placebos]"""
IMPACT_STEADY_BACKGROUND = 0.003
"""A steady level has this background. [placebos]"""
IMPACT_BACKGROUND_WITH_AR = 0.15
"""A level that is not steady has this background beside AR(1) errors. [placebos]"""
IMPACT_BACKGROUND = 0.5
"""A level that is not steady has this background without AR(1) errors. [placebos]"""
IMPACT_COEFFICIENT_BOUND = 3.0
"""The horseshoe on the changes of a coefficient has this bound. [placebos]"""
IMPACT_WHITE_Z = 1.5
"""A steady level's errors are white if their autocorrelation's z-score is below this. [placebos]"""
IMPACT_WHITE_AR_LIMITS = (0.0, 0.1)
"""The correlation of white errors lies between these limits. [placebos]"""
IMPACT_AR_LIMITS = (0.0, 0.9)
"""The correlation of errors that are not white lies between these limits. [placebos]"""
FEWEST_PEERS = 5
"""With this many controls or more, they show the drift, and have static coefficients. [controls]"""

# A panel: what is read, and the choices that its series share (panel.py)

PANEL_SERIES_READ = 9
"""At most this many of the long series are read, and as many of those with zeros. [effort]"""
PANEL_LONG_SHARE = 0.6
"""A long series has at least this share of the observations of the longest. [judgement]"""
PANEL_LOG_ODDS = 2.0
"""Each series gives the log these prior log odds, as relative effects are more alike. [panels]"""
PANEL_WIDEST_OUTLIER = 16
"""An outlier widens the noise's sd by at most this factor. [panels]"""
PANEL_SERIES_PER_SEASON = 3
"""A season is kept if at least one in this many of the series read shows it. [panels]"""
PANEL_SEASON_WANDER = 0.07
"""This scales the prior on the sd with which a short season changes. [panels]"""
PANEL_REVERSION_Z = 1.0
"""Each series gets AR(1) errors if the median z-score for mean reversion is over this. [panels]"""
PANEL_REVERSION_LAGS = 7
"""The z-score for mean reversion takes the errors' autocorrelations up to this lag. [panels]"""
PANEL_AR_LIMITS = (0.4, 0.95)
"""The correlation of a series' own errors lies between these limits. [panels]"""
PANEL_AR_SD_SCALE = 0.5
"""This scales the half-normal prior on the innovations' sd of a series' own errors. [panels]"""

# A panel's trends (trends.py)

PANEL_PERMANENCE = 0.5
"""Below this median permanence, the trend's scales shrink. [panels]"""
PANEL_PERMANENCE_EXPONENT = 3
"""The scales are multiplied by (permanence / PANEL_PERMANENCE) to this power. [panels]"""
PANEL_LEAST_FACTOR = 0.02
"""The multiplier of the scales, and that of the drift's sd, is at least this. [panels]"""
PANEL_BACKGROUND = 0.3
"""Before shrinking, the level has this background. [panels]"""
PANEL_BOUND = 5.0
"""The level's shocks have this bound. [panels]"""
PANEL_SLOPE_SD = 1
"""Before shrinking, the first slope and the drift have a prior sd of this over sqrt(T). [panels]"""
PANEL_MOST_SLOPE_SD = 0.3
"""That prior sd is at most this. [panels]"""
PANEL_SLOPE_SIZE_EXPONENT = 0.5
"""The ratio of the slope's scales to the level's gets their multiplier to this power. [panels]"""
PANEL_TAU_PER_SLOPE_SD = 0.7
"""Before shrinking, the level's tau is this times the first slope's prior sd. [panels]"""
PANEL_TAU_RANGE = (0.02, 0.1)
"""Before shrinking, the level's tau is kept within this range. [panels]"""
PANEL_DRIFT_OFFSET = 25
"""A drift of median z-score z is shown by the data to the degree z^2 / (z^2 + this). [panels]"""
PANEL_DRIFT_EXPONENT = 2
"""The drift keeps at least that degree, to this power, of its prior sd. [panels]"""

# Every model (model.py, panel.py, trends.py, reading.py)

HEADROOM = 3.0
"""A forecast's extreme draws are damped beyond this multiple of the largest y. [judgement]"""
SIGNIFICANT_DIGITS = 2
"""A computed option is rounded to this many digits, to keep printed models short. [convention]"""
SERIES_COPIES = 8
"""The check of memory counts this many copies of y while a model is built. [judgement]"""
COLUMN_COPIES = 4
"""The check of memory counts this many copies of each column of the model. [judgement]"""
