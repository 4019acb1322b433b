/* Calibration without an irradiance sensor.
 *
 * When the inverter moves along the curve, the light is nearly the same before and after. So two operating
 * points lie on one curve, and a model that reads them as different irradiances is wrong by that much.
 */
#include "estimator_parts.h"

#define EDGE_SHARE 0.06                  /* of the available power; a smaller step tells too little */
#define LONGEST_EDGE (16.0 * PVH_MINUTE) /* between the two sides */
#define RAMP_SPAN 20.0                   /* inverters ramp to a new limit; this far back is compared too */
#define CALMEST (0.003 * 0.003 / PVH_MINUTE) /* variance of log irradiance for each second */
#define USUAL_SKY (0.05 * 0.05 / PVH_MINUTE)
#define PRIOR_EDGES 8.0
#define SURPRISE_LIMIT 1.6
#define RELINEARISATIONS 3

/* A cloud changes the power but not the share that is drawn, or under a fixed limit the share but not the
 * power. Only the inverter moves both the same way. */
static int is_edge(const pvh_array_noise *noise, const pvh_array_memory *before, const pvh_array_point *point,
                   const pvh_solution *now) {
    const double power = point->v_dc * point->i_dc;
    const double change = power - before->power;
    const double drawn = power / now->p_mp;
    const double share = change > 0.0 ? drawn - before->drawn : before->drawn - drawn;
    /* Without a sensor the share itself is rough. */
    const double least = point->sensed != 0.0 ? EDGE_SHARE : 2.0 * EDGE_SHARE;
    return before->age <= LONGEST_EDGE && before->point.sensed == point->sensed && share > least &&
           fabs(change) > least * now->p_mp + 4.0 * noise->i_dc * point->v_dc;
}

static double edge_noise(const pvh_estimator *state, double age, const pvh_solution *before,
                         const pvh_solution *after) {
    /* Mismatch between modules bends the curve in ways that one diode cannot follow. */
    const double misfit = 0.05 * (after->per_kelvin - before->per_kelvin);
    return state->volatility * age + pvh_reading_variance(&state->noise, before) +
           pvh_reading_variance(&state->noise, after) + pvh_squared(misfit);
}

/* How far the cells stray from the sensor sets the interval's width. This is a step of Fisher scoring on
 * its logarithm; `share` is its part in the edge's variance. A day has few edges, and they alone would give
 * a width that is mostly chance, so the value so far counts for some too. */
static void note_scatter(pvh_estimator *state, double deviations, double share) {
    const double squared = deviations * deviations;
    const double tamed = 7.0 * squared / (5.0 + squared);
    state->edges_seen = pvh_at_most(state->edges_seen + share * share, 60.0);
    const double change = 0.7 * share * (tamed - 1.0) / (state->edges_seen + PRIOR_EDGES);
    state->noise.temp_cell = pvh_clamp(state->noise.temp_cell * pvh_exp(change), 0.01, 4.0);
}

/* Edges that keep erring to one side are no clouds: the array has changed, or was learnt wrongly. */
static void note_surprise(pvh_array_belief *belief, double deviations, double voltage_error) {
    belief->surprise += 0.25 * (pvh_clamp(deviations, -3.0, 3.0) - belief->surprise);
    if (fabs(belief->surprise) > SURPRISE_LIMIT) {
        const double doubt = pvh_squared(pvh_at_most(fabs(voltage_error), 0.01));
        belief->covariance[PVH_CAL_VOLTAGE][PVH_CAL_VOLTAGE] += doubt;
        belief->covariance[PVH_CAL_TRACKING][PVH_CAL_TRACKING] += doubt;
        belief->surprise = 0.0;
    }
}

