/* What the parts of the array estimator ask of each other. estimator.c puts them in order. */
#ifndef PVH_ESTIMATOR_PARTS_H
#define PVH_ESTIMATOR_PARTS_H

#include "diode_kernels.h"

#define PVH_MINUTE 60.0
#define PVH_HOUR 3600.0
#define PVH_DAY 86400.0
#define PVH_LONG_AGO 1e9
#define PVH_MOST_SUNS (PVH_OFFSET_CAP / PVH_ONE_SUN)
/* Below this the diode model is poor, and inverters are still starting up. */
#define PVH_DIM_SUNS 0.03
/* A voltage this share below the tracker's means that bypass diodes conduct. */
#define PVH_SHADE_DROP 0.07
#define PVH_GUST_SPAN (3.0 * PVH_MINUTE)
#define PVH_HEAT_SPAN (7.0 * PVH_MINUTE) /* of a glass module */
#define PVH_BIT(number) (UINT32_C(1) << (unsigned)(number))

PVH_KERNEL double pvh_squared(double x) { return x * x; }

/* Close to exp(-step / span), and as well behaved for long steps. */
PVH_KERNEL double pvh_fade(double step, double span) {
    const double x = step / span;
    return 1.0 / (1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6))));
}

PVH_KERNEL double pvh_follow(double mean, double value, double step, double span) {
    return value + pvh_fade(step, span) * (mean - value);
}

/* array_curve.c: the calibrated diode model */

typedef struct {
    pvh_array array;
    double x_open; /* open-circuit voltage over a, at one sun and 25 C */
    double v_open; /* of the whole array */
    double volts_per_kelvin;
    double i_light;
} pvh_sheet;

typedef struct {
    double suns;
    double temp_cell;
    double p_mp;
    double excess;   /* share by which the voltage is above where the tracker would hold it */
    double per_volt; /* slopes of log suns with the readings */
    double per_ampere;
    double per_kelvin;
    pvh_array array; /* calibrated, at this temperature */
    double temp_back;
    double log_suns;
    double v_mp;
    double power_per_light; /* d log p_mp / d log suns */
    int capped;
    /* Slopes with what is learnt. */
    double light_slope[PVH_LEARNT];   /* of log suns */
    double voltage_slope[PVH_LEARNT]; /* of log p_mp under the same light */

} pvh_solution;

pvh_sheet pvh_sheet_of(const pvh_array *array);
double pvh_temp_back(const double *learnt, const pvh_array_point *point);
/* False if no curve passes through the point. */
int pvh_solve_point(const pvh_sheet *sheet, const double *learnt, const pvh_array_point *point,
                    pvh_solution *solution);
/* The same, on the calibration in the settings. */
int pvh_solve_fixed(const pvh_estimator_settings *settings, const pvh_sheet *sheet,
                    const pvh_array_point *point, pvh_solution *solution);
/* Of the tracker's voltage, as a share, with what is learnt. */
void pvh_tracking_slope(const pvh_sheet *sheet, const pvh_array_point *point, const pvh_solution *solution,
                        double *slope);
/* The variance of log suns that comes from the readings' own noise. */
double pvh_reading_variance(const pvh_array_noise *noise, const pvh_solution *solution);

/* array_belief.c: a Kalman filter on what is learnt */

void pvh_belief_prior(double *mean, double (*covariance)[PVH_CALIBRATED]);
double pvh_prior_variance(int index);
/* `belief` must be all zeros. */
void pvh_belief_start(const pvh_estimator_settings *settings, pvh_array_belief *belief);
/* Makes one value independent of the others. */
void pvh_belief_set(pvh_array_belief *belief, int index, double mean, double variance);
void pvh_belief_fade(pvh_array_belief *belief, int index, double kept, double variance);
int pvh_belief_is_sound(const pvh_array_belief *belief);
void pvh_belief_age(pvh_array_belief *belief, const pvh_array_noise *noise, double step);
/* The variance of slope . learnt. `gain` receives covariance . slope. */
double pvh_belief_variance(const pvh_array_belief *belief, const double *slope, double *gain);
/* The variance to give a residual whose noise has heavy tails; `expected` is that of its prediction. */
double pvh_robust_variance(double residual, double expected, double noise);
void pvh_belief_move(const double *from, const double *gain, double by, double *to);
/* Replaces one value by one whose error is slope . error, plus an error of its own. */
void pvh_belief_tie(pvh_array_belief *belief, int index, double mean, const double *slope, double variance);
/* Values before `first` are allowed for, but left as they are: a Schmidt update. */
void pvh_belief_update(pvh_array_belief *belief, int first, const double *gain, double residual,
                       double total);

