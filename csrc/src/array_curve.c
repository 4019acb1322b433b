/* The datasheet's diode model, bent by a calibration.
 *
 * Each calibrated value moves the curve along the voltage axis, nearly in proportion. That keeps the
 * learning almost linear, although the inferred irradiance is exponential in the voltage.
 */
#include "estimator_parts.h"

#define LEAST_SUNS 1e-6
#define SETTLED_KELVIN 0.15 /* a last step this small leaves an error below 1e-4 of the light */
#define LOG_HALF_SUN (-0.6931471805599453)
/* log i_o is close to linear in 1 / T, with this slope. */
#define GROWTH_KELVIN (PVH_GAP_KELVIN + 3.0 * PVH_KELVIN_REF)

pvh_sheet pvh_sheet_of(const pvh_array *array) {
    const double x_open = pvh_log(array->i_l_ref / array->i_o_ref);
    return (pvh_sheet){.array = *array,
                       .x_open = x_open,
                       .v_open = x_open * array->a_ref * array->series,
                       .volts_per_kelvin = (x_open - GROWTH_KELVIN / PVH_KELVIN_REF) * array->a_ref *
                                           array->series * (1.0 / PVH_KELVIN_REF),
                       .i_light = array->i_l_ref * array->parallel};
}

double pvh_temp_back(const double *learnt, const pvh_array_point *point) {
    const double error = learnt[PVH_TEMP_SLOW] + learnt[PVH_TEMP_FAST];
    const double temp =
        point->sensed != 0.0
            ? point->temp_module + learnt[PVH_CAL_SENSOR_LAG] * point->temp_rise
            : learnt[PVH_CAL_HEATING] * point->heat + learnt[PVH_CAL_IDLE_HEATING] * point->idle_heat;
    return pvh_clamp(temp + error, -70.0, 120.0);
}

/* K that the present light adds, at one sun. */
static double cell_offset(const double *learnt, const pvh_array_point *point) {
    return learnt[PVH_CAL_CELL_OFFSET] + (1.0 - point->sensed) * point->fresh * learnt[PVH_CAL_HEATING];
}

static double voltage_shift(const double *learnt, double temp) {
    return learnt[PVH_CAL_VOLTAGE] + learnt[PVH_CAL_VOLTAGE_TEMP] * (temp - 25.0) * 0.01;
}

/* i_o is chosen so that a new ideality leaves the open-circuit voltage at one sun where it was. */
static pvh_array calibrated(const pvh_sheet *sheet, const double *learnt, double temp) {
    const double per_kelvin = 1.0 / (temp + PVH_KELVIN);
    const double growth = GROWTH_KELVIN * (1.0 / PVH_KELVIN_REF - per_kelvin);
    const double shift = voltage_shift(learnt, temp);
    const double ideality = 1.0 + learnt[PVH_CAL_IDEALITY];
    const double x_open = (sheet->x_open * (1.0 + shift * PVH_KELVIN_REF * per_kelvin) - growth) / ideality;
    pvh_array array = sheet->array;
    array.r_s += learnt[PVH_CAL_RESISTANCE] * sheet->x_open * array.a_ref / array.i_l_ref;
    array.r_s = pvh_at_least(array.r_s, 0.0);
    array.a_ref *= ideality;
    array.i_o_ref = array.i_l_ref * pvh_exp(-x_open - growth);
    return array;
}

/* Volts by which each learnt value moves the curve at a current; `level` is the diode's voltage less the
 * open-circuit voltage at one sun. Returns the volts for each kelvin. */
static double shifts(const pvh_sheet *sheet, const double *learnt, const pvh_array_point *point,
                     const pvh_solution *solution, double i_dc, double level, double *volts) {
    const double temp = solution->temp_cell;
    const double per_kelvin = sheet->volts_per_kelvin + 0.01 * learnt[PVH_CAL_VOLTAGE_TEMP] * sheet->v_open +
                              level / (temp + PVH_KELVIN);
    const double inferred = 1.0 - point->sensed;
    /* Without a sensor, a shift of the voltage cannot be told from one of the temperature. */
    volts[PVH_CAL_VOLTAGE] = sheet->v_open * point->sensed;
    volts[PVH_CAL_IDEALITY] = level / (1.0 + learnt[PVH_CAL_IDEALITY]);
    volts[PVH_CAL_RESISTANCE] = -i_dc * sheet->v_open / sheet->i_light;
    volts[PVH_CAL_VOLTAGE_TEMP] = sheet->v_open * point->sensed * (point->temp_module - 25.0) * 0.01;
    volts[PVH_CAL_CELL_OFFSET] = per_kelvin * pvh_at_most(solution->suns, PVH_MOST_SUNS);
    volts[PVH_CAL_SENSOR_LAG] = per_kelvin * point->temp_rise * point->sensed;
    volts[PVH_CAL_TRACKING] = 0.0;
    volts[PVH_CAL_TRACKING_DIM] = 0.0;
    volts[PVH_CAL_HEATING] =
        per_kelvin * (point->heat + point->fresh * pvh_at_most(solution->suns, PVH_MOST_SUNS)) * inferred;
    volts[PVH_CAL_IDLE_HEATING] = per_kelvin * point->idle_heat * inferred;
    volts[PVH_TEMP_SLOW] = per_kelvin;
    volts[PVH_TEMP_FAST] = per_kelvin;
    volts[PVH_TRACKING_WANDER] = 0.0;
    volts[PVH_LOG_LIGHT] = 0.0;
    return per_kelvin;
}

