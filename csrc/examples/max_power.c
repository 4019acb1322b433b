/* From one reading of a curtailed string to the power it could give. */
#include <stdio.h>

#include "pvheadroom.h"

int main(void) {
    /* Twelve 235 W modules. `pvheadroom fit array` writes these values to the coefficient file. */
    const pvh_array string = {.i_l_ref = 8.63,
                              .i_o_ref = 4.96e-10,
                              .r_s = 0.300,
                              .r_sh_ref = 89.8,
                              .a_ref = 1.572,
                              .alpha_sc = 0.0032,
                              .series = 12,
                              .parallel = 1};
    const double v_dc = 385.0;
    const double i_dc = 2.5;
    const double temp_module = 41.0;

    const pvh_cell_state cell = pvh_solve_cell(&string, v_dc, i_dc, temp_module, 3.0);
    const pvh_power_point best = pvh_max_power(&string, cell.irradiance, cell.temp_cell);
    printf("%.0f W/m2 on cells at %.1f C: drawing %.0f W of %.0f W\n", cell.irradiance, cell.temp_cell,
           v_dc * i_dc, best.p_mp);
    return 0;
}
