/* GHI from AC power, as the mean of a posterior over GHI. docs/methods/ghi.md explains the terms.
 *
 * A coarse grid with heavy-tailed errors finds the plausible range and the outliers. A fine grid over that
 * range weighs the plants by trust, and lets them share the error of the split into direct and diffuse
 * light. The loops over a grid are what vectorises, so a single row is as fast as a row of a batch.
 */
#include "pvheadroom.h"
#include "sky.h"

#define GRID 24
#define TWILIGHT 15.0      /* W/m2 that the sky can give with the sun on the horizon */
#define BRIGHTEST 1.6      /* times the clear sky, at the edge of a cloud */
#define PLAUSIBLE_COST 6.0 /* above the least, in units of log probability */
#define NOISE_FLOOR 0.008  /* of the nameplate power */
#define CLOUD_GAIN 0.07    /* cloud absorbs infrared that a pyranometer counts and silicon does not use */
#define OUTLIER_BELOW 4.5  /* standard deviations; faults seldom raise power, so above it takes more */
#define OUTLIER_ABOVE 10.0
#define NEAR_LIMIT 0.985       /* of a limit */
#define DEAD_SHARE 0.0005      /* of the nameplate power */
#define DEAD_CLEAR_SKY 250.0   /* W/m2; under a dimmer sky, thick cloud can keep an inverter off */
#define IMPOSSIBLE_SHARE 3.0   /* of the nameplate power */
#define LOW_SUN_UP 0.1736      /* 10 degrees */
#define COMMON_ERROR 0.03      /* of GHI: the clear sky that set every plant's scale is itself a model */
#define COMMON_ERROR_FLOOR 4.0 /* W/m2 */
#define SIGMAS_FOR_90 1.645

/* One row. */
typedef struct {
    const pvh_ghi_site *site;
    const pvh_ghi_readings *readings;
    uint32_t *plant_flags; /* of this row: plant p is at [p * stride] */
    size_t row;
    size_t stride;
    size_t measuring; /* plants whose power is a measurement */
    size_t limited;   /* plants whose power is a lower bound */
    pvh_sun sun;
    double hour_angle;
    double declination;
    double temp_air;
    double clear;
} moment;

/* Candidate values of GHI, and the light that each implies. */
typedef struct {
    double ghi[GRID];
    double beam[GRID];
    double circumsolar[GRID];
    double dome[GRID];
    double ground[GRID];
    double beam_error[GRID]; /* the standard deviation of DISC's DNI */
    double cost[GRID];       /* minus the log of probability */
    double first_root;       /* candidates are evenly spaced in the square root of GHI */
    double root_step;
} grid;

/* How one plant's power departs from the model at each candidate, in shares of its nameplate power. */
typedef struct {
    double excess[GRID];
    double variance[GRID]; /* of the errors that are the plant's own */
    double shared[GRID];   /* the change of power for one standard deviation of DNI at the same GHI */
} misfit;

static double nameplate(const pvh_ghi_plant *plant) {
    double watts = 0.0;
    for (size_t k = 0; k < plant->plane_count; k++) {
        watts += plant->planes[k].watts;
    }
    return watts;
}

static uint32_t state_of_plant(const moment *now, size_t p) {
    const pvh_ghi_plant *plant = &now->site->plants[p];
    const size_t at = p * now->stride + now->row;
    const double power = now->readings->power[at];
    const double watts = nameplate(plant);
    if (!(fabs(power) < IMPOSSIBLE_SHARE * watts)) {
        return PVH_PLANT_MISSING;
    }
    if (power >= NEAR_LIMIT * plant->limit ||
        (now->readings->ceiling && pvh_at_least(power, 0.0) >= NEAR_LIMIT * now->readings->ceiling[at])) {
        return PVH_PLANT_LIMITED;
    }
    return power < DEAD_SHARE * watts && now->clear > DEAD_CLEAR_SKY ? PVH_PLANT_DEAD : 0;
}

static void sort_out_plants(moment *now) {
    for (size_t p = 0; p < now->site->plant_count; p++) {
        const uint32_t state = state_of_plant(now, p);
        const double power = now->readings->power[p * now->stride + now->row];
        now->plant_flags[p * now->stride] = state;
        now->measuring += state == 0;
        /* A plant held at zero says nothing at all. */
        now->limited += state == PVH_PLANT_LIMITED && power >= DEAD_SHARE * nameplate(&now->site->plants[p]);
    }
}

