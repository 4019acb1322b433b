/* All the test framework the core needs: count, report, and give an exit status. */
#ifndef PVH_CHECK_H
#define PVH_CHECK_H

#include <math.h>
#include <stdio.h>

static int checks_made;
static int checks_failed;

static inline void check_that(int holds, const char *what, const char *file, int line) {
    checks_made++;
    if (!holds) {
        checks_failed++;
        printf("%s:%d: failed: %s\n", file, line, what);
    }
}

static inline void check_near(double value, double expected, double within, const char *what,
                              const char *file, int line) {
    const int holds = fabs(value - expected) <= within;
    check_that(holds, what, file, line);
    if (!holds) {
        printf("    it is %.17g, not %.17g within %g\n", value, expected, within);
    }
}

#define CHECK(condition) check_that((condition) != 0, #condition, __FILE__, __LINE__)
#define CHECK_NEAR(value, expected, within) check_near(value, expected, within, #value, __FILE__, __LINE__)

/* End main with `return check_summary(__FILE__);`. */
static inline int check_summary(const char *name) {
    printf("%s: %d of %d checks hold\n", name, checks_made - checks_failed, checks_made);
    return checks_failed != 0 || checks_made == 0;
}

#endif
