/* Tracking or curtailed: is the voltage above where a tracker would hold it?
 *
 * The inverter's status only moves the threshold. A limit that is set need not be reached, and an inverter
 * at its rating may report that it tracks.
 */
#include "estimator_parts.h"

#define SMOOTHING 4.0             /* s: longer than a tracker's hunting */
#define LESSON (100.0 * PVH_HOUR) /* of tracking: more of it tells little that is new */
#define HELD_BAND 0.004           /* a limited inverter holds its power this well */

/* The excess voltage that counts as curtailed: so many standard deviations, within these limits. */
typedef struct {
    double deviations;
    double least;
    double most;
} threshold;

static const threshold DOUBTFUL = {4.0, 0.06, 0.11};
static const threshold OPEN = {3.5, 0.05, 0.10};
static const threshold LIKELY = {2.5, 0.025, 0.06};
static const threshold EXPECTED = {1.0, 0.012, 0.025};

/* Under a limit the voltage moves and the power does not. A tracker's power follows its voltage. */
static int is_held(const pvh_array_noise *noise, pvh_array_verdict *verdict, const pvh_array_reading *reading,
                   double step) {
    const double power = reading->v_dc * reading->i_dc;
    const double band = HELD_BAND * power + 4.0 * (noise->i_dc * reading->v_dc + noise->v_dc * reading->i_dc);
    if (fabs(power - verdict->held_power) > band) {
        verdict->held_power = power;
        verdict->held_for = 0.0;
        return 0;
    }
    verdict->held_for += step;
    verdict->held_power += (power - verdict->held_power) * step / (verdict->held_for + step);
    return verdict->held_for >= pvh_at_least(PVH_MINUTE, 1.5 * step);
}

static const threshold *threshold_for(double limited, int was_curtailed, int held) {
    if (limited > 0.5) {
        return &EXPECTED;
    }
    if (was_curtailed && held) {
        return &EXPECTED;
    }
    if (held || (was_curtailed && isnan(limited))) {
        return &LIKELY;
    }
    return isnan(limited) ? &OPEN : &DOUBTFUL;
}

/* Some trackers hold the voltage to 0.3%, others stray by 2%. `share` is their part in its variance. */
static void note_hunting(pvh_estimator *state, double deviations, double share) {
    const double weight = pvh_at_most(state->step, PVH_MINUTE) * share;
    state->tracking_seen = pvh_at_most(state->tracking_seen + weight, LESSON);
    const double span = pvh_at_most(state->tracking_seen, 6.0 * PVH_HOUR) + 15.0 * PVH_MINUTE;
    const double misfit = pvh_at_most(deviations * deviations, 7.0) - 1.0;
    const double change = 0.5 * misfit * weight / span;
    state->noise.tracking = pvh_clamp(state->noise.tracking * (1.0 + change), 0.0001, 0.03);
    /* Cells that strayed from the sensor would show in this voltage too, by about 0.4% for each kelvin. */
    if (state->thermal.sensed != 0.0) {
        state->noise.temp_cell = pvh_at_most(state->noise.temp_cell, state->noise.tracking / 0.004);
    }
}

/* The model's small errors in the tracking voltage are the same every day. Taken for news over months, they
 * would bend the curve in ways that tracking hardly shows. This variance is added so that they count less. */
static double daily_misfit(const pvh_estimator *state) {
    const double most = pvh_at_most(12.0 * state->noise.tracking, 0.02);
    return state->thermal.sensed * pvh_squared(most * pvh_squared(state->tracking_seen * (1.0 / LESSON)));
}

/* A limit that was never stepped into, and takes the same share for hours while the power doubles, is none.
 * That is a tracker, on an array whose voltage is higher than was thought. */
static int is_mistaken(pvh_array_verdict *verdict, const pvh_array_reading *reading, const pvh_solution *now,
                       double step) {
    const double power = reading->v_dc * reading->i_dc;
    const double share = power / now->p_mp;
    if (share < (reading->limited > 0.5 ? 0.85 : 0.5) || fabs(share - verdict->share) > 0.12) {
        verdict->share = share;
        verdict->share_for = 0.0;
        verdict->least_power = verdict->most_power = power;
        return 0;
    }
    verdict->share_for += step;
    verdict->least_power = pvh_at_most(verdict->least_power, power);
    verdict->most_power = pvh_at_least(verdict->most_power, power);
    return verdict->stepped == 0.0 && verdict->share_for > 2.5 * PVH_HOUR &&
           verdict->most_power > 2.0 * verdict->least_power;
}

static void start_over(pvh_estimator *state, const pvh_array_point *point, const double *slope,
                       double excess) {
    const int index = point->sensed != 0.0 ? PVH_CAL_VOLTAGE : PVH_TEMP_SLOW;
    double gain[PVH_LEARNT];
    state->belief.covariance[index][index] += pvh_squared(excess / slope[index]);
    const double expected = pvh_belief_variance(&state->belief, slope, gain);
    pvh_belief_update(&state->belief, 0, gain, excess, expected + pvh_squared(0.02));
    state->verdict = (pvh_array_verdict){.curtailed = 0.0};
}

