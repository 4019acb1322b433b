#ifndef PVHEADROOM_SUN_H
#define PVHEADROOM_SUN_H

/* Degrees north and east, metres above the sea. */
typedef struct {
    double latitude;
    double longitude;
    double altitude;
} pvh_place;

/* The sun as it is seen, refraction included. */
typedef struct {
    double east; /* east, north and up form a unit vector; up is the cosine of the zenith angle */
    double north;
    double up;
    double nearness; /* irradiance above the atmosphere over its yearly mean */
    double airmass;  /* at the place's standard pressure; below the horizon, that of the horizon */
} pvh_sun;

/* Times are seconds since 1970, UTC. Within 0.02 degrees from 2000 to 2060. */
void pvh_sun_position(const pvh_place *place, size_t n, const double *time, pvh_sun *sun);

/* Elevation above the horizon and azimuth from 0 to 360, in degrees. */
void pvh_sun_angles(size_t n, const pvh_sun *sun, double *elevation, double *azimuth);

/* The sun's place on its yearly track, in degrees: hour angle (0 at noon, rising) and declination. */
void pvh_sun_track(const pvh_place *place, size_t n, const pvh_sun *sun, double *hour_angle,
                   double *declination);

/* GHI under a cloudless sky of ordinary clarity; 0 at night. */
void pvh_clear_sky(const pvh_place *place, size_t n, const double *time, const pvh_sun *sun, double *ghi);

/* Replaces each unknown or impossible air temperature by one typical of the place, season and hour. */
void pvh_fill_air(const pvh_place *place, size_t n, const double *time, const pvh_sun *sun, double *temp_air);

#endif
