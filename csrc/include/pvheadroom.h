/* The numerical core of pvheadroom: include this header alone.
 *
 * No function allocates, does I/O or keeps state of its own; the caller owns every struct and array.
 * Units are W, V, A, degrees Celsius, W/m2 and degrees, with azimuth 180 south. NaN means unknown.
 */
#ifndef PVHEADROOM_H
#define PVHEADROOM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
/* The shared library exports these declarations and nothing else. */
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

#include "pvheadroom/cpu.h"
#include "pvheadroom/diode.h"
#include "pvheadroom/estimator.h"
#include "pvheadroom/forecast.h"
#include "pvheadroom/ghi.h"
#include "pvheadroom/netload.h"
#include "pvheadroom/planes.h"
#include "pvheadroom/sun.h"

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif

#endif