static double dimness(const pvh_solution *solution) {
    return pvh_at_most(LOG_HALF_SUN - solution->log_suns, 3.0);
}

typedef struct {
    pvh_circuit circuit;
    pvh_regression here;
} operating_point;

/* The light and the cell temperature depend on each other. Unlike pvh_solve_cell this starts from a guess,
 * so that one step of Newton's method is usually enough. */
static operating_point find_light(const pvh_array_point *point, double offset, pvh_solution *solution) {
    operating_point found;
    double suns = pvh_clamp(point->guess, 0.0, PVH_MOST_SUNS);
    double seen = 0.0;
    for (int round = 0; round < 8; round++) {
        found.circuit = pvh_circuit_at(
            &solution->array, pvh_cell_temperature_of(solution->temp_back, suns * PVH_ONE_SUN, offset));
        found.here = pvh_regression_at(&found.circuit, point->v_dc, point->i_dc);
        seen = pvh_irradiance_of(&found.here) * (1.0 / PVH_ONE_SUN);
        const double gain = offset * (found.here.y_slope - seen * found.circuit.i_l_slope) / found.here.b;
        const double before = suns;
        suns = pvh_clamp(suns + (seen - suns) / pvh_at_least(1.0 - gain, 0.3), 0.0, PVH_MOST_SUNS);
        if (!(fabs(offset * (suns - before)) > SETTLED_KELVIN)) {
            break;
        }
    }
    solution->capped = suns >= PVH_MOST_SUNS;
    solution->suns = pvh_at_least(solution->capped ? pvh_at_least(seen, suns) : suns, LEAST_SUNS);
    solution->temp_cell = pvh_cell_temperature_of(solution->temp_back, suns * PVH_ONE_SUN, offset);
    return found;
}

static void find_slopes(const pvh_sheet *sheet, const double *learnt, const pvh_array_point *point,
                        const operating_point *found, pvh_solution *solution) {
    const pvh_circuit circuit = found->circuit;
    const pvh_regression here = found->here;
    const double v_open = sheet->v_open * (1.0 + voltage_shift(learnt, solution->temp_cell)) +
                          sheet->volts_per_kelvin * (solution->temp_cell - 25.0);
    const double per_v_mp = 1.0 / solution->v_mp;
    const double i_mp = solution->p_mp * per_v_mp;

    double moved[PVH_LEARNT];
    double moved_best[PVH_LEARNT];
    const double level = point->v_dc + point->i_dc * circuit.r_s - v_open;
    const double level_best = solution->v_mp + i_mp * circuit.r_s - v_open;
    const double volts_per_kelvin = shifts(sheet, learnt, point, solution, point->i_dc, level, moved);
    shifts(sheet, learnt, point, solution, i_mp, level_best, moved_best);

    const double per_y = 1.0 / (solution->suns * here.b);
    const double per_volt =
        pvh_at_most((here.g_diode + solution->suns * circuit.g_sh) * per_y, 2.0 * circuit.per_a);
    /* More light warms the cells, which reads as more light again. */
    const double warming = solution->capped ? 0.0 : cell_offset(learnt, point) * solution->suns;
    const double echo = 1.0 / pvh_at_least(1.0 + per_volt * volts_per_kelvin * warming, 0.4);
    solution->per_volt = echo * per_volt;
    solution->per_ampere = echo * (per_y + per_volt * circuit.r_s);
    solution->per_kelvin = -solution->per_volt * volts_per_kelvin;
    solution->power_per_light =
        pvh_clamp(1.0 + (circuit.a - i_mp * circuit.r_s + volts_per_kelvin * warming) * per_v_mp, 0.5, 1.5);

    for (int n = 0; n < PVH_LEARNT; n++) {
        solution->light_slope[n] = -solution->per_volt * moved[n];
        solution->voltage_slope[n] = moved_best[n] * per_v_mp;
    }
}

