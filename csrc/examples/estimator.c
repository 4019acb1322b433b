/* Firmware-style use of the array estimator: one step for each reading. The readings here are made up from
 * the diode model: a steady 800 W/m2, with the inverter backing off in every other ten minutes. */
#include <math.h>
#include <stdio.h>

#include "pvheadroom.h"

static pvh_estimator_settings settings;
static pvh_estimator state;

int main(void) {
    const pvh_array datasheet = {8.63, 4.96e-10, 0.30, 89.8, 1.572, 0.0032, 12, 1};
    pvh_array installed = datasheet;
    installed.i_o_ref *= 1.4; /* 1.4% less voltage than the datasheet promises */
    const double temp_module = 40.0;
    const double temp_cell = pvh_cell_temperature(temp_module, 800.0, 3.0);
    const pvh_power_point best = pvh_max_power(&installed, 800.0, temp_cell);

    settings = pvh_estimator_defaults(&datasheet);
    pvh_estimator_start(&settings, &state);
    pvh_estimate estimate = {0};
    printf("minute  drawn  available  90%% interval  (truly %.0f W)\n", best.p_mp);
    for (int second = 0; second < 3600; second++) {
        const double v_dc = best.v_mp * (second / 600 % 2 ? 1.18 : 1.0);
        const double i_dc = pvh_current(&installed, v_dc, 800.0, temp_cell);
        const pvh_array_reading reading = {.time = (double)second,
                                           .v_dc = v_dc,
                                           .i_dc = i_dc,
                                           .temp_module = temp_module,
                                           .limited = NAN,
                                           .temp_air = NAN,
                                           .poa = NAN};
        estimate = pvh_estimator_step(&settings, &state, &reading);
        if (second % 600 == 300) {
            printf("%6d %6.0f %10.0f %6.0f-%.0f\n", second / 60, v_dc * i_dc, estimate.p_available,
                   estimate.p_available_low, estimate.p_available_high);
        }
    }
    return fabs(estimate.p_available / best.p_mp - 1.0) < 0.02 ? 0 : 1;
}
