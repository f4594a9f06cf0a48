/* A state vector that keeps only its largest amplitudes, in a basis that each qubit picks for
 * itself. A product state takes one amplitude, so reversible logic stays small however its gates
 * are spelled. A complex number is two doubles, and matrices go row after row. */
#ifndef NMC_AMPLITUDES_API_H
#define NMC_AMPLITUDES_API_H

#include "nmc.h"

/* `count` Kraus operators, of which one happens. qubits[0] is their least significant bit. */
typedef struct {
    int32_t width, count;
    int32_t qubits[5];
    const double *kraus;
} nmc_kraus_gate;

/* gates[0] to gates[length - 1] act in order on |0…0⟩. */
typedef struct {
    int32_t qubits;
    size_t length;
    const nmc_kraus_gate *const *gates;
    const double *draws; /* uniform in [0, 1): one for each gate with several operators */
} nmc_trajectory;

/* Losses are trace distances, and 1 if so much was dropped that the run was given up. */
typedef struct {
    double sure_loss;   /* the sum over all truncations: rigorous */
    double likely_loss; /* if those on different qubits add in quadrature */
    double doubt;       /* the chance, summed over the gates, of the operators not picked */
    double work;        /* amplitudes moved */
} nmc_losses;

/* Keeps at most `capacity` amplitudes, and writes each string's value. It gives up, with values
 * of 0, once the likely loss exceeds `most_loss`. */
nmc_status nmc_amplitudes_run(const nmc_trajectory *trajectory, const nmc_strings *strings,
                              int32_t capacity, double most_loss, const nmc_halt *halt,
                              double *values, nmc_losses *losses);

#endif