/* Sets the verdict, and returns whether the power is held. `expected` and `hunting` are the variances of the
 * excess that come from the calibration and from the tracker. */
static int decide(pvh_estimator *state, const pvh_array_reading *reading, const pvh_solution *now,
                  double expected, double hunting) {
    pvh_array_verdict *verdict = &state->verdict;
    const int limited = reading->limited > 0.5;
    const int jumped = pvh_squared(now->excess - verdict->excess) > 9.0 * hunting;
    verdict->excess = jumped ? now->excess : pvh_follow(verdict->excess, now->excess, state->step, SMOOTHING);
    const int unseen = verdict->held_power == 0.0;
    const int held = is_held(&state->noise, verdict, reading, state->step);
    const threshold *rule = threshold_for(reading->limited, verdict->curtailed != 0.0, held);
    /* Without a sensor, a high voltage on a dim morning is more likely frost than a limit. */
    const int frosty = state->thermal.sensed == 0.0 && now->suns < 0.15 && !limited;
    const double most = frosty ? pvh_clamp(3.0 * sqrt(expected), rule->most, 0.18) : rule->most;
    /* Hot modules under a limit look just like cool ones that track in poor light. Until the temperature is
     * known, the inverter is believed for as long as its power stays the same. */
    const int believed = state->thermal.blind != 0.0 && limited && (verdict->held_for > 0.0 || unseen);
    /* The floor allows for a tracker's rare excursions. One that has proved steady needs less of it. */
    const double usual = rule->deviations * sqrt(expected + hunting);
    const double least = pvh_clamp(2.0 * usual, EXPECTED.least, rule->least);
    verdict->curtailed = believed || verdict->excess > pvh_clamp(usual, least, most);
    return held;
}

uint32_t pvh_judge(const pvh_sheet *sheet, pvh_estimator *state, const pvh_array_reading *reading,
                   const pvh_array_point *point, const pvh_solution *now, int learning) {
    pvh_array_verdict *verdict = &state->verdict;
    const double excess = now->excess;
    double slope[PVH_LEARNT];
    double gain[PVH_LEARNT];
    pvh_tracking_slope(sheet, point, now, slope);
    const double expected = pvh_belief_variance(&state->belief, slope, gain);
    /* Trackers wander in dim light, where the maximum is flat and the current hard to measure. */
    const double hunting = pvh_squared(state->noise.tracking * (1.0 + 0.15 / now->suns)) +
                           pvh_squared(state->noise.v_dc / now->v_mp);
    const double deviation = sqrt(expected + hunting);
    const int unseen = verdict->held_power == 0.0;
    const int held = decide(state, reading, now, expected, hunting);
    if (verdict->curtailed != 0.0) {
        if (learning && is_mistaken(verdict, reading, now, state->step)) {
            start_over(state, point, slope, excess);
        }
        return 0;
    }
    verdict->share = 0.0;
    /* Until the power has moved, this may still be a hot array under a limit that is not reported. */
    if (!unseen && verdict->held_for == 0.0) {
        state->thermal.blind = 0.0;
    }

    if (-excess > pvh_clamp(3.0 * deviation, PVH_SHADE_DROP, 2.5 * PVH_SHADE_DROP)) {
        if (reading->limited > 0.5 && held) {
            verdict->curtailed = 1.0;
            return PVH_BIT(PVH_ARRAY_SHORT_CIRCUIT_SIDE);
        }
        return now->suns > 2.0 * PVH_DIM_SUNS ? PVH_BIT(PVH_ARRAY_SHADE) : 0;
    }
    const int disagrees =
        state->thermal.sensed != 0.0 && -verdict->excess > pvh_at_least(3.0 * deviation, 0.025);
    pvh_thermal_check(state, reading, now, disagrees);
    /* An array that drifts into a limit must not be taken for one that cools. */
    const int suspect = (held || reading->limited > 0.5) && verdict->excess > 0.0 &&
                        pvh_squared(verdict->excess) > 3.0 * hunting;
    if (learning && !disagrees && !suspect) {
        /* Readings closer together than this repeat each other's errors. */
        const double repeats = pvh_at_least(90.0 / state->step, 1.0);
        const double outlier = pvh_at_least(pvh_squared(excess) / (4.0 * (expected + hunting)), 1.0);
        const double variance = (hunting + daily_misfit(state)) * repeats;
        pvh_belief_update(&state->belief, 0, gain, excess, outlier * (expected + variance));
        note_hunting(state, excess / deviation,
                     pvh_at_most(2.0 * now->suns, 1.0) * hunting / (expected + hunting));
    }
    return 0;
}
