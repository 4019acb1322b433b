/* The module temperature: from a sensor while that deserves trust, and otherwise from a heat balance.
 *
 * Without a sensor the modules are at the air's temperature plus a heating that follows the light with a
 * lag. Both are learnt from the tracker's voltage and from edges, and carried on between them.
 */
#include "estimator_parts.h"

#define HEAT_SPAN (7.0 * PVH_MINUTE) /* of a glass module */
#define SENSOR_SPAN 90.0
#define SENSOR_ERROR_SPAN (2.0 * PVH_HOUR)
#define WANDER_SPAN PVH_HOUR
#define WANDER 0.5 /* of the tracker's hunting */
#define USUAL_AIR 15.0
#define AIR_DEVIATION 12.0
#define AIR_DRIFT (2.0 * 2.0 / PVH_HOUR) /* K2/s, with the slow part of the wind */
#define PROBATION (20.0 * PVH_MINUTE)
#define MOST_LOOP_GAIN 0.5

double pvh_gust_variance(const pvh_array_noise *noise, const pvh_array_thermal *thermal) {
    const double at_one_sun = thermal->sensed != 0.0 ? noise->temp_cell : 2.0;
    return pvh_squared(at_one_sun * (0.4 + 0.6 * thermal->heat));
}

static double sensor_error_variance(const pvh_array_noise *noise) {
    return pvh_squared(0.6 * noise->temp_cell);
}

void pvh_thermal_start(pvh_estimator *state) {
    state->thermal = (pvh_array_thermal){.temp_back = USUAL_AIR, .unwatched_for = PVH_LONG_AGO};
    pvh_belief_set(&state->belief, PVH_TEMP_SLOW, USUAL_AIR, pvh_squared(AIR_DEVIATION));
}

static pvh_array_point point_of(const pvh_array_thermal *thermal, const pvh_array_reading *reading) {
    return (pvh_array_point){.v_dc = pvh_at_least(reading->v_dc, 0.0),
                             .i_dc = pvh_at_least(reading->i_dc, 0.0),
                             .sensed = thermal->sensed,
                             .temp_module = thermal->reading,
                             .temp_rise = thermal->reading - thermal->mean,
                             .heat = thermal->heat,
                             .idle_heat = thermal->idle_heat};
}

/* Whether a sensor that follows the modules could give this reading now. */
static int is_credible(pvh_array_thermal *thermal, double value, double step) {
    thermal->silent_for += step;
    if (!(value > -60.0 && value < 110.0)) {
        return 0;
    }
    const double reach = 6.0 + 3.0 * thermal->silent_for / PVH_MINUTE;
    if (thermal->seen != 0.0 && fabs(value - thermal->reading) > reach) {
        return 0;
    }
    if (value != thermal->reading || thermal->seen == 0.0) {
        thermal->still_for = 0.0;
        thermal->still_heat = thermal->heat;
    }
    thermal->still_for += step;
    thermal->mean =
        thermal->seen == 0.0 ? value : pvh_follow(thermal->mean, value, thermal->silent_for, SENSOR_SPAN);
    thermal->reading = value;
    thermal->seen = 1.0;
    thermal->silent_for = 0.0;
    const double unanswered = fabs(thermal->heat - thermal->still_heat);
    if (thermal->still_for > pvh_at_least(10.0 * PVH_MINUTE, 3.5 * step) && unanswered > 0.15) {
        thermal->distrusted = PROBATION;
    }
    return thermal->distrusted <= 0.0;
}

/* The air's temperature is set so that the estimate goes on from the last one without a jump. */
static void lose_sensor(pvh_estimator *state, double deviation) {
    const pvh_array_thermal *thermal = &state->thermal;
    pvh_array_belief *belief = &state->belief;
    double slope[PVH_LEARNT] = {
        [PVH_CAL_HEATING] = thermal->heat, [PVH_CAL_IDLE_HEATING] = thermal->idle_heat};
    double gain[PVH_LEARNT];
    const double heating = belief->mean[PVH_CAL_HEATING] * thermal->heat +
                           belief->mean[PVH_CAL_IDLE_HEATING] * thermal->idle_heat;
    pvh_belief_set(belief, PVH_TEMP_FAST, 0.0, 0.0);
    pvh_belief_set(belief, PVH_TEMP_SLOW, thermal->temp_back - heating, 0.0);
    const double variance = pvh_belief_variance(belief, slope, gain);
    for (int n = 0; n < PVH_LEARNT; n++) {
        belief->covariance[PVH_TEMP_SLOW][n] = -gain[n];
        belief->covariance[n][PVH_TEMP_SLOW] = -gain[n];
    }
    belief->covariance[PVH_TEMP_SLOW][PVH_TEMP_SLOW] = variance + deviation * deviation;
}

