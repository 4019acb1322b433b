#ifndef PVHEADROOM_ESTIMATOR_H
#define PVHEADROOM_ESTIMATOR_H

#include "diode.h"

/* Irradiance and available power of one array from its DC readings. docs/methods/array.md has the method.
 *
 *     pvh_estimator_settings settings = pvh_estimator_defaults(&array);
 *     pvh_estimator state;
 *     pvh_estimator_start(&settings, &state);
 *     for each reading: pvh_estimate estimate = pvh_estimator_step(&settings, &state, &reading);
 *
 * The state holds only finite doubles and no pointers, so it can be copied, and stored for the same version
 * of the library. Its fields are private and may change, as may all that is marked "for training".
 */

/* The last three are those of Scolari, Sossan and Paolone (2018), on the calibration in the settings. */
enum { PVH_METHOD_AUTO, PVH_METHOD_ANALYTICAL, PVH_METHOD_IMMERSION, PVH_METHOD_EKF };

/* What is learnt. The first PVH_CALIBRATED say how the array differs from its datasheet. */
enum {
    PVH_CAL_VOLTAGE,      /* shift of the open-circuit voltage at one sun, as a share of it */
    PVH_CAL_IDEALITY,     /* change of the ideality factor, as a share of it */
    PVH_CAL_RESISTANCE,   /* added series resistance, in units of open-circuit voltage / light current */
    PVH_CAL_VOLTAGE_TEMP, /* further shift of that voltage for each 100 K above 25 C, as a share of it */
    PVH_CAL_CELL_OFFSET,  /* K from the module's back to the cells, at one sun */
    PVH_CAL_SENSOR_LAG,   /* s by which the sensor is behind the cells */
    PVH_CAL_TRACKING,     /* the tracker's voltage above the model's best, as a share, at half a sun */
    PVH_CAL_TRACKING_DIM, /* more of that for each factor e of less light */
    PVH_CAL_HEATING,      /* K that one sun warms the modules above the air */
    PVH_CAL_IDLE_HEATING, /* K more if none of that sun's power is drawn */
    PVH_TEMP_SLOW,        /* K: the sensor's error, or without a sensor the air's temperature */
    PVH_TEMP_FAST,        /* K: gusts and cloud edges */
    PVH_TRACKING_WANDER,  /* share of the tracker's voltage */
    PVH_LOG_LIGHT         /* of suns, while curtailed */
};
#define PVH_CALIBRATED 10
#define PVH_LEARNT 14
#define PVH_MOST_CLUSTERS 16

/* The bit numbers of pvh_estimate.flags. docs/reference/flags.md explains them. */
enum {
    PVH_ARRAY_NO_READING,
    PVH_ARRAY_IMPLAUSIBLE,
    PVH_ARRAY_LOW_LIGHT,
    PVH_ARRAY_DEEP_CURTAILMENT,
    PVH_ARRAY_UNCALIBRATED,
    PVH_ARRAY_TEMP_INFERRED,
    PVH_ARRAY_TEMP_SENSOR_FAULT,
    PVH_ARRAY_IRRADIANCE_CAPPED,
    PVH_ARRAY_SHADE,
    PVH_ARRAY_SHORT_CIRCUIT_SIDE,
    PVH_ARRAY_SNOW,
    PVH_ARRAY_STRING_LOST,
    PVH_ARRAY_FIXED_VOLTAGE,
    PVH_ARRAY_BATTERY
};

/* Standard deviations. Those of the readings include their register steps. */
typedef struct {
    double v_dc;      /* V */
    double i_dc;      /* A */
    double temp;      /* K, from one reading to the next */
    double temp_cell; /* K: how far the cells stray from what the sensor implies, at one sun */
    double tracking;  /* the tracker's hunting, as a share of its voltage */
} pvh_array_noise;

/* A kind of sky, in W/m2, and the variance of the next change of irradiance under it. */
typedef struct {
    double level;
    double variability;
    double variance;
} pvh_sky_cluster;

typedef struct {
    pvh_array array; /* from the datasheet */
    double calibration[PVH_CALIBRATED];
    double covariance[PVH_CALIBRATED][PVH_CALIBRATED];
    pvh_array_noise noise;
    pvh_sky_cluster clusters[PVH_MOST_CLUSTERS]; /* the EKF's table for Q */
    double cluster_step;                         /* s between the rows that the table was made from */
    double gamma; /* gain of immersion and invariance, W/m2 per A s of a string */
    int cluster_count;
    int method;
    int optimisers; /* known to hold a fixed bus voltage */
} pvh_estimator_settings;

/* All but the first three are optional: give NaN. */
typedef struct {
    double time; /* s since 1970 */
    double v_dc;
    double i_dc;
    double temp_module;
    double limited; /* 1 or 0: whether the inverter reports a limit, or is at its rating */
    double temp_air;
    double poa; /* W/m2; serves only to notice snow and lost strings */
} pvh_array_reading;

typedef struct {
    double effective_irradiance;
    double temp_cell;
    double p_available;
    double p_available_low; /* with _high, a 90% interval */
    double p_available_high;
    double headroom;
    double curtailed;      /* 0 or 1 */
    double e_lost_quarter; /* Wh */
    double e_lost_day;     /* Wh */
    uint32_t flags;
} pvh_estimate;

