#ifndef PVHEADROOM_PLANES_H
#define PVHEADROOM_PLANES_H

#include "sun.h"

/* Modules that face one way. */
typedef struct {
    double east; /* the unit normal */
    double north;
    double up;
    double watts; /* nameplate power: DC at 1000 W/m2 and 25 degrees Celsius */
} pvh_plane;

pvh_plane pvh_plane_facing(double tilt, double azimuth, double watts);

/* Direct normal irradiance from GHI by the DISC model (Maxwell, 1987). */
void pvh_disc(size_t n, const pvh_sun *sun, const double *ghi, double *dni);

/* Irradiance on a plane: beam, sky by Hay and Davies (1980), and ground with an albedo of 0.2. */
void pvh_plane_irradiance(const pvh_plane *plane, size_t n, const pvh_sun *sun, const double *ghi,
                          const double *dni, double *poa);

/* The AC power of all planes together, from GHI: DISC, Hay-Davies, then the losses by incidence,
 * temperature and efficiency of Nespoli and Medici (2017). `sunlit` is the share of the light from the
 * sun's direction that shade lets through; NULL means all of it. Negative GHI counts as 0. */
void pvh_planes_power(const pvh_plane *planes, size_t count, size_t n, const pvh_sun *sun, const double *ghi,
                      const double *temp_air, const double *sunlit, double *power);

/* The same for each plane alone: power[plane * n + row]. */
void pvh_planes_each(const pvh_plane *planes, size_t count, size_t n, const pvh_sun *sun, const double *ghi,
                     const double *temp_air, const double *sunlit, double *power);

#endif
