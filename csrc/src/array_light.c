/* The light on a curtailed array, as one more value of the Kalman filter.
 *
 * A lower voltage means less light or warmer cells. Without a sensor the heat balance cannot settle which:
 * near open circuit, the heating by more light takes back all the voltage that the light gave. What tells
 * them apart is pace. Cells warm slowly and clouds pass quickly, and in between the light follows the sun.
 */
#include "estimator_parts.h"

#define CALM_SKY (0.025 * 0.025 / PVH_MINUTE) /* variance of log light for each second */
#define CLOUD_SPAN 90.0
#define USUAL_SUNS 0.9

/* The rough course of a clear day, from the time since dawn, yesterday's length, and the part of the day in
 * which this roof gets most. Until some hours of sun have shown otherwise, that is noon. */
static double log_course(const pvh_lost_energy *day, double ago) {
    if (day->from_dawn == 0.0 || day->day_length <= 0.0 || day->day_age > day->day_length) {
        return 0.0;
    }
    const double lean = (day->light_moment - 0.5 * day->light_sum) / (day->light_sum + 3.0);
    const double peak = pvh_clamp(0.5 + 1.3 * lean, 0.25, 0.75);
    const double gone = pvh_at_least(day->day_age - ago, 0.0) / day->day_length;
    const double part = gone * (1.0 - peak) / (gone * (1.0 - peak) + (1.0 - gone) * peak);
    return 1.3 * pvh_log(pvh_at_least(4.0 * part * (1.0 - part), 0.25));
}

static void observe(pvh_array_belief *belief, const double *slope, double residual, double noise) {
    double gain[PVH_LEARNT];
    const double expected = pvh_belief_variance(belief, slope, gain);
    pvh_belief_update(belief, PVH_CALIBRATED, gain, residual, expected + noise);
}

void pvh_light_start(pvh_estimator *state, const pvh_solution *now) {
    pvh_belief_tie(&state->belief, PVH_LOG_LIGHT, now->log_suns, now->light_slope,
                   pvh_reading_variance(&state->noise, now));
    for (int n = 0; n < PVH_LEARNT; n++) {
        state->light_slope[n] = now->light_slope[n];
    }
    state->cloudiness = state->volatility;
}

/* Under a fixed limit the slopes move with the light. A plain filter would take that for evidence, and
 * settle on whatever temperature makes the sky look calmest. This carries the errors over instead. */
static void carry_errors(pvh_estimator *state, const pvh_solution *now) {
    double change[PVH_LEARNT];
    for (int n = 0; n < PVH_LEARNT; n++) {
        change[n] = now->light_slope[n] - state->light_slope[n];
        state->light_slope[n] = now->light_slope[n];
    }
    change[PVH_LOG_LIGHT] = 1.0;
    pvh_belief_tie(&state->belief, PVH_LOG_LIGHT, state->belief.mean[PVH_LOG_LIGHT], change, 0.0);
}

void pvh_light_follow(pvh_estimator *state, const pvh_solution *now) {
    pvh_array_belief *belief = &state->belief;
    const double step = state->step;
    const int inferred = state->thermal.sensed == 0.0;
    const double course = inferred ? log_course(&state->lost, 0.0) : 0.0;
    belief->mean[PVH_LOG_LIGHT] +=
        inferred ? course - log_course(&state->lost, pvh_at_most(step, PVH_HOUR)) : 0.0;

    carry_errors(state, now);

    double slope[PVH_LEARNT];
    double gain[PVH_LEARNT];
    for (int n = 0; n < PVH_LEARNT; n++) {
        slope[n] = -now->light_slope[n];
    }
    slope[PVH_LOG_LIGHT] = 1.0;
    const double residual = now->log_suns - belief->mean[PVH_LOG_LIGHT];
    const double still = pvh_belief_variance(belief, slope, gain) + pvh_reading_variance(&state->noise, now);
    /* The margins are wide, as a register that steps by one unit is 3.5 standard deviations out. */
    const double rate = (residual * residual - 2.0 * still) / step;
    state->cloudiness = pvh_at_least(pvh_follow(state->cloudiness, rate, step, CLOUD_SPAN + step), 0.0);
    const double walk =
        pvh_at_least((state->cloudiness + CALM_SKY) * step, residual * residual - 10.0 * still);
    belief->covariance[PVH_LOG_LIGHT][PVH_LOG_LIGHT] += walk;
    gain[PVH_LOG_LIGHT] += walk;
    pvh_belief_update(belief, PVH_CALIBRATED, gain, residual, still + walk);

    if (inferred) {
        const double only_light[PVH_LEARNT] = {[PVH_LOG_LIGHT] = 1.0};
        const double usual = course + pvh_log(USUAL_SUNS) - belief->mean[PVH_LOG_LIGHT];
        /* Light near a clear sky's is drawn to it. Far less is overcast, and is left alone. */
        const double deviation = usual > 0.0 ? 0.5 + 15.0 * usual * usual : 0.3;
        observe(belief, only_light, usual,
                deviation * deviation * pvh_at_least(10.0 * PVH_MINUTE / step, 1.0));
    }
}