/* Several calibrations give the same tracking voltage. With exact slopes the filter would tell them apart by
 * second-order terms, that is by noise, and drift over thousands of rows. So these are only the leading
 * terms, with constant factors. */
void pvh_tracking_slope(const pvh_sheet *sheet, const pvh_array_point *point, const pvh_solution *solution,
                        double *slope) {
    const double follows = 1.15; /* share of the best voltage, for a share of the open-circuit voltage */
    const double per_kelvin = follows * 1.05 * sheet->volts_per_kelvin / sheet->v_open;
    const double inferred = 1.0 - point->sensed;
    slope[PVH_CAL_VOLTAGE] = follows * point->sensed;
    slope[PVH_CAL_IDEALITY] = follows * (LOG_HALF_SUN - dimness(solution) - 1.8) / sheet->x_open;
    slope[PVH_CAL_RESISTANCE] = -follows * 0.92 * solution->suns;
    slope[PVH_CAL_VOLTAGE_TEMP] = follows * point->sensed * (point->temp_module - 25.0) * 0.01;
    slope[PVH_CAL_CELL_OFFSET] = per_kelvin * solution->suns;
    slope[PVH_CAL_SENSOR_LAG] = per_kelvin * point->sensed * point->steady_rise;
    slope[PVH_CAL_TRACKING] = 1.0;
    slope[PVH_CAL_TRACKING_DIM] = dimness(solution);
    slope[PVH_CAL_HEATING] = per_kelvin * inferred * (point->heat + point->fresh * solution->suns);
    slope[PVH_CAL_IDLE_HEATING] = per_kelvin * inferred * point->idle_heat;
    slope[PVH_TEMP_SLOW] = per_kelvin;
    slope[PVH_TEMP_FAST] = per_kelvin;
    slope[PVH_TRACKING_WANDER] = 1.0;
    slope[PVH_LOG_LIGHT] = 0.0;
}

int pvh_solve_point(const pvh_sheet *sheet, const double *learnt, const pvh_array_point *point,
                    pvh_solution *solution) {
    solution->temp_back = pvh_temp_back(learnt, point);
    solution->array = calibrated(sheet, learnt, solution->temp_back);
    const operating_point found = find_light(point, cell_offset(learnt, point), solution);
    solution->log_suns = pvh_log(solution->suns);
    const pvh_power_point best = pvh_max_power(
        &solution->array, pvh_at_most(solution->suns, PVH_MOST_SUNS) * PVH_ONE_SUN, solution->temp_cell);
    if (!(best.p_mp > 0.0 && best.v_mp > 0.0 && solution->suns < 1e6)) {
        return 0;
    }
    solution->p_mp = best.p_mp;
    solution->v_mp = best.v_mp;
    solution->excess = point->v_dc / best.v_mp - 1.0 - learnt[PVH_CAL_TRACKING] -
                       learnt[PVH_TRACKING_WANDER] - learnt[PVH_CAL_TRACKING_DIM] * dimness(solution);
    find_slopes(sheet, learnt, point, &found, solution);
    return isfinite(solution->per_volt + solution->per_ampere + solution->excess +
                    solution->light_slope[PVH_CAL_IDEALITY]);
}

double pvh_reading_variance(const pvh_array_noise *noise, const pvh_solution *solution) {
    return pvh_squared(solution->per_volt * noise->v_dc) + pvh_squared(solution->per_ampere * noise->i_dc) +
           pvh_squared(solution->per_kelvin * noise->temp);
}

int pvh_solve_fixed(const pvh_estimator_settings *settings, const pvh_sheet *sheet,
                    const pvh_array_point *point, pvh_solution *solution) {
    double learnt[PVH_LEARNT] = {0.0};
    for (int n = 0; n < PVH_CALIBRATED; n++) {
        learnt[n] = settings->calibration[n];
    }
    return pvh_solve_point(sheet, learnt, point, solution);
}

double pvh_calibrated_power(const pvh_estimator_settings *settings, double v_dc, double i_dc,
                            double temp_module) {
    const pvh_sheet sheet = pvh_sheet_of(&settings->array);
    const pvh_array array = calibrated(&sheet, settings->calibration, temp_module);
    const pvh_cell_state cell =
        pvh_solve_cell(&array, v_dc, i_dc, temp_module, settings->calibration[PVH_CAL_CELL_OFFSET]);
    return pvh_max_power(&array, cell.irradiance, cell.temp_cell).p_mp;
}
