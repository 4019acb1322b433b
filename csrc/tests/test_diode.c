#include "check.h"
#include "pvheadroom.h"

#define COUNT 77 /* no multiple of a vector's width or of a block */

static const pvh_array module = {8.63, 4.96e-10, 0.3, 89.8, 1.572, 0.0032, 1, 1};

/* From pvlib's calcparams_desoto, singlediode and i_from_v. */
static const struct {
    double irradiance, temp_cell, p_mp, v_mp, v_oc, i_at_25_volts;
} known[] = {
    {1000, 25, 235.196517734609, 29.9943605995532, 36.990389038239, 8.30434123765147},
    {200, -10, 54.116270797704, 34.5796846423936, 39.605034268931, 1.64675857836556},
    {1400, 80, 240.618550324134, 22.1036474153517, 29.8893604350103, 8.51410699334042},
};

static void matches_pvlib(double series, double parallel) {
    pvh_array array = module;
    array.series = series;
    array.parallel = parallel;
    for (size_t n = 0; n < sizeof known / sizeof *known; n++) {
        const double irradiance = known[n].irradiance;
        const double temp = known[n].temp_cell;
        const double i_dc = known[n].i_at_25_volts * parallel;
        const pvh_power_point best = pvh_max_power(&array, irradiance, temp);
        CHECK_NEAR(best.p_mp / series / parallel, known[n].p_mp, 1e-9);
        CHECK_NEAR(best.v_mp / series, known[n].v_mp, 1e-7);
        CHECK_NEAR(pvh_voltage(&array, 0.0, irradiance, temp) / series, known[n].v_oc, 1e-9);
        CHECK_NEAR(pvh_current(&array, 25.0 * series, irradiance, temp), i_dc, 1e-8);
        CHECK_NEAR(pvh_irradiance(&array, 25.0 * series, i_dc, temp), irradiance, 1e-7);
        const pvh_cell_state cell =
            pvh_solve_cell(&array, 25.0 * series, i_dc, temp - 0.003 * irradiance, 3.0);
        CHECK_NEAR(cell.temp_cell, temp, 1e-6);
    }
}

static void batches_match_single_calls(void) {
    double irradiance[COUNT], temp[COUNT], p_mp[COUNT], v_mp[COUNT], i_dc[COUNT], back[COUNT], cell[COUNT];
    for (int n = 0; n < COUNT; n++) {
        irradiance[n] = n % 11 == 5 ? 1e-7 : 1.0 + 18.0 * n;
        temp[n] = 80.0 - 1.5 * n;
    }
    pvh_max_power_batch(&module, COUNT, irradiance, temp, p_mp, v_mp);
    pvh_current_batch(&module, COUNT, v_mp, irradiance, temp, i_dc);
    for (int n = 0; n < COUNT; n++) {
        CHECK_NEAR(p_mp[n], pvh_max_power(&module, irradiance[n], temp[n]).p_mp, 1e-10);
        CHECK_NEAR(i_dc[n] * v_mp[n], p_mp[n], 1e-10);
    }
    pvh_voltage_batch(&module, COUNT, i_dc, irradiance, temp, back);
    for (int n = 0; n < COUNT; n++) {
        CHECK_NEAR(back[n], v_mp[n], 1e-8);
    }
    pvh_irradiance_batch(&module, COUNT, v_mp, i_dc, temp, back);
    for (int n = 0; n < COUNT; n++) {
        CHECK_NEAR(back[n], irradiance[n], 1e-9);
    }
    pvh_solve_cell_batch(&module, COUNT, v_mp, i_dc, temp, 3.0, cell, back);
    for (int n = 0; n < COUNT; n++) {
        CHECK_NEAR(cell[n], pvh_solve_cell(&module, v_mp[n], i_dc[n], temp[n], 3.0).temp_cell, 1e-10);
    }
}

static void night_is_zero_and_unknown_is_nan(void) {
    CHECK(pvh_max_power(&module, 0.0, 10.0).p_mp == 0.0);
    CHECK(pvh_max_power(&module, -2.0, 10.0).p_mp == 0.0);
    CHECK(pvh_irradiance(&module, 0.0, 0.0, 10.0) == 0.0);
    CHECK(isnan(pvh_max_power(&module, NAN, 10.0).p_mp));
    CHECK(isnan(pvh_max_power(&module, 0.0, NAN).p_mp));
    CHECK(isnan(pvh_current(&module, INFINITY, 500.0, 10.0)));
    CHECK(isnan(pvh_irradiance(&module, 30.0, 1.0, -300.0)));
    CHECK(isnan(pvh_solve_cell(&module, 30.0, NAN, 20.0, 3.0).temp_cell));
}

static void offset_stops_at_its_cap(void) {
    const pvh_cell_state cell = pvh_solve_cell(&module, 37.5, 0.0, 25.0, 3.0);
    CHECK(cell.capped);
    CHECK_NEAR(cell.temp_cell, 25.0 + 4.2, 1e-12);
    CHECK_NEAR(pvh_cell_temperature(20.0, 500.0, 3.0), 21.5, 1e-12);
}

int main(void) {
    matches_pvlib(1, 1);
    matches_pvlib(40, 96);
    for (int path = pvh_vector_path(); path >= PVH_PATH_BASE; path--) {
        pvh_limit_vector_path(path);
        CHECK(pvh_vector_path() == path);
        batches_match_single_calls();
    }
    night_is_zero_and_unknown_is_nan();
    offset_stops_at_its_cap();
    return check_summary(__FILE__);
}
