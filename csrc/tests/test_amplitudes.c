/* A cat state, decay by Born's rule, truncation, and the ways in which a run can stop. */
#include <math.h>

#include "amplitudes/api.h"
#include "check.h"

enum { QUBITS = 130, LENGTH = QUBITS + 1 };

static const double TILT[] = {0.96, 0, -0.28, 0, 0.28, 0, 0.96, 0};
static const double CX[32] = {[0] = 1, [14] = 1, [20] = 1, [26] = 1};
static const double DECAY[16] = {[0] = 1, [10] = 1}; /* |0⟩⟨0| and |0⟩⟨1| */

/* Reads Z on qubit 70, and X on all. The last qubit decays if there is a draw. */
static nmc_status run_cat(const double *draw, int32_t capacity, const nmc_halt *halt,
                          double *values, nmc_losses *losses)
{
    nmc_kraus_gate gates[LENGTH] = {{1, 1, {0}, TILT}};
    const nmc_kraus_gate *order[LENGTH];
    int32_t sites[LENGTH] = {4 * 70 + 3}, starts[] = {0, 1, LENGTH};
    for (int32_t q = 1; q < QUBITS; q++)
        gates[q] = (nmc_kraus_gate){2, 1, {q - 1, q}, CX};
    gates[QUBITS] = (nmc_kraus_gate){1, 2, {QUBITS - 1}, DECAY};
    for (int32_t i = 0; i < LENGTH; i++)
        order[i] = gates + i;
    for (int32_t q = 0; q < QUBITS; q++)
        sites[q + 1] = 4 * q + 1;
    nmc_trajectory trajectory = {QUBITS, draw ? LENGTH : QUBITS, order, draw};
    return nmc_amplitudes_run(&trajectory, &(nmc_strings){2, starts, sites}, capacity, 0.5, halt,
                              values, losses);
}

int main(void)
{
    double values[2];
    nmc_losses losses;
    CHECK(run_cat(NULL, 2, NULL, values, &losses) == NMC_OK && losses.sure_loss < 1e-12);
    CHECK(fabs(values[0] - (0.96 * 0.96 - 0.28 * 0.28)) < 1e-12);
    CHECK(fabs(values[1] - 2 * 0.96 * 0.28) < 1e-12);

    CHECK(run_cat(&(double){0.92}, 8, NULL, values, &losses) == NMC_OK);
    CHECK(fabs(values[0] - 1) < 1e-12 && fabs(values[1]) < 1e-12);
    CHECK(run_cat(&(double){0.93}, 8, NULL, values, &losses) == NMC_OK);
    CHECK(fabs(values[0] + 1) < 1e-12);

    CHECK(run_cat(NULL, 1, NULL, values, &losses) == NMC_OK);
    CHECK(fabs(losses.sure_loss - 0.28) < 1e-12 && fabs(values[0] - 1) < 1e-12);

    int cancelled = 1;
    CHECK(run_cat(NULL, 2, &(nmc_halt){&cancelled, INFINITY}, values, &losses) == NMC_CANCELLED);
    CHECK(run_cat(NULL, 0, NULL, values, &losses) == NMC_BAD_ARGUMENT);
    nmc_status status = NMC_NO_MEMORY;
    long allowed = 0;
    for (; status == NMC_NO_MEMORY; allowed++) {
        fail_allocations_after(allowed);
        status = run_cat(NULL, 2, NULL, values, &losses);
    }
    fail_allocations_after(-1);
    CHECK(status == NMC_OK && allowed > 5);
    return 0;
}