/* array_learning.c: the evidence that it learns from. */

/* The error at the edge, or NaN if the point ends none. */
double pvh_learn_from_edge(const pvh_sheet *sheet, pvh_estimator *state, const pvh_array_point *point,
                           const pvh_solution *now);
/* The same, without learning. */
double pvh_edge_error(const pvh_estimator *state, const pvh_array_point *point, const pvh_solution *now);
/* Whether the belief changed. */
int pvh_learn_from_ceiling(pvh_estimator *state, const pvh_solution *now);
void pvh_forget(pvh_estimator *state);
void pvh_remember(pvh_estimator *state, const pvh_array_point *point, const pvh_solution *now, int edge);

/* array_light.c: the light while curtailed */

void pvh_light_start(pvh_estimator *state, const pvh_solution *now);
void pvh_light_follow(pvh_estimator *state, const pvh_solution *now);

/* array_verdict.c: tracking or curtailed. Learns from a tracker's voltage, and returns flags. */

uint32_t pvh_judge(const pvh_sheet *sheet, pvh_estimator *state, const pvh_array_reading *reading,
                   const pvh_array_point *point, const pvh_solution *now, int learning);

/* array_thermal.c: the temperature sensor, and what stands in for it */

void pvh_thermal_start(pvh_estimator *state);
/* With `trusting`, a sensor that seems stuck or loose is flagged but still used. */
pvh_array_point pvh_thermal_advance(pvh_estimator *state, const pvh_array_reading *reading, int trusting);
double pvh_gust_variance(const pvh_array_noise *noise, const pvh_array_thermal *thermal);
/* After a start or a gap, the modules have been warming unseen. */
void pvh_thermal_wake(pvh_array_thermal *thermal, pvh_array_point *point, double suns);
/* `idle_share` of the available power is not drawn. */
void pvh_thermal_drive(pvh_array_thermal *thermal, double suns, double idle_share);
void pvh_thermal_check(pvh_estimator *state, const pvh_array_reading *reading, const pvh_solution *now,
                       int disagrees);
uint32_t pvh_thermal_flags(const pvh_array_thermal *thermal);

/* array_watch.c: where the model does not apply. Each returns flags. */

uint32_t pvh_watch_channel(const pvh_sheet *sheet, pvh_array_watch *watch, const pvh_array_reading *reading,
                           double step);
uint32_t pvh_watch_light(const pvh_sheet *sheet, pvh_estimator *state, const pvh_array_reading *reading,
                         double suns, double temp_cell);

/* Adds the readings' rounding to the noise. */
void pvh_watch_registers(const pvh_estimator_settings *settings, const pvh_sheet *sheet, pvh_estimator *state,
                         const pvh_array_reading *reading);

/* array_filters.c: irradiance from one reading to the next */

void pvh_filters_start(pvh_array_filters *filters);
/* The irradiance of the published estimator that the settings name. */
double pvh_published_step(const pvh_estimator_settings *settings, pvh_array_filters *filters,
                          const pvh_array_point *point, const pvh_solution *solution, double step);

/* array_report.c: each completes an estimate that holds the measured power */

void pvh_report_tracking(const pvh_sheet *sheet, const pvh_estimator *state, const pvh_array_point *point,
                         const pvh_solution *now, pvh_estimate *estimate);
void pvh_report_curtailed(const pvh_estimator *state, const pvh_array_point *point, const pvh_solution *now,
                          pvh_estimate *estimate);
void pvh_report_published(const pvh_estimator_settings *settings, pvh_estimator *state,
                          const pvh_array_point *point, const pvh_solution *now, pvh_estimate *estimate);

/* lost_energy.c */

void pvh_count_lost(pvh_lost_energy *lost, double time, double step, double usual_step,
                    pvh_estimate *estimate);

#endif
