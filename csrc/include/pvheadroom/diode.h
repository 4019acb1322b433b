#ifndef PVHEADROOM_DIODE_H
#define PVHEADROOM_DIODE_H

/* The single-diode model of De Soto, Klein and Beckman (2006), doi:10.1016/j.solener.2005.06.010.
 *
 * Voltages and currents are those of the whole array. Irradiance is effective irradiance, and a negative
 * one counts as darkness. A result is NaN if an input is NaN or infinite, or if the cell temperature is
 * outside -150 to 250 C. A batch function's outputs may not overlap each other or its inputs.
 */

/* The first six are those of one module at 1000 W/m2 and 25 C. */
typedef struct {
    double i_l_ref;  /* light current, A */
    double i_o_ref;  /* diode saturation current, A */
    double r_s;      /* series resistance, ohm */
    double r_sh_ref; /* shunt resistance, ohm; may be infinite */
    double a_ref;    /* ideality factor x cells in series x thermal voltage, V */
    double alpha_sc; /* change of the light current, A/K */
    double series;   /* modules in a string */
    double parallel; /* strings */
} pvh_array;

typedef struct {
    double p_mp; /* W */
    double v_mp; /* V */
} pvh_power_point;

typedef struct {
    double temp_cell;
    double irradiance;
    int capped; /* the offset stopped at PVH_OFFSET_CAP: distrust the irradiance */
} pvh_cell_state;

/* The irradiance, W/m2, above which cells are taken to warm no further over the module's back. */
#define PVH_OFFSET_CAP 1400

double pvh_current(const pvh_array *array, double v_dc, double irradiance, double temp_cell);
double pvh_voltage(const pvh_array *array, double i_dc, double irradiance, double temp_cell);
pvh_power_point pvh_max_power(const pvh_array *array, double irradiance, double temp_cell);

/* The irradiance, 0 or more, at which the curve passes through the operating point; NaN if there is none.
 * Scolari, Sossan and Paolone (2018), equation 8. */
double pvh_irradiance(const pvh_array *array, double v_dc, double i_dc, double temp_cell);

/* Cell temperature from that of the module's back. `offset` is their difference at 1000 W/m2, in K;
 * 3 suits open racks. King, Boyson and Kratochvil (2004), doi:10.2172/919131. */
double pvh_cell_temperature(double temp_module, double irradiance, double offset);

/* Solves pvh_irradiance and pvh_cell_temperature together. */
pvh_cell_state pvh_solve_cell(const pvh_array *array, double v_dc, double i_dc, double temp_module,
                              double offset);

void pvh_current_batch(const pvh_array *array, size_t count, const double *v_dc, const double *irradiance,
                       const double *temp_cell, double *i_dc);
void pvh_voltage_batch(const pvh_array *array, size_t count, const double *i_dc, const double *irradiance,
                       const double *temp_cell, double *v_dc);
void pvh_max_power_batch(const pvh_array *array, size_t count, const double *irradiance,
                         const double *temp_cell, double *p_mp, double *v_mp);
void pvh_irradiance_batch(const pvh_array *array, size_t count, const double *v_dc, const double *i_dc,
                          const double *temp_cell, double *irradiance);
void pvh_solve_cell_batch(const pvh_array *array, size_t count, const double *v_dc, const double *i_dc,
                          const double *temp_module, double offset, double *temp_cell, double *irradiance);

#endif
