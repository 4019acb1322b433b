/* One step of the array estimator: check the reading, learn from it, judge it, and report. */
#include "estimator_parts.h"

#define NINETY_PERCENT 1.645 /* standard deviations either side */

#define FIRST_STEP 1.0
#define USUAL_OFFSET 3.0       /* K from the back to the cells, at one sun */
#define DEEP_SHARE 0.15        /* of the available power is drawn */
#define UNCALIBRATED_DOUBT 0.1 /* standard deviation of log power that comes from the calibration */

pvh_estimator_settings pvh_estimator_defaults(const pvh_array *array) {
    const pvh_sheet sheet = pvh_sheet_of(array);
    pvh_estimator_settings settings = {
        .array = *array,
        .noise = {.v_dc = 0.0005 * sheet.v_open,
                  .i_dc = 0.002 * sheet.i_light,
                  .temp = 0.1,
                  .temp_cell = 0.6,
                  .tracking = 0.012},
        .clusters = {{.level = 500.0, .variability = 10.0, .variance = 100.0}},
        .cluster_step = 1.0,
        .cluster_count = 1,
        .gamma = 20.0,
        .method = PVH_METHOD_AUTO,
    };
    pvh_belief_prior(settings.calibration, settings.covariance);
    return settings;
}

void pvh_estimator_start(const pvh_estimator_settings *settings, pvh_estimator *state) {
    *state = (pvh_estimator){.noise = settings->noise, .watch = {.usual_ratio = 0.9}};
    pvh_belief_start(settings, &state->belief);
    pvh_thermal_start(state);
    pvh_filters_start(&state->filters);
    pvh_forget(state);
}

static pvh_estimate unknown(uint32_t flags) {
    return (pvh_estimate){PVH_NAN, PVH_NAN, PVH_NAN, PVH_NAN, PVH_NAN,
                          PVH_NAN, PVH_NAN, PVH_NAN, PVH_NAN, flags};
}

static pvh_estimate as_measured(double power, double suns, double temp_cell, uint32_t flags) {
    return (pvh_estimate){.effective_irradiance = suns * PVH_ONE_SUN,
                          .temp_cell = temp_cell,
                          .p_available = power,
                          .p_available_low = power,
                          .p_available_high = power,
                          .flags = flags};
}

static void rest(pvh_estimator *state) {
    pvh_forget(state);
    pvh_filters_start(&state->filters);
    state->verdict = (pvh_array_verdict){.curtailed = 0.0};
}

/* The readings' own error, and a tracker that hunts about the maximum. */
static void bound_tracking(const pvh_array_noise *noise, const pvh_array_point *point,
                           const pvh_solution *now, pvh_estimate *estimate) {
    const double power = estimate->p_available;
    const double margin = NINETY_PERCENT * sqrt(pvh_squared(noise->i_dc * point->v_dc) +
                                                pvh_squared(noise->v_dc * point->i_dc));
    estimate->p_available_low = pvh_at_least(power - margin, 0.0);
    estimate->p_available_high = pvh_at_least(power * 1.003, now->p_mp) + margin;
}

/* Mismatch, or a tracker that sits low, takes voltage and leaves the current as it is. Until edges have shown
 * that the curve itself lies lower, the irradiance is therefore read off the datasheet's. */
static double tracking_irradiance(const pvh_sheet *sheet, const pvh_estimator *state,
                                  const pvh_array_point *point, const pvh_solution *now) {
    const double calibrated = pvh_at_most(now->suns, PVH_MOST_SUNS) * PVH_ONE_SUN;
    /* Only edges tell the tracker's offset from the curve's. */
    const double doubt =
        state->belief.covariance[PVH_CAL_TRACKING][PVH_CAL_TRACKING] / pvh_prior_variance(PVH_CAL_TRACKING);
    const double known = pvh_clamp(1.6 - 2.0 * doubt, 0.0, 1.0);
    if (point->sensed == 0.0 || known >= 1.0) {
        return calibrated;
    }
    const double temp_cell = pvh_cell_temperature_of(point->temp_module, calibrated, USUAL_OFFSET);
    const double plain = pvh_irradiance(&sheet->array, point->v_dc, point->i_dc, temp_cell);
    return plain < calibrated ? plain + known * (calibrated - plain) : calibrated;
}

