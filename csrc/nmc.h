/* What every engine shares: status codes, instruction sets, strings and the way a run is stopped.
 * cffi reads this file and each api.h without their preprocessor lines. */
#ifndef NMC_H
#define NMC_H

#include <stddef.h>
#include <stdint.h>

typedef enum {
    NMC_OK = 0,
    NMC_NO_MEMORY,    /* an allocation failed */
    NMC_OVER_MEMORY,  /* the run needs more than the caller allowed */
    NMC_OVER_TIME,    /* the deadline passed */
    NMC_CANCELLED,
    NMC_BAD_ARGUMENT,
    NMC_GIVEN_UP /* the run needs more work than the caller allowed it */
} nmc_status;

typedef enum { NMC_ISA_PORTABLE = 0, NMC_ISA_AVX2, NMC_ISA_AVX512 } nmc_isa;

/* The widest instruction set that this processor runs. */
nmc_isa nmc_widest_isa(void);

/* Pauli string i has sites[starts[i]] to sites[starts[i + 1] - 1]. A site is 4 · qubit + letter,
 * with I, X, Y, Z = 0, 1, 2, 3. */
typedef struct {
    int32_t count;
    const int32_t *starts, *sites;
} nmc_strings;

/* A table of gates on a pure state. Gate i acts on the qubits of string i of `sites`. If offsets[i]
 * is negative, it is exp(-i angles[i] P / 2) for that string P. Otherwise it is the matrix at
 * entries + 2 · offsets[i], which need not be unitary: by rows, each real part before its imaginary
 * part, with the first qubit as the lowest bit of an index. Its targets have the letter 0. If
 * qubits with the letter 3 follow, their bits select one of as many matrices, stored in order. */
typedef struct {
    nmc_strings sites;
    const double *angles;
    const int64_t *offsets;
    const double *entries;
} nmc_gates;

/* Independent measurements of some qubits in Z. The outcome of qubits[i] in shot s goes to
 * bits[i · shots + s]. They depend on the seed and the state, and not on the threads. */
typedef struct {
    const int32_t *qubits;
    int32_t count;
    uint32_t shots;
    uint64_t seed;
    uint8_t *bits;
} nmc_shots;

/* Kernels poll this at least every few milliseconds. */
typedef struct {
    const int *cancelled; /* set from any thread by nmc_cancel; may be NULL */
    double deadline;      /* on the clock of nmc_now; may be infinite */
} nmc_halt;

/* What one call may use. */
typedef struct {
    int32_t threads;
    nmc_isa isa;
    size_t max_memory;
    const nmc_halt *halt;
    double *progress; /* the fraction done, for another thread to watch; may be NULL */
} nmc_resources;

double nmc_now(void);
void nmc_cancel(int *cancelled);
/* NMC_OK, NMC_CANCELLED or NMC_OVER_TIME. A NULL halt never stops. */
nmc_status nmc_poll(const nmc_halt *halt);

#endif
