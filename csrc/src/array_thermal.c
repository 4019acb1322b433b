/* The module temperature: from a sensor while that deserves trust, and otherwise from a heat balance.
 *
 * Without a sensor the modules are at the air's temperature plus a heating that follows the light with a
 * lag. Both are learnt from the tracker's voltage and from edges, and carried on between them.
 */
#include "estimator_parts.h"

#define RISE_SPAN 25.0
#define NOISE_SPAN 3.0

#define SENSOR_ERROR_SPAN (2.0 * PVH_HOUR)
#define WANDER_SPAN (20.0 * PVH_MINUTE)
#define WANDER 0.3 /* of the tracker's hunting */
#define USUAL_AIR 15.0
#define AIR_DEVIATION 12.0
#define AIR_DRIFT (3.5 / PVH_HOUR)   /* K2/s, with the slow part of the wind */
#define AIR_WARMING (3.0 / PVH_HOUR) /* K/s for each sun, early in the day */
#define PROBATION (20.0 * PVH_MINUTE)

double pvh_gust_variance(const pvh_array_noise *noise, const pvh_array_thermal *thermal) {
    const double at_one_sun = thermal->sensed != 0.0 ? noise->temp_cell : 2.0;
    return pvh_squared(at_one_sun * (0.4 + 0.6 * thermal->heat + fabs(thermal->drive - thermal->heat)));
}

static double sensor_error_variance(const pvh_array_noise *noise) { return pvh_squared(noise->temp_cell); }

void pvh_thermal_start(pvh_estimator *state) {
    state->thermal = (pvh_array_thermal){.temp_back = USUAL_AIR, .unwatched_for = PVH_LONG_AGO};
    pvh_belief_set(&state->belief, PVH_TEMP_SLOW, USUAL_AIR, pvh_squared(AIR_DEVIATION));
}

static pvh_array_point point_of(const pvh_array_thermal *thermal, const pvh_array_reading *reading) {
    return (pvh_array_point){.v_dc = pvh_at_least(reading->v_dc, 0.0),
                             .i_dc = pvh_at_least(reading->i_dc, 0.0),
                             .sensed = thermal->sensed,
                             .temp_module = thermal->smoothed,
                             .temp_rise = thermal->rise,
                             .steady_rise = thermal->steady_rise,
                             .heat = thermal->heat - thermal->fresh * thermal->drive,
                             .fresh = thermal->fresh,
                             .guess = thermal->drive,
                             .idle_heat = thermal->idle_heat};
}

/* Whether a sensor on the modules could give this reading now. Notes one that has stopped moving. */
static int is_credible(pvh_array_thermal *thermal, double value, double noise, double step) {
    thermal->silent_for += step;
    if (!(value > -60.0 && value < 110.0)) {
        return 0;
    }
    const double reach = 8.0 + 6.0 * noise + 7.0 * thermal->silent_for / PVH_MINUTE;
    if (thermal->seen != 0.0 && fabs(value - thermal->reading) > reach) {
        return 0;
    }
    if (value != thermal->reading || thermal->seen == 0.0) {
        thermal->still_for = 0.0;
        thermal->still_heat = thermal->heat;
    }
    thermal->still_for += step;
    const double since = thermal->seen != 0.0 ? thermal->silent_for : PVH_LONG_AGO;
    const double smoothed =
        pvh_follow(thermal->smoothed, value, since, pvh_clamp(30.0 * noise, 0.01, NOISE_SPAN));
    const double rise = (smoothed - thermal->smoothed) / since;
    thermal->smoothed = smoothed;
    thermal->rise = pvh_follow(thermal->rise, rise, since, pvh_at_most(RISE_SPAN + since, PVH_MINUTE));
    thermal->steady_rise = pvh_follow(thermal->steady_rise, rise, since, PVH_MINUTE);
    thermal->reading = value;
    thermal->seen = 1.0;
    thermal->silent_for = 0.0;
    const double unanswered = fabs(thermal->heat - thermal->still_heat);
    if (thermal->still_for > pvh_at_least(10.0 * PVH_MINUTE, 3.5 * step) && unanswered > 0.15) {
        thermal->distrusted = PROBATION;
    }
    return 1;
}