/* Any sky up to the clear one is as likely as another, the clear one more so, and brighter ones ever less. */
PVH_KERNEL double prior_density(double clear_sky_index) {
    const double from_clear = (clear_sky_index - 1.0) * (1.0 / 0.08);
    return 1.0 / (1.0 + pvh_exp((clear_sky_index - 1.2) * 10.0)) +
           2.0 * pvh_exp(-0.5 * from_clear * from_clear);
}

PVH_KERNEL void lay_grid(grid *restrict g, const moment *now, double low_root, double high_root) {
    const pvh_sun sun = now->sun;
    const double per_clear = 1.0 / (now->clear + TWILIGHT / 3);
    const double per_up = 1.0 / pvh_at_least(sun.up, 0.1);
    const double step = (high_root - low_root) / GRID;
    g->root_step = step;
    g->first_root = low_root + 0.5 * step;
    for (int j = 0; j < GRID; j++) {
        const double root = low_root + (j + 0.5) * step;
        const double ghi = root * root;
        const double cloud_gain = 1.0 + CLOUD_GAIN * pvh_at_least(1.0 - ghi * per_clear, 0.0);
        const pvh_light light = pvh_light_of(cloud_gain * ghi, sun.up, sun.nearness, sun.airmass);
        const double direct = light.beam * sun.up;
        g->ghi[j] = ghi;
        g->beam[j] = light.beam;
        g->circumsolar[j] = light.circumsolar;
        g->dome[j] = light.dome;
        g->ground[j] = light.ground;
        /* The split is least certain when the sky is half direct and half diffuse. */
        g->beam_error[j] = pvh_at_most((0.07 * ghi + 0.45 * direct * (1.0 - direct / ghi)) * per_up, 300.0);
        g->cost[j] = -pvh_log(root * prior_density(ghi * per_clear));
    }
}

PVH_KERNEL void compare_plant(misfit *restrict fit, const grid *g, const moment *now, size_t p) {
    const pvh_ghi_plant *plant = &now->site->plants[p];
    const double watts = nameplate(plant);
    const double temp_air = now->temp_air;
    double sunlit = 1.0;
    double doubt = 0.0;
    double season = 1.0;
    pvh_sun_map_at(&plant->sunlit, 1, &now->hour_angle, &now->declination, &sunlit);
    pvh_sun_map_at(&plant->doubt, 1, &now->hour_angle, &now->declination, &doubt);
    pvh_ghi_season(plant, 1, now->readings->time + now->row, &season);

    double facing_sun = 0.0;
    double facing_sky = 0.0;
    double modelled[GRID] = {0.0};
    for (size_t k = 0; k < plant->plane_count; k++) {
        const pvh_plane plane = plant->planes[k];
        const double share = plane.watts / watts;
        const double incidence = pvh_incidence(&plane, now->sun.east, now->sun.north, now->sun.up);
        facing_sun += share * incidence;
        facing_sky += share * 0.5 * (1.0 + plane.up);
        for (int j = 0; j < GRID; j++) {
            const pvh_light light = {g->beam[j], g->circumsolar[j], g->dome[j], g->ground[j]};
            modelled[j] += share * pvh_plane_yield(light, incidence, plane.up, sunlit, temp_air);
        }
    }

    const double yield = 0.00088; /* per W/m2 on the plane; rough, as it only sizes errors */
    const double measured = now->readings->power[p * now->stride + now->row] / (watts * season);
    const double per_beam = yield * (sunlit * facing_sun - now->sun.up * facing_sky);
    const double per_doubt = yield * doubt * facing_sun;
    const double scatter = plant->scatter;
    for (int j = 0; j < GRID; j++) {
        const double own = scatter * modelled[j];
        const double by_shade = per_doubt * (g->beam[j] + g->circumsolar[j]);
        fit->excess[j] = measured - modelled[j];
        fit->variance[j] = own * own + by_shade * by_shade + NOISE_FLOOR * NOISE_FLOOR;
        fit->shared[j] = per_beam * g->beam_error[j];
    }
}

/* Limited power only rules out the skies that would give less. */
PVH_KERNEL void add_lower_bound(grid *restrict g, const misfit *fit) {
    for (int j = 0; j < GRID; j++) {
        const double excess = pvh_at_least(fit->excess[j], 0.0);
        g->cost[j] += 0.5 * excess * excess / (fit->variance[j] + fit->shared[j] * fit->shared[j]);
    }
}

/* All errors at candidate j, and the slack that the gap to the next candidate calls for. */
PVH_KERNEL double coarse_variance(const misfit *fit, const grid *g, int j) {
    const double gap = g->root_step / (g->first_root + j * g->root_step); /* half of it, as a share of GHI */
    const double slack = 0.6 * gap * g->ghi[j] * 0.001;
    return fit->variance[j] + fit->shared[j] * fit->shared[j] + slack * slack;
}