/* An iterated Kalman update: a datasheet can be wrong by a factor of two, far beyond one linearisation. */
static double compare(const pvh_sheet *sheet, pvh_estimator *state, const pvh_array_memory *memory,
                      const pvh_array_point *point) {
    pvh_array_belief *belief = &state->belief;
    double trial[PVH_LEARNT];
    double slope[PVH_LEARNT];
    double gain[PVH_LEARNT] = {0.0};
    double residual = 0.0;
    double total = 1.0;
    double plain_total = 1.0;
    double thermal_share = 0.0;
    double error = PVH_NAN;
    for (int round = 0; round < RELINEARISATIONS; round++) {
        pvh_solution before;
        pvh_solution after;
        pvh_belief_move(belief->mean, gain, residual / total, trial);
        if (!pvh_solve_point(sheet, trial, &memory->point, &before) ||
            !pvh_solve_point(sheet, trial, point, &after)) {
            return PVH_NAN;
        }
        residual = before.log_suns - after.log_suns;
        error = round == 0 ? -residual : error;
        for (int n = 0; n < PVH_LEARNT; n++) {
            slope[n] = after.light_slope[n] - before.light_slope[n];
            residual += slope[n] * (trial[n] - belief->mean[n]);
        }
        const double expected = pvh_belief_variance(belief, slope, gain);
        const double gust = pvh_gust_variance(&state->noise, &state->thermal) *
                            (1.0 - pvh_squared(pvh_fade(memory->age, PVH_GUST_SPAN)));
        const double variance =
            edge_noise(state, memory->age, &before, &after) + gust * pvh_squared(before.per_kelvin);
        plain_total = expected + variance;
        thermal_share =
            (gust * pvh_squared(before.per_kelvin) +
             belief->covariance[PVH_TEMP_FAST][PVH_TEMP_FAST] * pvh_squared(slope[PVH_TEMP_FAST])) /
            plain_total;
        total = expected + pvh_robust_variance(residual, expected, variance);
        if (pvh_squared(residual * expected / total) < pvh_squared(0.03)) {
            break;
        }
    }
    pvh_belief_update(belief, 0, gain, residual, total);
    if (fabs(slope[PVH_TEMP_SLOW]) > 0.02) {
        state->thermal.blind = 0.0;
    }
    if (point->sensed != 0.0 && fabs(slope[PVH_CAL_VOLTAGE]) > 1.0) {
        const double deviations = residual / sqrt(plain_total);
        note_surprise(belief, slope[PVH_CAL_VOLTAGE] > 0.0 ? deviations : -deviations,
                      residual / slope[PVH_CAL_VOLTAGE]);
        note_scatter(state, deviations, pvh_at_most(thermal_share, 1.0));
    }
    return error;
}

/* What the point is to be compared with; NULL if it ends no edge. */
static const pvh_array_memory *other_side(const pvh_estimator *state, const pvh_array_point *point,
                                          const pvh_solution *now) {
    if (now->excess < -PVH_SHADE_DROP) {
        return NULL;
    }
    if (is_edge(&state->noise, &state->last, point, now)) {
        return &state->last;
    }
    return is_edge(&state->noise, &state->earlier, point, now) ? &state->earlier : NULL;
}

double pvh_learn_from_edge(const pvh_sheet *sheet, pvh_estimator *state, const pvh_array_point *point,
                           const pvh_solution *now) {
    const pvh_array_memory *before = other_side(state, point, now);
    return before == NULL ? PVH_NAN : compare(sheet, state, before, point);
}

double pvh_edge_error(const pvh_estimator *state, const pvh_array_point *point, const pvh_solution *now) {
    const pvh_array_memory *before = other_side(state, point, now);
    return before == NULL ? PVH_NAN : now->log_suns - before->log_suns;
}

/* Cloud edges can lift the light above a clear sky's, but not for long. */
int pvh_learn_from_ceiling(pvh_estimator *state, const pvh_solution *now) {
    const double log_ceiling = 0.3;
    if (now->log_suns < log_ceiling || state->verdict.curtailed == 0.0) {
        return 0;
    }
    double gain[PVH_LEARNT];
    const double expected = pvh_belief_variance(&state->belief, now->light_slope, gain);
    const double noise = pvh_squared(0.15) * pvh_at_least(5.0 * PVH_MINUTE / state->step, 1.0);
    pvh_belief_update(&state->belief, 0, gain, log_ceiling - now->log_suns, expected + noise);
    return 1;
}

void pvh_forget(pvh_estimator *state) {
    state->last.age = PVH_LONG_AGO;
    state->earlier.age = PVH_LONG_AGO;
    state->volatility = USUAL_SKY;
}

void pvh_remember(pvh_estimator *state, const pvh_array_point *point, const pvh_solution *now, int edge) {
    const double power = point->v_dc * point->i_dc;
    state->last = (pvh_array_memory){
        .point = *point, .age = 0.0, .log_suns = now->log_suns, .drawn = power / now->p_mp, .power = power};
    state->verdict.stepped = state->verdict.curtailed != 0.0 && (edge || state->verdict.stepped != 0.0);
    const double age = state->earlier.age;
    if (!edge && age < RAMP_SPAN) {
        return;
    }
    if (!edge && age <= LONGEST_EDGE) {
        const double rate = pvh_squared(now->log_suns - state->earlier.log_suns) / age;
        const double span = pvh_at_least(2.5 * PVH_MINUTE, 1.5 * age);
        state->volatility = pvh_at_least(pvh_follow(state->volatility, rate, age, span), CALMEST);
    }
    state->earlier = state->last;
}