/* The air's temperature is set so that the estimate goes on from the last one without a jump. */
static void lose_sensor(pvh_estimator *state, double deviation) {
    const pvh_array_thermal *thermal = &state->thermal;
    pvh_array_belief *belief = &state->belief;
    const double slope[PVH_LEARNT] = {
        [PVH_CAL_HEATING] = -thermal->heat, [PVH_CAL_IDLE_HEATING] = -thermal->idle_heat};
    const double heating = belief->mean[PVH_CAL_HEATING] * thermal->heat +
                           belief->mean[PVH_CAL_IDLE_HEATING] * thermal->idle_heat;
    pvh_belief_set(belief, PVH_TEMP_FAST, 0.0, 0.0);
    pvh_belief_tie(belief, PVH_TEMP_SLOW, thermal->temp_back - heating, slope, deviation * deviation);
}

static void follow_air(pvh_estimator *state, double temp_air) {
    pvh_array_thermal *thermal = &state->thermal;
    pvh_array_belief *belief = &state->belief;
    const int known = temp_air > -70.0 && temp_air < 60.0;
    const double before = thermal->has_air != 0.0 ? thermal->temp_air : temp_air;
    if (known) {
        thermal->temp_air = pvh_follow(before, temp_air, state->step, PVH_HEAT_SPAN);
        thermal->has_air = 1.0;
    }
    if (thermal->sensed != 0.0) {
        return;
    }
    /* Over days of silence the estimate returns to what is usual, and its variance stays bounded. */
    const double usual = thermal->has_air != 0.0 ? thermal->temp_air : USUAL_AIR;
    const double deviation = known ? 5.0 : AIR_DEVIATION;
    const double drift = (known ? 0.5 : 1.0) * AIR_DRIFT;
    belief->mean[PVH_TEMP_SLOW] -= known ? before : usual;
    pvh_belief_fade(belief, PVH_TEMP_SLOW, pvh_fade(state->step, 2.0 * deviation * deviation / drift),
                    deviation * deviation);
    belief->mean[PVH_TEMP_SLOW] += usual;
    const pvh_lost_energy *day = &state->lost;
    if (!known && day->from_dawn != 0.0 && day->day_age < day->day_length) {
        /* On a sunny day the air warms until mid-afternoon. */
        const double part = day->day_age / day->day_length;
        belief->mean[PVH_TEMP_SLOW] +=
            AIR_WARMING * thermal->heat * (1.0 - part / 0.65) * pvh_at_most(state->step, PVH_HOUR);
    }
}

