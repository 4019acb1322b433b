/* A Kalman filter on the calibration and on the errors of the cell temperature. */
#include "estimator_parts.h"

#define YEAR (365.0 * PVH_DAY)
#define TAIL_DEGREES 1.5      /* of Student's t: clouds make outliers of one edge in several */
#define EXACT_TRACKING 0.0005 /* share of the voltage; real trackers stray by several times this */

/* Before any data: the value, its standard deviation, and the limits of the physically possible. `memory`
 * is the time in which all that was learnt about it would lose its worth. */
static const struct {
    double mean;
    double deviation;
    double low;
    double high;
    double memory;
} PRIOR[PVH_LEARNT] = {
    [PVH_CAL_VOLTAGE] = {0.0, 0.025, -0.2, 0.2, 5 * YEAR},
    [PVH_CAL_IDEALITY] = {0.0, 0.1, -0.4, 0.8, 5 * YEAR},
    [PVH_CAL_RESISTANCE] = {0.0, 0.015, -0.08, 0.2, 5 * YEAR},
    [PVH_CAL_VOLTAGE_TEMP] = {0.0, 0.05, -0.2, 0.2, 5 * YEAR},
    [PVH_CAL_CELL_OFFSET] = {3.0, 3.0, -5.0, 10.0, 5 * YEAR},
    [PVH_CAL_SENSOR_LAG] = {0.0, 40.0, -120.0, 300.0, YEAR},
    [PVH_CAL_TRACKING] = {0.0, 0.007, -0.08, 0.08, YEAR},
    [PVH_CAL_TRACKING_DIM] = {0.0, 0.005, -0.05, 0.05, YEAR},
    [PVH_CAL_HEATING] = {26.0, 7.0, 5.0, 60.0, 0.05 * YEAR},
    [PVH_CAL_IDLE_HEATING] = {3.5, 2.5, 0.0, 12.0, YEAR},
    [PVH_TEMP_SLOW] = {0.0, 0.0, -70.0, 70.0, 0.0},
    [PVH_TEMP_FAST] = {0.0, 0.0, -40.0, 40.0, 0.0},
    [PVH_TRACKING_WANDER] = {0.0, 0.0, -0.05, 0.05, 0.0},
    [PVH_LOG_LIGHT] = {0.0, 0.0, -15.0, 3.0, 0.0},
};

void pvh_belief_prior(double *mean, double (*covariance)[PVH_CALIBRATED]) {
    for (int n = 0; n < PVH_CALIBRATED; n++) {
        mean[n] = PRIOR[n].mean;
        for (int m = 0; m < PVH_CALIBRATED; m++) {
            covariance[n][m] = n == m ? pvh_squared(PRIOR[n].deviation) : 0.0;
        }
    }
}

double pvh_prior_variance(int index) { return pvh_squared(PRIOR[index].deviation); }

void pvh_calibration_limits(double *low, double *high) {
    for (int n = 0; n < PVH_CALIBRATED; n++) {
        low[n] = PRIOR[n].low;
        high[n] = PRIOR[n].high;
    }
}

void pvh_belief_start(const pvh_estimator_settings *settings, pvh_array_belief *belief) {
    for (int n = 0; n < PVH_CALIBRATED; n++) {
        belief->mean[n] = settings->calibration[n];
        for (int m = 0; m < PVH_CALIBRATED; m++) {
            belief->covariance[n][m] = settings->covariance[n][m];
        }
    }
}

void pvh_belief_fade(pvh_array_belief *belief, int index, double kept, double variance) {
    belief->mean[index] *= kept;
    for (int n = 0; n < PVH_LEARNT; n++) {
        belief->covariance[index][n] *= kept;
        belief->covariance[n][index] *= kept;
    }
    belief->covariance[index][index] += (1.0 - kept * kept) * variance;
}

void pvh_belief_set(pvh_array_belief *belief, int index, double mean, double variance) {
    pvh_belief_fade(belief, index, 0.0, variance);
    belief->mean[index] = mean;
}

