/* Energy lost to curtailment, for each quarter hour of the clock and each day.
 *
 * A day starts at first light. That needs neither a time zone nor a longitude, never cuts daylight in two,
 * and leaves the day's total standing through the night.
 */
#include "estimator_parts.h"

#define QUARTER (15.0 * PVH_MINUTE)
#define USUAL_DAY (13.0 * PVH_HOUR)
#define DAYLIGHT 10.0 /* W/m2 */

/* Yesterday's length, and the time since dawn, also tell array_light.c where the sun is. */
static void dawn(pvh_lost_energy *lost, double since_light, double irradiance) {
    const double length = lost->day_age - since_light;
    if (lost->from_dawn != 0.0 && length > 4.0 * PVH_HOUR && length < 22.0 * PVH_HOUR) {
        lost->day_length = length;
    }
    lost->from_dawn = irradiance < 15.0 * DAYLIGHT;
    if (lost->day_length <= 0.0 && lost->from_dawn != 0.0) {
        lost->day_length = USUAL_DAY;
    }
    /* These outlast about a week. */
    lost->light_sum *= 0.85;
    lost->light_moment *= 0.85;
    lost->day_wh = 0.0;
    lost->day_age = 0.0;
}

static void turn_day(pvh_lost_energy *lost, double step, double heard, double irradiance) {
    lost->day_age += step;
    if (!(irradiance >= DAYLIGHT)) {
        lost->unlit_for += step;
        lost->dark_for += isnan(irradiance) ? 0.0 : heard;
        return;
    }
    /* An inverter that sleeps is not heard from. An outage is told from a night by the age of the day. */
    const double unlit = lost->unlit_for + step - heard;
    const int first = lost->from_dawn == 0.0 && lost->day_wh == 0.0 && lost->dark_for > 0.0;
    if (first || lost->dark_for > 4.0 * PVH_HOUR || unlit > 8.0 * PVH_HOUR ||
        (unlit > PVH_HOUR && lost->day_age > 20.0 * PVH_HOUR)) {
        dawn(lost, lost->unlit_for + step, irradiance);
    } else if (lost->day_age > 25.0 * PVH_HOUR) {
        /* Under the midnight sun, days go on from the last dawn. */
        lost->day_wh = 0.0;
        lost->day_age = PVH_HOUR;
        lost->from_dawn = 0.0;
    }
    if (lost->from_dawn != 0.0 && lost->day_age < lost->day_length) {
        const double weight = pvh_squared(irradiance / PVH_ONE_SUN) * heard / PVH_HOUR;
        lost->light_sum += weight;
        lost->light_moment += weight * lost->day_age / lost->day_length;
    }
    lost->unlit_for = 0.0;
    lost->dark_for = 0.0;
}

void pvh_count_lost(pvh_lost_energy *lost, double time, double step, double usual_step,
                    pvh_estimate *estimate) {
    /* A row stands for the time since the one before it, but not for a gap. */
    const double heard = step <= pvh_at_least(3.0 * usual_step, PVH_MINUTE) ? step : usual_step;
    const double quarter = floor(time / QUARTER);
    if (quarter != lost->quarter) {
        lost->quarter = quarter;
        lost->quarter_wh = 0.0;
    }
    turn_day(lost, step, heard, estimate->effective_irradiance);
    if (estimate->curtailed > 0.0) {
        const double energy = estimate->headroom * pvh_at_most(heard, PVH_HOUR) / PVH_HOUR;
        lost->quarter_wh += energy;
        lost->day_wh += energy;
    }
    const int known = !isnan(estimate->headroom);
    estimate->e_lost_quarter = known ? lost->quarter_wh : PVH_NAN;
    estimate->e_lost_day = known ? lost->day_wh : PVH_NAN;
}
