/* The least FMI 3 co-simulation FMU: two integrators, with their state in globals. */
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static double values[2][2]; /* by value reference: the inputs, the outputs */

void *fmi3InstantiateCoSimulation(void) { return values; }
void fmi3FreeInstance(void) {}

int fmi3GetFloat64(void *self, unsigned *references, size_t count, double *out, size_t length) {
    memcpy(out, values[*references], length * sizeof(double));
    return 0;
}

int fmi3SetFloat64(void *self, unsigned *references, size_t count, double *in, size_t length) {
    memcpy(values[*references], in, length * sizeof(double));
    return 0;
}

int fmi3DoStep(void *self, double time, double step, bool final, bool *event, bool *end) {
    printf("stepping\n");
    for (int i = 0; i < 2; i++) values[1][i] += step * values[0][i];
    *end = values[0][0] < 0;
    return values[0][0] > 100 ? 3 : 0;
}

int succeed(void) { return 0; }
