#include "pvheadroom.h"
#include "sky.h"

/* A block of rows, one array for each quantity, so that the loop over a plane vectorises. */
typedef struct {
    double east[PVH_BLOCK];
    double north[PVH_BLOCK];
    double up[PVH_BLOCK];
    double sunlit[PVH_BLOCK];
    double beam[PVH_BLOCK];
    double circumsolar[PVH_BLOCK];
    double dome[PVH_BLOCK];
    double ground[PVH_BLOCK];
} sky_block;

pvh_plane pvh_plane_facing(double tilt, double azimuth, double watts) {
    const pvh_angle slope = pvh_sincos(tilt * PVH_DEGREE);
    const pvh_angle bearing = pvh_sincos(azimuth * PVH_DEGREE);
    return (pvh_plane){slope.sin * bearing.sin, slope.sin * bearing.cos, slope.cos, watts};
}

void pvh_disc(size_t n, const pvh_sun *sun, const double *ghi, double *dni) {
    for (size_t i = 0; i < n; i++) {
        dni[i] = pvh_disc_dni(ghi[i], sun[i].up, sun[i].nearness, sun[i].airmass);
    }
}

void pvh_plane_irradiance(const pvh_plane *plane, size_t n, const pvh_sun *sun, const double *ghi,
                          const double *dni, double *poa) {
    for (size_t i = 0; i < n; i++) {
        const pvh_light light = pvh_split_light(ghi[i], dni[i], sun[i].up, sun[i].nearness);
        const double incidence = pvh_incidence(plane, sun[i].east, sun[i].north, sun[i].up);
        poa[i] = (light.beam + light.circumsolar) * incidence + pvh_scattered(light, plane->up);
    }
}

PVH_KERNEL void fill_block(sky_block *sky, size_t n, const pvh_sun *sun, const double *ghi,
                           const double *sunlit) {
    double nearness[PVH_BLOCK];
    double airmass[PVH_BLOCK];
    for (size_t i = 0; i < n; i++) {
        sky->east[i] = sun[i].east;
        sky->north[i] = sun[i].north;
        sky->up[i] = sun[i].up;
        sky->sunlit[i] = sunlit ? sunlit[i] : 1.0;
        nearness[i] = sun[i].nearness;
        airmass[i] = sun[i].airmass;
    }
    for (size_t i = 0; i < n; i++) {
        const pvh_light light = pvh_light_of(ghi[i], sky->up[i], nearness[i], airmass[i]);
        sky->beam[i] = light.beam;
        sky->circumsolar[i] = light.circumsolar;
        sky->dome[i] = light.dome;
        sky->ground[i] = light.ground;
    }
}

PVH_KERNEL void add_plane(pvh_plane plane, const sky_block *sky, size_t n, const double *temp_air,
                          double *restrict power) {
    for (size_t i = 0; i < n; i++) {
        const pvh_light light = {sky->beam[i], sky->circumsolar[i], sky->dome[i], sky->ground[i]};
        const double incidence = pvh_incidence(&plane, sky->east[i], sky->north[i], sky->up[i]);
        power[i] += plane.watts * pvh_plane_yield(light, incidence, plane.up, sky->sunlit[i], temp_air[i]);
    }
}

/* Plane p adds to the row of `power` that starts at p * stride. */
PVH_KERNEL void pvh_planes_add_loop(const pvh_plane *planes, size_t count, size_t n, const pvh_sun *sun,
                                    const double *ghi, const double *temp_air, const double *sunlit,
                                    size_t stride, double *power) {
    sky_block sky;
    for (size_t start = 0; start < n; start += PVH_BLOCK) {
        const size_t rows = pvh_block_rows(n, start);
        fill_block(&sky, rows, sun + start, ghi + start, sunlit ? sunlit + start : NULL);
        for (size_t p = 0; p < count; p++) {
            add_plane(planes[p], &sky, rows, temp_air + start, power + p * stride + start);
        }
    }
}

/* Declared static first, so that the dispatcher stays private to this file. */
static void pvh_planes_add(const pvh_plane *planes, size_t count, size_t n, const pvh_sun *sun,
                           const double *ghi, const double *temp_air, const double *sunlit, size_t stride,
                           double *power);
PVH_DISPATCH(pvh_planes_add,
             (const pvh_plane *planes, size_t count, size_t n, const pvh_sun *sun, const double *ghi,
              const double *temp_air, const double *sunlit, size_t stride, double *power),
             (planes, count, n, sun, ghi, temp_air, sunlit, stride, power))

static void clear(size_t n, double *values) {
    for (size_t i = 0; i < n; i++) {
        values[i] = 0.0;
    }
}

void pvh_planes_power(const pvh_plane *planes, size_t count, size_t n, const pvh_sun *sun, const double *ghi,
                      const double *temp_air, const double *sunlit, double *power) {
    clear(n, power);
    pvh_planes_add(planes, count, n, sun, ghi, temp_air, sunlit, 0, power);
}

void pvh_planes_each(const pvh_plane *planes, size_t count, size_t n, const pvh_sun *sun, const double *ghi,
                     const double *temp_air, const double *sunlit, double *power) {
    clear(count * n, power);
    pvh_planes_add(planes, count, n, sun, ghi, temp_air, sunlit, n, power);
}