static void follow_air(pvh_estimator *state, double temp_air) {
    pvh_array_thermal *thermal = &state->thermal;
    pvh_array_belief *belief = &state->belief;
    const int known = temp_air > -70.0 && temp_air < 60.0;
    const double before = thermal->has_air != 0.0 ? thermal->temp_air : temp_air;
    if (known) {
        thermal->temp_air = pvh_follow(before, temp_air, state->step, HEAT_SPAN);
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
}

pvh_array_point pvh_thermal_advance(pvh_estimator *state, const pvh_array_reading *reading) {
    pvh_array_thermal *thermal = &state->thermal;
    pvh_array_belief *belief = &state->belief;
    const double step = state->step;
    const int sensed = is_credible(thermal, reading->temp_module, step);
    if (sensed && thermal->sensed == 0.0) {
        pvh_belief_set(belief, PVH_TEMP_SLOW, 0.0, sensor_error_variance(&state->noise));
        pvh_belief_set(belief, PVH_TEMP_FAST, 0.0, pvh_squared(state->noise.temp_cell));
    } else if (!sensed && thermal->sensed != 0.0) {
        lose_sensor(state, thermal->distrusted > 0.0 ? 8.0 : state->noise.temp_cell);
    }
    thermal->sensed = sensed;
    thermal->unwatched_for += step;
    thermal->heat = pvh_follow(thermal->heat, thermal->drive, step, HEAT_SPAN);
    thermal->idle_heat = pvh_follow(thermal->idle_heat, thermal->idle_drive, step, HEAT_SPAN);
    follow_air(state, reading->temp_air);
    if (sensed) {
        pvh_belief_fade(belief, PVH_TEMP_SLOW, pvh_fade(step, SENSOR_ERROR_SPAN),
                        sensor_error_variance(&state->noise));
    }
    pvh_belief_fade(belief, PVH_TEMP_FAST, pvh_fade(step, PVH_GUST_SPAN),
                    pvh_gust_variance(&state->noise, thermal));
    pvh_belief_fade(belief, PVH_TRACKING_WANDER, pvh_fade(step, WANDER_SPAN),
                    pvh_squared(WANDER * state->noise.tracking));
    const pvh_array_point point = point_of(thermal, reading);
    thermal->temp_back = pvh_temp_back(belief->mean, &point);
    return point;
}

void pvh_thermal_wake(pvh_estimator *state, pvh_array_point *point, const pvh_solution *now) {
    pvh_array_thermal *thermal = &state->thermal;
    thermal->heat = thermal->still_heat = thermal->anchor = point->heat = pvh_at_most(now->suns, 0.8);
}

/* Warmer cells read as more light, which would warm them further. Near open circuit that loop runs away,
 * so there only a part of the estimated change heats the modules, and the rest becomes doubt. */
void pvh_thermal_drive(pvh_estimator *state, const pvh_array_point *point, const pvh_solution *now) {
    pvh_array_thermal *thermal = &state->thermal;
    thermal->unwatched_for = 0.0;
    if (now == NULL) {
        thermal->drive = thermal->idle_drive = thermal->anchor = 0.0;
        return;
    }
    const double *learnt = state->belief.mean;
    const double suns = pvh_at_most(now->suns, PVH_MOST_SUNS);
    const double heating = learnt[PVH_CAL_HEATING] + learnt[PVH_CAL_IDLE_HEATING];
    const double loop =
        thermal->sensed != 0.0 ? 0.0 : now->per_kelvin * heating * suns * state->verdict.curtailed;
    if (loop <= MOST_LOOP_GAIN) {
        thermal->anchor = suns;
        thermal->drive = suns;
    } else {
        thermal->drive = thermal->anchor + (suns - thermal->anchor) * MOST_LOOP_GAIN / loop;
        const double doubt = pvh_squared(0.1 * heating) + pvh_squared(heating * (suns - thermal->drive));
        double *variance = &state->belief.covariance[PVH_TEMP_SLOW][PVH_TEMP_SLOW];
        *variance += doubt * pvh_at_most(state->step / PVH_HOUR, 1.0);
    }
    const double drawn = point->v_dc * point->i_dc / now->p_mp;
    thermal->idle_drive = thermal->drive * pvh_clamp(1.0 - drawn, 0.0, 1.0);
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
        return 0;
    }
    return PVH_BIT(PVH_ARRAY_TEMP_INFERRED) |
           (thermal->seen != 0.0 ? PVH_BIT(PVH_ARRAY_TEMP_SENSOR_FAULT) : 0);
}