/* Student's t. Faults lower power, so the tail below the model is the heavier: 2 degrees against 7. */
PVH_KERNEL void add_coarse(grid *restrict g, const misfit *fit, int robust) {
    const double low_degrees = robust ? 2.0 : 1e4;
    const double high_degrees = robust ? 7.0 : 1e4;
    for (int j = 0; j < GRID; j++) {
        const double variance = coarse_variance(fit, g, j);
        const double degrees = fit->excess[j] < 0.0 ? low_degrees : high_degrees;
        const double squared = fit->excess[j] * fit->excess[j] / (variance * degrees);
        g->cost[j] += 0.5 * ((degrees + 1.0) * pvh_log(1.0 + squared) + pvh_log(variance));
    }
}

static int cheapest(const grid *g) {
    int best = 0;
    for (int j = 1; j < GRID; j++) {
        best = g->cost[j] < g->cost[best] ? j : best;
    }
    return best;
}

typedef struct {
    double low_root;
    double high_root;
    double best_root;
} range;

PVH_KERNEL range search(grid *g, misfit *fit, const moment *now, int robust) {
    const double top = sqrt(BRIGHTEST * (now->clear + TWILIGHT));
    lay_grid(g, now, 0.0, top);
    for (size_t p = 0; p < now->site->plant_count; p++) {
        const uint32_t state = now->plant_flags[p * now->stride];
        if (state == 0 || state == PVH_PLANT_LIMITED) {
            compare_plant(fit, g, now, p);
            if (state == 0) {
                add_coarse(g, fit, robust);
            } else {
                add_lower_bound(g, fit);
            }
        }
    }
    const int best = cheapest(g);
    int first = best;
    int last = best;
    for (int j = 0; j < GRID; j++) {
        if (g->cost[j] < g->cost[best] + PLAUSIBLE_COST) {
            first = j < first ? j : first;
            last = j > last ? j : last;
        }
    }
    return (range){pvh_at_least(g->first_root + (first - 1) * g->root_step, 0.0),
                   pvh_at_most(g->first_root + (last + 1) * g->root_step, top),
                   g->first_root + best * g->root_step};
}

/* The plant's least squared error within `reach` of the square root `root`; 1 makes it an outlier. */
static double disagreement(const misfit *fit, const grid *g, double root, double reach) {
    double least = INFINITY;
    for (int j = 0; j < GRID; j++) {
        if (fabs(g->first_root + j * g->root_step - root) <= reach) {
            const double variance = fit->variance[j] + fit->shared[j] * fit->shared[j];
            const double excess = fit->excess[j] / (fit->excess[j] < 0.0 ? OUTLIER_BELOW : OUTLIER_ABOVE);
            least = pvh_at_most(excess * excess / variance, least);
        }
    }
    return least;
}

/* Gaussian errors whose covariance is diagonal plus the shared part, inverted by Sherman and Morrison. */
PVH_KERNEL uint32_t refine(grid *g, misfit *fit, const moment *now, range plausible, int robust) {
    const double coarse_step = g->root_step;
    double cross[GRID] = {0.0};
    double shared[GRID] = {0.0};
    uint32_t flags = 0;
    lay_grid(g, now, plausible.low_root, plausible.high_root);
    const double reach = 0.5 * pvh_at_least(coarse_step, 1.01 * g->root_step);
    for (size_t p = 0; p < now->site->plant_count; p++) {
        uint32_t *state = &now->plant_flags[p * now->stride];
        if (*state != 0 && *state != PVH_PLANT_LIMITED) {
            continue;
        }
        compare_plant(fit, g, now, p);
        if (*state == PVH_PLANT_LIMITED) {
            add_lower_bound(g, fit);
            continue;
        }
        const double squared = robust ? disagreement(fit, g, plausible.best_root, reach) : 0.0;
        if (squared > 1.0) {
            *state = PVH_PLANT_OUTLIER;
            flags = PVH_GHI_PLANTS_DISAGREE;
        }
        /* Weight falls smoothly, so that the estimate does not jump as a plant turns into an outlier. */
        const double distrust = 1.0 + 4.0 * squared * squared * squared;
        for (int j = 0; j < GRID; j++) {
            const double weight = 1.0 / (distrust * fit->variance[j]);
            g->cost[j] +=
                0.5 * (weight * fit->excess[j] * fit->excess[j] + pvh_log(fit->variance[j]) / distrust);
            cross[j] += weight * fit->excess[j] * fit->shared[j];
            shared[j] += weight * fit->shared[j] * fit->shared[j];
        }
    }
    for (int j = 0; j < GRID; j++) {
        g->cost[j] += 0.5 * (pvh_log(1.0 + shared[j]) - cross[j] * cross[j] / (1.0 + shared[j]));
    }
    return flags;
}