/* Private: an operating point, and what is needed to tell its cell temperature. */
typedef struct {
    double v_dc;
    double i_dc;
    double sensed; /* 1 if the next two come from a sensor that is trusted */
    double temp_module;
    double temp_rise;   /* K/s */
    double steady_rise; /* the same, with less noise and more delay */
    double heat;        /* recent light, in suns, less `fresh` times the present light */
    double fresh;
    double guess;     /* of the present light */
    double idle_heat; /* the part of it whose power was not drawn */
} pvh_array_point;

/* Private: the parts of the state. Times are in seconds, and light is in suns. */
typedef struct {
    double mean[PVH_LEARNT];
    double covariance[PVH_LEARNT][PVH_LEARNT];
    double surprise; /* running mean of the edges' residuals, in standard deviations */
} pvh_array_belief;

typedef struct {
    pvh_array_point point;
    double age;
    double log_suns;
    double drawn; /* share of the available power */
    double power;
} pvh_array_memory;

typedef struct {
    double sensed;
    double seen;    /* 1 once a sensor has answered */
    double reading; /* its last plausible value */
    double smoothed;
    double rise; /* K/s */
    double steady_rise;
    double temp_air; /* smoothed */
    double has_air;
    double temp_back; /* the last estimate */
    double heat;
    double idle_heat;
    double fresh; /* the present light's share in the heat */
    double drive; /* the light that heats the modules now */
    double idle_drive;

    double blind; /* 1 from a start in daylight without a sensor, until something shows the temperature */
    double silent_for;
    double unwatched_for; /* since the light was last known */
    double still_for;
    double still_heat;
    double disagreed_for;
    double distrusted; /* time it must still agree before it is used again */
} pvh_array_thermal;

typedef struct {
    double curtailed;
    double held_power;
    double held_for;
    double share; /* of the available power drawn, while that stays the same */
    double share_for;
    double stepped; /* 1 if an edge has confirmed this curtailment */
    double least_power;
    double most_power;
    double excess; /* smoothed share by which the voltage is above the tracker's */
} pvh_array_verdict;

typedef struct {
    double bus_voltage;
    double bus_least;
    double bus_most;
    double bus_for;
    double fixed_for; /* these two count down */
    double battery_for;
    double reversed_for;
    double covered_for;
    double dim_for;
    double steady_suns;
    double steady_for;
    double dropped_from;
    double lost_for;
    double usual_ratio; /* to the reference sensor */
    double short_for;
} pvh_array_watch;

typedef struct {
    double irradiance; /* W/m2; negative before the first reading */
    double variance;
    double level;
    double variability; /* squared */
} pvh_array_filters;

typedef struct {
    double quarter; /* since 1970 */
    double quarter_wh;
    double day_wh;
    double day_age;
    double day_length;   /* of the last whole day's light; 0 if unknown */
    double light_sum;    /* of its square, over recent days */
    double light_moment; /* the same, times the part of the day gone by */
    double from_dawn;    /* 1 if this day was seen to dawn */
    double dark_for;
    double unlit_for; /* dark, or not heard from */
} pvh_lost_energy;

typedef struct {
    double last;
    double step; /* the least change seen */
    double changes;
} pvh_register;

typedef struct {
    double time;
    double step;                    /* between the last two readings; 0 before the first */
    double usual_step;              /* the one before that */
    double light_slope[PVH_LEARNT]; /* of the last curtailed reading */
    double cloudiness;              /* like the next, but net of what temperature and noise explain */
    double volatility;              /* variance of log irradiance for each second */
    pvh_array_noise noise;          /* follows the evidence, which counts for so many edges and seconds */
    double edges_seen;
    double tracking_seen;
    pvh_register v_register;
    pvh_register i_register;
    pvh_array_belief belief;
    pvh_array_memory last;
    pvh_array_memory earlier;
    pvh_array_thermal thermal;
    pvh_array_verdict verdict;
    pvh_array_watch watch;
    pvh_array_filters filters;
    pvh_lost_energy lost;
} pvh_estimator;

/* Settings for an array known only by its datasheet. */
pvh_estimator_settings pvh_estimator_defaults(const pvh_array *array);
void pvh_estimator_start(const pvh_estimator_settings *settings, pvh_estimator *state);

/* Readings may come at any step, with gaps. A time that does not advance counts as one usual step. */
pvh_estimate pvh_estimator_step(const pvh_estimator_settings *settings, pvh_estimator *state,
                                const pvh_array_reading *reading);

/* For training: what it needs to know of a row. NaN where it does not apply. */
typedef struct {
    double log_suns; /* before smoothing */
    double excess;   /* share by which the voltage is above where the tracker would hold it */
    double per_volt; /* slopes of log suns with the readings */
    double per_ampere;
    double edge_error; /* at an edge: by how much log suns seemed to jump, before learning from it */
} pvh_array_trace;

/* `readings` holds the 7 fields of pvh_array_reading, and `estimates` receives the 9 doubles of
 * pvh_estimate, each as a run of `count` values. `traces` may be NULL. */
void pvh_estimator_run(const pvh_estimator_settings *settings, pvh_estimator *state, size_t count,
                       const double *readings, double *estimates, uint32_t *flags, pvh_array_trace *traces);

/* The maximum power of the calibrated curve through one operating point, with no memory; NaN if none. */
double pvh_calibrated_power(const pvh_estimator_settings *settings, double v_dc, double i_dc,
                            double temp_module);

/* For training: the PVH_CALIBRATED least and greatest values that learning allows. */
void pvh_calibration_limits(double *low, double *high);

/* For training: the features of the EKF's table, in W/m2, after each of a series of irradiances. */
void pvh_sky_features(size_t count, const double *irradiance, double *level, double *variability);

#endif