int pvh_belief_is_sound(const pvh_array_belief *belief) {
    int sound = 1;
    for (int n = 0; n < PVH_LEARNT; n++) {
        sound &= belief->covariance[n][n] > -1e-9 && belief->covariance[n][n] < 1e6;
    }
    return sound;
}

/* An array whose tracking voltage is foretold almost exactly is not changing. Once it does change, the
 * misfit raises that noise, and doubt grows at the full pace again. */
void pvh_belief_age(pvh_array_belief *belief, const pvh_array_noise *noise, double step) {
    const double aged = step * pvh_at_most(pvh_squared(noise->tracking * (1.0 / EXACT_TRACKING)), 1.0);
    for (int n = 0; n < PVH_CALIBRATED; n++) {
        const double prior = pvh_squared(PRIOR[n].deviation);
        const double room = pvh_at_least(2.0 * prior - belief->covariance[n][n], 0.0);
        belief->covariance[n][n] += pvh_at_most(aged * (prior / PRIOR[n].memory), room);
    }
}

double pvh_belief_variance(const pvh_array_belief *belief, const double *slope, double *gain) {
    double sum[PVH_LEARNT] = {0.0};
    for (int n = 0; n < PVH_LEARNT; n++) {
        if (slope[n] == 0.0) {
            continue;
        }
        for (int m = 0; m < PVH_LEARNT; m++) {
            sum[m] += belief->covariance[n][m] * slope[n];
        }
    }
    double variance = 0.0;
    for (int n = 0; n < PVH_LEARNT; n++) {
        gain[n] = sum[n];
        variance += sum[n] * slope[n];
    }
    return pvh_at_least(variance, 0.0);
}

/* A variational update for Student's t. It starts from "this is an outlier", so
 * that of two explanations it settles on the one that changes least. */
double pvh_robust_variance(double residual, double expected, double noise) {
    double variance = noise + residual * residual;
    for (int round = 0; round < 6; round++) {
        const double left = variance / (expected + variance);
        const double unexplained = pvh_squared(residual * left) + expected * left;
        variance = (TAIL_DEGREES * noise + unexplained) * (1.0 / (TAIL_DEGREES + 1.0));
    }
    return pvh_at_least(variance, noise);
}

void pvh_belief_move(const double *from, const double *gain, double by, double *to) {
    for (int n = 0; n < PVH_LEARNT; n++) {
        to[n] = pvh_clamp(from[n] + gain[n] * by, PRIOR[n].low, PRIOR[n].high);
    }
}

void pvh_belief_update(pvh_array_belief *belief, int first, const double *gain, double residual,
                       double total) {
    if (!(total > 0.0) || !isfinite(residual / total)) {
        return;
    }
    /* As a product of two equal factors, the covariance stays symmetric to the last bit. */
    double root[PVH_LEARNT];
    const double scale = 1.0 / sqrt(total);
    for (int n = 0; n < PVH_LEARNT; n++) {
        root[n] = gain[n] * scale;
    }
    for (int n = first; n < PVH_LEARNT; n++) {
        belief->mean[n] =
            pvh_clamp(belief->mean[n] + root[n] * scale * residual, PRIOR[n].low, PRIOR[n].high);
        for (int m = 0; m < PVH_LEARNT; m++) {
            belief->covariance[n][m] -= root[n] * root[m];
        }
        for (int m = 0; m < first; m++) {
            belief->covariance[m][n] = belief->covariance[n][m];
        }
    }
}

void pvh_belief_tie(pvh_array_belief *belief, int index, double mean, const double *slope, double variance) {
    double gain[PVH_LEARNT];
    const double tied = pvh_belief_variance(belief, slope, gain);
    for (int n = 0; n < PVH_LEARNT; n++) {
        belief->covariance[index][n] = gain[n];
        belief->covariance[n][index] = gain[n];
    }
    belief->covariance[index][index] = tied + variance;
    belief->mean[index] = pvh_clamp(mean, PRIOR[index].low, PRIOR[index].high);
}