pvh_array_point pvh_thermal_advance(pvh_estimator *state, const pvh_array_reading *reading, int trusting) {
    pvh_array_thermal *thermal = &state->thermal;
    pvh_array_belief *belief = &state->belief;
    const double step = state->step;
    const int sensed = is_credible(thermal, reading->temp_module, state->noise.temp, step) &&
                       (trusting || thermal->distrusted <= 0.0);
    if (sensed && thermal->sensed == 0.0) {
        pvh_belief_set(belief, PVH_TEMP_SLOW, 0.0, sensor_error_variance(&state->noise));
        pvh_belief_set(belief, PVH_TEMP_FAST, 0.0, pvh_squared(state->noise.temp_cell));
    } else if (!sensed && thermal->sensed != 0.0) {
        lose_sensor(state, thermal->distrusted > 0.0 ? 8.0 : state->noise.temp_cell);
    }
    thermal->sensed = sensed;
    thermal->blind = sensed ? 0.0 : thermal->blind;
    thermal->unwatched_for += step;
    thermal->heat = pvh_follow(thermal->heat, thermal->drive, step, PVH_HEAT_SPAN);
    thermal->fresh = pvh_at_most(0.5 * (1.0 - pvh_fade(step, PVH_HEAT_SPAN)), 0.25);
    thermal->idle_heat = pvh_follow(thermal->idle_heat, thermal->idle_drive, step, PVH_HEAT_SPAN);
    follow_air(state, reading->temp_air);
    if (sensed) {
        pvh_belief_fade(belief, PVH_TEMP_SLOW, pvh_fade(step, SENSOR_ERROR_SPAN),
                        sensor_error_variance(&state->noise));
    }
    const double kept = pvh_fade(step, sensed ? PVH_GUST_SPAN : PVH_HEAT_SPAN);
    pvh_belief_fade(belief, PVH_TEMP_FAST, kept, pvh_gust_variance(&state->noise, thermal));
    if (!sensed && state->verdict.curtailed != 0.0) {
        /* An error in the light becomes one in the heating. */
        const double heating = belief->mean[PVH_CAL_HEATING] + belief->mean[PVH_CAL_IDLE_HEATING];
        const double slope[PVH_LEARNT] = {
            [PVH_TEMP_FAST] = 1.0, [PVH_LOG_LIGHT] = (1.0 - kept) * heating * thermal->drive};
        pvh_belief_tie(belief, PVH_TEMP_FAST, belief->mean[PVH_TEMP_FAST], slope, 0.0);
    }
    pvh_belief_fade(belief, PVH_TRACKING_WANDER, pvh_fade(step, WANDER_SPAN),
                    pvh_squared(WANDER * state->noise.tracking));
    const pvh_array_point point = point_of(thermal, reading);
    thermal->temp_back = pvh_temp_back(belief->mean, &point);
    return point;
}

void pvh_thermal_wake(pvh_array_thermal *thermal, pvh_array_point *point, double suns) {
    thermal->heat = thermal->still_heat = thermal->drive = pvh_at_most(suns, 0.8);
    thermal->blind = thermal->sensed == 0.0 && suns > 2.0 * PVH_DIM_SUNS;
    point->heat = (1.0 - thermal->fresh) * thermal->heat;
}

void pvh_thermal_drive(pvh_array_thermal *thermal, double suns, double idle_share) {
    thermal->unwatched_for = 0.0;
    thermal->heat += thermal->fresh * (suns - thermal->drive);
    thermal->drive = suns;
    thermal->idle_drive = suns * idle_share;
}

/* A sensor that has come off the module reads too cold, which only the tracker's voltage can tell. */
void pvh_thermal_check(pvh_estimator *state, const pvh_array_reading *reading, const pvh_solution *now,
                       int disagrees) {
    pvh_array_thermal *thermal = &state->thermal;
    const double step = pvh_at_most(state->step, 4.0 * PVH_MINUTE);
    if (now->suns < 0.15) {
        return;
    }
    thermal->disagreed_for = pvh_at_least(thermal->disagreed_for + (disagrees ? step : -step), 0.0);
    if (thermal->disagreed_for > 10.0 * PVH_MINUTE) {
        thermal->disagreed_for = 0.0;
        thermal->distrusted = PROBATION;
    } else if (thermal->distrusted > 0.0 && thermal->heat > 0.3) {
        const int agrees = fabs(reading->temp_module - now->temp_back) < 4.0;
        thermal->distrusted = pvh_clamp(thermal->distrusted + (agrees ? -step : step), 0.0, PROBATION);
    }
}

uint32_t pvh_thermal_flags(const pvh_array_thermal *thermal) {
    if (thermal->sensed != 0.0) {
        return thermal->distrusted > 0.0 ? PVH_BIT(PVH_ARRAY_TEMP_SENSOR_FAULT) : 0;
    }
    return PVH_BIT(PVH_ARRAY_TEMP_INFERRED) |
           (thermal->seen != 0.0 ? PVH_BIT(PVH_ARRAY_TEMP_SENSOR_FAULT) : 0);
}