/* The GHI below which `mass` of the weights lies. */
static double quantile(const grid *g, const double *weight, double mass) {
    int j = 0;
    for (; j < GRID - 1 && mass > weight[j]; j++) {
        mass -= weight[j];
    }
    const double root = g->first_root + (j - 0.5 + pvh_at_most(mass / weight[j], 1.0)) * g->root_step;
    return root * root;
}

typedef struct {
    double ghi;
    double low;
    double high;
    uint32_t flags;
} answer;

PVH_KERNEL answer summarise(const grid *g, const moment *now) {
    const double least = g->cost[cheapest(g)];
    double weight[GRID];
    for (int j = 0; j < GRID; j++) {
        weight[j] = pvh_exp(least - g->cost[j]);
    }
    double total = 0.0;
    double mean = 0.0;
    for (int j = 0; j < GRID; j++) {
        total += weight[j];
        mean += weight[j] * g->ghi[j];
    }
    mean /= total;
    const double below = mean - quantile(g, weight, 0.05 * total);
    const double above = quantile(g, weight, 0.95 * total) - mean;
    const double common = SIGMAS_FOR_90 * (COMMON_ERROR * mean + COMMON_ERROR_FLOOR);
    const int ambiguous = now->measuring > 0 && below + above > 0.35 * now->clear + 2.0 * TWILIGHT;
    return (answer){mean, pvh_at_least(mean - sqrt(below * below + common * common), 0.0),
                    mean + sqrt(above * above + common * common), ambiguous ? PVH_GHI_AMBIGUOUS : 0U};
}

PVH_KERNEL answer solve_by_day(moment *now) {
    const pvh_ghi_readings *readings = now->readings;
    const pvh_place *place = &now->site->place;
    const double *time = readings->time + now->row;
    now->temp_air = readings->temp_air ? readings->temp_air[now->row] : PVH_NAN;
    now->clear = readings->ghi_clear ? readings->ghi_clear[now->row] : PVH_NAN;
    pvh_fill_air(place, 1, time, &now->sun, &now->temp_air);
    pvh_sun_track(place, 1, &now->sun, &now->hour_angle, &now->declination);
    if (!(now->clear > 0.0 && now->clear < 1.1 * PVH_SOLAR_CONSTANT)) {
        pvh_clear_sky(place, 1, time, &now->sun, &now->clear);
    }
    sort_out_plants(now);
    if (now->measuring + now->limited == 0) {
        return (answer){PVH_NAN, PVH_NAN, PVH_NAN, PVH_GHI_NO_PLANT};
    }

    const int robust = now->site->reject_outliers && now->measuring + now->limited > 1;
    grid g;
    misfit fit;
    const range plausible = search(&g, &fit, now, robust);
    const uint32_t disagree = refine(&g, &fit, now, plausible, robust);
    answer result = summarise(&g, now);
    result.flags |= disagree | (now->sun.up < LOW_SUN_UP ? PVH_GHI_LOW_SUN : 0U) |
                    (now->measuring == 0 ? PVH_GHI_LOWER_BOUND : 0U);
    return result;
}

PVH_KERNEL void pvh_ghi_solve_loop(const pvh_ghi_site *site, size_t n, const pvh_ghi_readings *readings,
                                   const pvh_ghi_estimates *estimates) {
    for (size_t i = 0; i < n; i++) {
        moment now = {.site = site,
                      .readings = readings,
                      .plant_flags = estimates->plant_flags + i,
                      .row = i,
                      .stride = n};
        for (size_t p = 0; p < site->plant_count; p++) {
            now.plant_flags[p * n] = 0;
        }
        pvh_sun_position(&site->place, 1, readings->time + i, &now.sun);
        answer result = {0.0, 0.0, 0.0, 0};
        if (isnan(now.sun.up)) {
            result = (answer){PVH_NAN, PVH_NAN, PVH_NAN, PVH_GHI_NO_PLANT};
        } else if (now.sun.up > 0.0) {
            result = solve_by_day(&now);
        }
        estimates->ghi[i] = result.ghi;
        estimates->low[i] = result.low;
        estimates->high[i] = result.high;
        estimates->flags[i] = result.flags;
    }
}

PVH_DISPATCH(pvh_ghi_solve,
             (const pvh_ghi_site *site, size_t n, const pvh_ghi_readings *readings,
              const pvh_ghi_estimates *estimates),
             (site, n, readings, estimates))
