/* One step of the array estimator: check the reading, learn from it, judge it, and report. */
#include "estimator_parts.h"

#define FIRST_STEP 1.0

pvh_estimator_settings pvh_estimator_defaults(const pvh_array *array) {
    const pvh_sheet sheet = pvh_sheet_of(array);
    pvh_estimator_settings settings = {
        .array = *array,
        .noise = {.v_dc = 0.0005 * sheet.v_open,
                  .i_dc = 0.002 * sheet.i_light,
                  .temp = 0.1,
                  .temp_cell = 0.35,
                  .tracking = 0.012},
        .clusters = {{.level = 500.0, .variability = 10.0, .variance = 100.0}},
        .cluster_step = 1.0,
        .cluster_count = 1,
        .gamma = 200.0,
        .method = PVH_METHOD_AUTO,
    };
    pvh_belief_prior(settings.calibration, settings.covariance);
    return settings;
}

void pvh_estimator_start(const pvh_estimator_settings *settings, pvh_estimator *state) {
    *state = (pvh_estimator){.time = 0.0};
    state->noise = settings->noise;
    state->watch.usual_ratio = 0.9;
    state->watch.dim_for = PVH_DAY;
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
    state->thermal.blind = 0.0;
}

/* Learns what the point has to teach, and solves it. False if no curve passes through it. */
static int learn_and_solve(const pvh_sheet *sheet, pvh_estimator *state, pvh_array_point *point,
                           pvh_solution *now, double *edge_error) {
    const double *learnt = state->belief.mean;
    if (state->thermal.unwatched_for > PVH_HOUR && pvh_solve_point(sheet, learnt, point, now)) {
        pvh_thermal_wake(&state->thermal, point, now->suns);
    }
    if (!pvh_solve_point(sheet, learnt, point, now)) {
        return 0;
    }
    *edge_error = pvh_learn_from_edge(sheet, state, point, now);
    if (!isnan(*edge_error) || pvh_learn_from_ceiling(state, now)) {
        return pvh_solve_point(sheet, learnt, point, now);
    }
    return 1;
}

static uint32_t judge(const pvh_sheet *sheet, pvh_estimator *state, const pvh_array_reading *reading,
                      const pvh_array_point *point, const pvh_solution *now, int learning, int edge) {
    if (now->suns < PVH_DIM_SUNS) {
        pvh_forget(state);
        state->verdict.curtailed = reading->limited > 0.5 && now->excess > PVH_SHADE_DROP;
        return PVH_BIT(PVH_ARRAY_LOW_LIGHT);
    }
    const uint32_t off_the_curve = pvh_judge(sheet, state, reading, point, now, learning);
    if (off_the_curve) {
        pvh_forget(state);
    } else {
        pvh_remember(state, point, now, edge);
    }
    return off_the_curve;
}

static pvh_estimate in_daylight(const pvh_estimator_settings *settings, const pvh_sheet *sheet,
                                pvh_estimator *state, const pvh_array_reading *reading,
                                pvh_array_point *point, pvh_array_trace *trace) {
    /* The published estimators do not learn. But they need a temperature, and without a sensor only
     * learning gives one. */
    const int learning = settings->method == PVH_METHOD_AUTO || point->sensed == 0.0;
    pvh_solution now;
    if (!(learning ? learn_and_solve(sheet, state, point, &now, &trace->edge_error)
                   : pvh_solve_fixed(settings, sheet, point, &now))) {
        return unknown(PVH_BIT(PVH_ARRAY_IMPLAUSIBLE));
    }
    const double edge_error = learning ? trace->edge_error : pvh_edge_error(state, point, &now);
    *trace = (pvh_array_trace){now.log_suns, now.excess, now.per_volt, now.per_ampere, edge_error};
    const int edge = !isnan(edge_error);
    const int goes_on = learning && !edge && state->verdict.curtailed != 0.0 && state->step < PVH_HOUR;
    const double suns = pvh_at_most(now.suns, PVH_MOST_SUNS);
    const uint32_t flags = judge(sheet, state, reading, point, &now, learning, edge) |
                           (now.capped ? PVH_BIT(PVH_ARRAY_IRRADIANCE_CAPPED) : 0) |
                           pvh_thermal_flags(&state->thermal);
    pvh_estimate estimate = as_measured(point->v_dc * point->i_dc, suns, now.temp_cell, flags);
    if (state->verdict.curtailed == 0.0) {
        pvh_report_tracking(sheet, state, point, &now, &estimate);
    } else {
        if (goes_on) {
            pvh_light_follow(state, &now);
        } else {
            pvh_light_start(state, &now);
        }
        pvh_report_curtailed(state, point, &now, &estimate);
    }
    const double idle_share = estimate.headroom > 0.0 ? estimate.headroom / estimate.p_available : 0.0;
    pvh_thermal_drive(&state->thermal, estimate.effective_irradiance / PVH_ONE_SUN, idle_share);
    estimate.flags |= pvh_watch_light(sheet, state, reading, suns, now.temp_cell);
    if (settings->method != PVH_METHOD_AUTO) {
        pvh_report_published(settings, state, point, &now, &estimate);
    }
    return estimate;
}

static pvh_estimate estimate_row(const pvh_estimator_settings *settings, pvh_estimator *state,
                                 const pvh_array_reading *reading, pvh_array_trace *trace) {
    const pvh_sheet sheet = pvh_sheet_of(&settings->array);
    pvh_array_point point = pvh_thermal_advance(state, reading, settings->method != PVH_METHOD_AUTO);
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
    pvh_watch_registers(settings, &sheet, state, reading);
    return in_daylight(settings, &sheet, state, reading, &point, trace);
}

static pvh_estimate step(const pvh_estimator_settings *settings, pvh_estimator *state,
                         const pvh_array_reading *reading, pvh_array_trace *trace) {
    *trace = (pvh_array_trace){PVH_NAN, PVH_NAN, PVH_NAN, PVH_NAN, PVH_NAN};
    if (!(fabs(reading->time) < 1e12)) {
        return unknown(PVH_BIT(PVH_ARRAY_NO_READING));
    }
    if (!pvh_belief_is_sound(&state->belief)) {
        pvh_estimator_start(settings, state); /* it was restored from a damaged copy */
    }
    const double elapsed = reading->time - state->time;
    const int advances = state->step > 0.0 && elapsed > 0.0;
    const double first = advances ? elapsed : FIRST_STEP;
    const double usual = state->usual_step > 0.0 ? state->usual_step : pvh_at_most(first, PVH_HOUR);
    state->step = pvh_clamp(advances ? elapsed : usual, 1e-3, PVH_LONG_AGO);
    state->time = reading->time;
    state->last.age = pvh_at_most(state->last.age + state->step, PVH_LONG_AGO);
    state->earlier.age = pvh_at_most(state->earlier.age + state->step, PVH_LONG_AGO);
    pvh_belief_age(&state->belief, &state->noise, state->step);

    pvh_estimate estimate = estimate_row(settings, state, reading, trace);
    pvh_count_lost(&state->lost, reading->time, state->step, usual, &estimate);
    /* One long step is a gap; a second in a row is the new pace. */
    state->usual_step = advances ? pvh_at_most(state->step, PVH_HOUR) : state->usual_step;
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
