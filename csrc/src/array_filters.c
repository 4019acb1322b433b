/* Irradiance from one reading to the next: the three estimators of Scolari, Sossan and Paolone (2018). */
#include "estimator_parts.h"

#define FEATURE_ROWS 10.0 /* the window of the sky's level and variability */

void pvh_filters_start(pvh_array_filters *filters) { *filters = (pvh_array_filters){.irradiance = -1.0}; }

/* Equations 33 and 34, with a window that fades instead of ending. */
static void follow_sky(pvh_array_filters *filters, double irradiance) {
    if (filters->irradiance < 0.0) {
        filters->level = irradiance;
        filters->variability = 0.0;
    } else {
        const double weight = 2.0 / (FEATURE_ROWS + 1.0);
        filters->level += weight * (irradiance - filters->level);
        filters->variability +=
            weight * (pvh_squared(irradiance - filters->irradiance) - filters->variability);
    }
    filters->irradiance = irradiance;
}

void pvh_sky_features(size_t count, const double *irradiance, double *level, double *variability) {
    pvh_array_filters filters;
    pvh_filters_start(&filters);
    for (size_t n = 0; n < count; n++) {
        if (irradiance[n] >= 0.0) {
            follow_sky(&filters, irradiance[n]);
            level[n] = filters.level;
            variability[n] = sqrt(filters.variability);
        } else {
            pvh_filters_start(&filters);
            level[n] = variability[n] = PVH_NAN;
        }
    }
}

/* Equations 35 and 36. As for a random walk, the variance grows in proportion to the step. */
static double process_variance(const pvh_estimator_settings *settings, const pvh_array_filters *filters,
                               double step) {
    const double variability = sqrt(filters->variability);
    double nearest = INFINITY;
    double variance = 0.0;
    for (int n = 0; n < settings->cluster_count && n < PVH_MOST_CLUSTERS; n++) {
        const pvh_sky_cluster *cluster = &settings->clusters[n];
        const double distance =
            pvh_squared(filters->level - cluster->level) + pvh_squared(variability - cluster->variability);
        if (distance < nearest) {
            nearest = distance;
            variance = cluster->variance;
        }
    }
    return variance * step / settings->cluster_step;
}

/* One implicit measurement, y - s b = 0, with the readings' noise carried through its slopes. */
static double ekf_step(const pvh_estimator_settings *settings, pvh_array_filters *filters,
                       const pvh_solution *solution, double step) {
    const double measured = solution->suns * PVH_ONE_SUN;
    const double noise = pvh_reading_variance(&settings->noise, solution) * measured * measured;
    if (filters->irradiance < 0.0) {
        filters->variance = noise;
        return measured;
    }
    const double predicted = filters->variance + process_variance(settings, filters, step);
    const double gain = predicted + noise > 0.0 ? predicted / (predicted + noise) : 1.0;
    filters->variance = (1.0 - gain) * predicted;
    return filters->irradiance + gain * (measured - filters->irradiance);
}

/* dS/dt = gamma (y - s b) is linear in S, and is integrated exactly: any gain and step are stable. */
static double immersion_step(const pvh_estimator_settings *settings, const pvh_array_filters *filters,
                             const pvh_array_point *point, const pvh_solution *solution, double step) {
    const double settled = solution->suns * PVH_ONE_SUN;
    if (filters->irradiance < 0.0) {
        return settled;
    }
    const pvh_circuit circuit = pvh_circuit_at(&solution->array, solution->temp_cell);
    const double b = pvh_regression_at(&circuit, point->v_dc, point->i_dc).b / solution->array.parallel;
    return settled + (filters->irradiance - settled) * pvh_exp(-settings->gamma * b * step / PVH_ONE_SUN);
}

double pvh_published_step(const pvh_estimator_settings *settings, pvh_array_filters *filters,
                          const pvh_array_point *point, const pvh_solution *solution, double step) {
    double irradiance = solution->suns * PVH_ONE_SUN;
    if (settings->method == PVH_METHOD_IMMERSION) {
        irradiance = immersion_step(settings, filters, point, solution, step);
    } else if (settings->method == PVH_METHOD_EKF) {
        irradiance = ekf_step(settings, filters, solution, step);
    }
    follow_sky(filters, pvh_clamp(irradiance, 0.0, 2.0 * PVH_OFFSET_CAP));
    return filters->irradiance;
}
