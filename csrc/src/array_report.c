/* From a solved operating point to the figures that are reported. */
#include "estimator_parts.h"

#define NINETY_PERCENT 1.645   /* standard deviations either side */
#define USUAL_OFFSET 3.0       /* K from the back to the cells, at one sun */
#define DEEP_SHARE 0.15        /* of the available power is drawn */
#define UNCALIBRATED_DOUBT 0.1 /* standard deviation of log power, with a sensor */
#define LAG_DOUBT 19.0         /* s: the wind changes how far the sensor trails the cells */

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

/* The interval allows for the readings' own error, and for a tracker that hunts about the maximum. */
void pvh_report_tracking(const pvh_sheet *sheet, const pvh_estimator *state, const pvh_array_point *point,
                         const pvh_solution *now, pvh_estimate *estimate) {
    const double power = estimate->p_available;
    const double margin = NINETY_PERCENT * sqrt(pvh_squared(state->noise.i_dc * point->v_dc) +
                                                pvh_squared(state->noise.v_dc * point->i_dc));
    estimate->effective_irradiance = tracking_irradiance(sheet, state, point, now);
    estimate->p_available_low = pvh_at_least(power - margin, 0.0);
    estimate->p_available_high = pvh_at_least(power, now->p_mp) + margin;
    if (state->thermal.blind != 0.0) {
        estimate->p_available_high = pvh_at_least(now->p_mp / now->suns, estimate->p_available_high);
        estimate->flags |= PVH_BIT(PVH_ARRAY_UNCALIBRATED);
    }
}

/* The variance of log power while curtailed; `doubt` is the filter's own. Its factors were set by the cover
 * on measured curves and on the simulated plant. */
static double power_variance(const pvh_array_point *point, const pvh_solution *now, double doubt,
                             double idle_share) {
    /* The further from the maximum and the dimmer the light, the less one diode can stand for an array. */
    const double dimness = pvh_clamp(-now->log_suns - 0.2, 0.0, 2.0);
    const double misfit = pvh_squared((0.015 + 0.03 * dimness) * idle_share);
    if (point->sensed == 0.0) {
        return 1.5 * (doubt + misfit); /* errors have heavier tails than the filter allows for */
    }
    /* The scatter at edges, which scales the doubt, includes the clouds and the two terms added here. */
    return 0.56 * doubt + misfit + pvh_squared(LAG_DOUBT * point->temp_rise * now->per_kelvin);
}

/* Without a sensor, sun that comes out between two rows warms the cells unseen, and their lower voltage then
 * passes for less light. So the truth may be higher, by this much in log power. */
static double unseen_sun(const pvh_estimator *state, const pvh_solution *now) {
    const double feedback = 3.0; /* light that is missed leaves the next row's heating too low as well */
    const double warming = state->belief.mean[PVH_CAL_HEATING] * pvh_at_least(1.0 - state->thermal.heat, 0.0);
    return feedback * (1.0 - pvh_fade(state->step, PVH_HEAT_SPAN)) * warming * now->per_kelvin;
}

void pvh_report_curtailed(const pvh_estimator *state, const pvh_array_point *point, const pvh_solution *now,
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
    const double margin = NINETY_PERCENT * sqrt(power_variance(point, now, doubt, 1.0 - power / available));
    const double spread = pvh_exp(margin);
    const double ceiling = pvh_at_least(now->p_mp * PVH_MOST_SUNS / suns, available);
    estimate->effective_irradiance = suns * (1.0 + smoothing) * PVH_ONE_SUN;
    estimate->p_available = available;
    estimate->p_available_low = pvh_at_least(available / spread, power);
    estimate->p_available_high = pvh_at_most(available * spread, ceiling);
    if (point->sensed == 0.0) {
        const double sunny =
            available *
            pvh_exp(pvh_at_most(sqrt(margin * margin + pvh_squared(unseen_sun(state, now))), 10.0));
        estimate->p_available_high =
            pvh_at_least(estimate->p_available_high, pvh_at_most(sunny, ceiling / PVH_MOST_SUNS));
    }
    if (state->thermal.blind != 0.0) {
        estimate->p_available_low = power;
        estimate->p_available_high = pvh_at_least(ceiling / PVH_MOST_SUNS, estimate->p_available_high);
        /* Anything up to full sun is possible. The geometric middle is wrong by the least factor. */
        estimate->p_available = pvh_at_least(sqrt(power * ceiling / PVH_MOST_SUNS), available);
        estimate->flags |= PVH_BIT(PVH_ARRAY_UNCALIBRATED);
    }
    estimate->headroom = estimate->p_available - power;
    estimate->curtailed = 1.0;
    estimate->flags |= power < DEEP_SHARE * available ? PVH_BIT(PVH_ARRAY_DEEP_CURTAILMENT) : 0;
    if (point->sensed != 0.0 && doubt > pvh_squared(UNCALIBRATED_DOUBT)) {
        estimate->flags |= PVH_BIT(PVH_ARRAY_UNCALIBRATED);
    }
}

void pvh_report_published(const pvh_estimator_settings *settings, pvh_estimator *state,
                          const pvh_array_point *point, const pvh_solution *now, pvh_estimate *estimate) {
    const double irradiance = pvh_published_step(settings, &state->filters, point, now, state->step);
    const int solved = settings->method == PVH_METHOD_ANALYTICAL && !now->capped;
    const double available = solved ? now->p_mp : pvh_max_power(&now->array, irradiance, now->temp_cell).p_mp;
    estimate->effective_irradiance = irradiance;
    estimate->p_available = available;
    estimate->p_available_low = pvh_at_most(estimate->p_available_low, available);
    estimate->p_available_high = pvh_at_least(estimate->p_available_high, available);
    estimate->headroom = pvh_at_least(available - point->v_dc * point->i_dc, 0.0);
}