static void bound_curtailed(pvh_estimator *state, const pvh_array_point *point, const pvh_solution *now,
                            pvh_estimate *estimate) {
    const double power = point->v_dc * point->i_dc;
    const double suns = pvh_at_most(now->suns, PVH_MOST_SUNS);
    const double smoothing =
        pvh_at_most(pvh_exp(state->belief.mean[PVH_LOG_LIGHT]), PVH_MOST_SUNS) / suns - 1.0;
    const double available = pvh_at_least(now->p_mp * (1.0 + smoothing * now->power_per_light), power);
    /* The power errs with the light, and with the voltage at that light. */
    double slope[PVH_LEARNT];
    double gain[PVH_LEARNT];
    for (int n = 0; n < PVH_LEARNT; n++) {
        slope[n] = now->voltage_slope[n];
    }
    slope[PVH_LOG_LIGHT] = now->power_per_light;
    const double doubt = pvh_belief_variance(&state->belief, slope, gain);
    /* The further from the maximum, the less one diode can stand for a whole array. */
    const double misfit = pvh_squared(0.012 * (1.0 - power / available));
    const double spread = pvh_exp(NINETY_PERCENT * sqrt(doubt + misfit));
    const double ceiling = pvh_at_least(now->p_mp * PVH_MOST_SUNS / suns, available);
    estimate->effective_irradiance = suns * (1.0 + smoothing) * PVH_ONE_SUN;
    estimate->p_available = available;
    estimate->p_available_low = pvh_at_least(available / spread, power);
    estimate->p_available_high = pvh_at_most(available * spread, ceiling);
    estimate->headroom = available - power;
    estimate->curtailed = 1.0;
    estimate->flags |= power < DEEP_SHARE * available ? PVH_BIT(PVH_ARRAY_DEEP_CURTAILMENT) : 0;
    if (point->sensed != 0.0 && doubt > pvh_squared(UNCALIBRATED_DOUBT)) {
        estimate->flags |= PVH_BIT(PVH_ARRAY_UNCALIBRATED);
    }
}

/* The published estimators need a temperature. Without a sensor they borrow it, and its curve, from `auto`.
 */
static void report_published(const pvh_estimator_settings *settings, const pvh_sheet *sheet,
                             pvh_estimator *state, const pvh_array_point *point, pvh_solution *now,
                             pvh_estimate *estimate) {
    if (point->sensed != 0.0 && !pvh_solve_fixed(settings, sheet, point, now)) {
        *estimate = unknown(PVH_BIT(PVH_ARRAY_IMPLAUSIBLE));
        return;
    }
    const double irradiance = pvh_published_step(settings, &state->filters, point, now, state->step);
    const double available = pvh_max_power(&now->array, irradiance, now->temp_cell).p_mp;
    estimate->effective_irradiance = irradiance;
    estimate->temp_cell = now->temp_cell;
    estimate->p_available = available;
    estimate->p_available_low = pvh_at_most(estimate->p_available_low, available);
    estimate->p_available_high = pvh_at_least(estimate->p_available_high, available);
    estimate->headroom = pvh_at_least(available - point->v_dc * point->i_dc, 0.0);
    estimate->flags |= now->capped ? PVH_BIT(PVH_ARRAY_IRRADIANCE_CAPPED) : 0;
}

/* Learns what the point has to teach, and solves it. False if no curve passes through it. */
static int learn_and_solve(const pvh_sheet *sheet, pvh_estimator *state, pvh_array_point *point,
                           pvh_solution *now, double *edge_error) {
    const double *learnt = state->belief.mean;
    if (!pvh_solve_point(sheet, learnt, point, now)) {
        return 0;
    }
    if (state->thermal.unwatched_for > PVH_HOUR) {
        /* The modules have been warming unseen. */
        pvh_thermal_wake(state, point, now);
        if (!pvh_solve_point(sheet, learnt, point, now)) {
            return 0;
        }
    }
    *edge_error = pvh_learn_from_edge(sheet, state, point, now);
    if (!isnan(*edge_error) || pvh_learn_from_ceiling(state, now)) {
        return pvh_solve_point(sheet, learnt, point, now);
    }
    return 1;
}

static pvh_estimate in_daylight(const pvh_estimator_settings *settings, const pvh_sheet *sheet,
                                pvh_estimator *state, const pvh_array_reading *reading,
                                pvh_array_point *point, pvh_array_trace *trace) {
    pvh_solution now;
    if (!learn_and_solve(sheet, state, point, &now, &trace->edge_error)) {
        return unknown(PVH_BIT(PVH_ARRAY_IMPLAUSIBLE));
    }
    *trace = (pvh_array_trace){now.log_suns, now.excess, now.per_volt, now.per_ampere, trace->edge_error};
    const int edge = !isnan(trace->edge_error);
    const int was_curtailed = state->verdict.curtailed != 0.0;
    const double suns = pvh_at_most(now.suns, PVH_MOST_SUNS);
    pvh_estimate estimate =
        as_measured(point->v_dc * point->i_dc, suns, now.temp_cell, pvh_thermal_flags(&state->thermal));
    estimate.flags |= now.suns > PVH_MOST_SUNS ? PVH_BIT(PVH_ARRAY_IRRADIANCE_CAPPED) : 0;
    if (suns < PVH_DIM_SUNS) {
        pvh_forget(state);
        state->verdict.curtailed = reading->limited > 0.5 && now.excess > PVH_SHADE_DROP;
        estimate.flags |= PVH_BIT(PVH_ARRAY_LOW_LIGHT);
    } else {
        estimate.flags |= pvh_judge(sheet, state, reading, point, &now);
        pvh_remember(state, point, &now, edge);
    }
    if (estimate.flags & (PVH_BIT(PVH_ARRAY_SHADE) | PVH_BIT(PVH_ARRAY_SHORT_CIRCUIT_SIDE))) {
        pvh_forget(state);
    }

    if (state->verdict.curtailed != 0.0) {
        if (was_curtailed && !edge) {
            pvh_light_follow(state, &now);
        } else {
            pvh_light_start(state, &now);
        }

        bound_curtailed(state, point, &now, &estimate);
    } else {
        bound_tracking(&settings->noise, point, &now, &estimate);
        estimate.effective_irradiance = tracking_irradiance(sheet, state, point, &now);
    }
    pvh_thermal_drive(&state->thermal, estimate.effective_irradiance / PVH_ONE_SUN,
                      estimate.headroom > 0.0 ? estimate.headroom / estimate.p_available : 0.0);
    estimate.flags |= pvh_watch_light(sheet, state, reading, suns, now.temp_cell);
    if (settings->method != PVH_METHOD_AUTO) {
        report_published(settings, sheet, state, point, &now, &estimate);
    }
    return estimate;
}

