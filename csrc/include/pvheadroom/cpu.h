#ifndef PVHEADROOM_CPU_H
#define PVHEADROOM_CPU_H

/* The code that batch functions run. BASE is the target's baseline: SSE2, NEON, or scalar on 32-bit ARM. */
#define PVH_PATH_BASE 0
#define PVH_PATH_AVX2 1
#define PVH_PATH_AVX512 2

/* The widest path that this CPU has and that pvh_limit_vector_path allows. */
int pvh_vector_path(void);

/* Use no path wider than this from now on. Call it before any thread uses the library. */
void pvh_limit_vector_path(int widest);

#endif