static pvh_estimate estimate_row(const pvh_estimator_settings *settings, pvh_estimator *state,
                                 const pvh_array_reading *reading, pvh_array_trace *trace) {
    const pvh_sheet sheet = pvh_sheet_of(&settings->array);
    pvh_array_point point = pvh_thermal_advance(state, reading);
    if (!isfinite(reading->v_dc) || !isfinite(reading->i_dc)) {
        return unknown(PVH_BIT(PVH_ARRAY_NO_READING));
    }
    const uint32_t refused = settings->optimisers
                                 ? PVH_BIT(PVH_ARRAY_FIXED_VOLTAGE)
                                 : pvh_watch_channel(&sheet, &state->watch, reading, state->step);
    const int idle = fabs(reading->i_dc) < 0.01 * sheet.i_light + 3.0 * settings->noise.i_dc;
    if (idle && fabs(reading->v_dc) < 0.5 * sheet.v_open) {
        rest(state);
        pvh_thermal_drive(&state->thermal, 0.0, 0.0);
        const double temp = state->thermal.temp_back;
        const uint32_t flags = pvh_watch_light(&sheet, state, reading, 0.0, temp);
        /* A stopped inverter looks like night, unless a sensor says that it is day. */
        if (!flags && reading->poa > 100.0) {
            return unknown(PVH_BIT(PVH_ARRAY_IMPLAUSIBLE));
        }
        return as_measured(0.0, 0.0, temp, flags | pvh_thermal_flags(&state->thermal));
    }
    if (refused) {
        return unknown(refused);
    }
    return in_daylight(settings, &sheet, state, reading, &point, trace);
}

static pvh_estimate step(const pvh_estimator_settings *settings, pvh_estimator *state,
                         const pvh_array_reading *reading, pvh_array_trace *trace) {
    *trace = (pvh_array_trace){PVH_NAN, PVH_NAN, PVH_NAN, PVH_NAN, PVH_NAN};
    if (!(fabs(reading->time) < 1e12)) {
        return unknown(PVH_BIT(PVH_ARRAY_NO_READING));
    }
    const double elapsed = reading->time - state->time;
    const double usual = state->usual_step > 0.0 ? state->usual_step : FIRST_STEP;
    const int advances = state->step > 0.0 && elapsed > 0.0;
    state->step = advances ? pvh_clamp(elapsed, 1e-3, PVH_LONG_AGO) : usual;
    state->time = reading->time;
    state->last.age = pvh_at_most(state->last.age + state->step, PVH_LONG_AGO);
    state->earlier.age = pvh_at_most(state->earlier.age + state->step, PVH_LONG_AGO);
    pvh_belief_age(&state->belief, state->step);

    pvh_estimate estimate = estimate_row(settings, state, reading, trace);
    /* One long step is a gap; the second in a row is the new pace. */
    pvh_count_lost(&state->lost, reading->time, state->step,
                   state->usual_step > 0.0 || !advances ? usual : state->step, &estimate);
    state->usual_step = advances ? state->step : state->usual_step;
    return estimate;
}

pvh_estimate pvh_estimator_step(const pvh_estimator_settings *settings, pvh_estimator *state,
                                const pvh_array_reading *reading) {
    pvh_array_trace trace;
    return step(settings, state, reading, &trace);
}

void pvh_estimator_run(const pvh_estimator_settings *settings, pvh_estimator *state, size_t count,
                       const double *readings, double *estimates, uint32_t *flags, pvh_array_trace *traces) {
    for (size_t n = 0; n < count; n++) {
        const double *in = readings + n;
        const pvh_array_reading reading = {in[0],         in[count],     in[2 * count], in[3 * count],
                                           in[4 * count], in[5 * count], in[6 * count]};
        pvh_array_trace trace;
        const pvh_estimate row = step(settings, state, &reading, traces == NULL ? &trace : &traces[n]);
        const double values[] = {row.effective_irradiance,
                                 row.temp_cell,
                                 row.p_available,
                                 row.p_available_low,
                                 row.p_available_high,
                                 row.headroom,
                                 row.curtailed,
                                 row.e_lost_quarter,
                                 row.e_lost_day};
        for (size_t column = 0; column < sizeof values / sizeof values[0]; column++) {
            estimates[column * count + n] = values[column];
        }
        flags[n] = row.flags;
    }
}
