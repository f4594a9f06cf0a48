/* The light cone, with commutation: it tracks which letters each qubit can hold, and skips a gate
 * that commutes with all of them. Pauli noise damps strings and never spreads them. */
#include <math.h>

#include "light_cone.h"

enum { ANY_LETTER = 4 };

typedef struct {
    nmc_plan *plan;
    const nmc_circuit *circuit;
    uint8_t *held;  /* by the circuit's qubit: 0 for I alone, a letter beside I, or ANY_LETTER */
    int32_t *local; /* its number in the plan, or NO_QUBIT */
    int32_t now;    /* the operation in hand */
    wire *wires;    /* by the number in the plan */
} cone;

/* An operation, with its parent's sites if it is a term. */
typedef struct {
    const nmc_op *op;
    const int32_t *sites, *parent;
    uint32_t symmetry;
} view;

static int commutes_with_letter(const double *matrix, size_t size, uint64_t letter,
                                double tolerance)
{
    for (size_t a = 0; a < size; a++)
        for (size_t b = 0; b < size; b++) {
            unsigned phase = product_phase(letter, b) - product_phase(letter, a);
            double twin =
                phase & 1 ? 0 : sign_of(phase) * matrix[(a ^ letter) * size + (b ^ letter)];
            if (fabs(matrix[a * size + b] - twin) > tolerance)
                return 0;
        }
    return 1;
}

uint32_t nmc_matrix_symmetry(const double *matrix, int32_t width)
{
    size_t size = dimension(width);
    uint32_t symmetry = DIAGONAL_MATRIX;
    double largest = 0;
    for (size_t i = 0; i < size * size; i++) {
        largest = fmax(largest, fabs(matrix[i]));
        if (matrix[i] != 0 && i % (size + 1))
            symmetry = 0;
    }
    for (int32_t site = 0; site < width; site++)
        for (uint32_t letter = 3; letter; letter--)
            if (commutes_with_letter(matrix, size, letter << 2 * site, 1e-15 * largest)) {
                symmetry |= letter << 2 * site;
                break;
            }
    return symmetry;
}

static view view_of(const cone *self, int32_t index, const int32_t *parent)
{
    const nmc_op *op = &self->circuit->ops[index];
    uint32_t symmetry = op->kind == NMC_OP_MATRIX ? self->circuit->symmetries[op->data]
                        : op->kind == NMC_OP_FLIP || op->kind == NMC_OP_MIXTURE ? DIAGONAL_MATRIX
                                                                                : 0;
    return (view){op, self->circuit->sites + op->first, parent, symmetry};
}

static int32_t qubit_of(view v, int32_t site)
{
    return (v.parent ? v.parent[v.sites[site] / 4] : v.sites[site]) / 4;
}

static uint8_t letter_of(view v, int32_t site)
{
    return v.op->kind == NMC_OP_MATRIX ? v.symmetry >> 2 * site & 3 : (uint32_t)v.sites[site] & 3;
}

static int matters(const cone *self, view v)
{
    for (int32_t site = 0; site < v.op->width; site++) {
        uint8_t held = self->held[qubit_of(v, site)];
        if (held && held != letter_of(v, site))
            return 1;
    }
    return 0;
}

/* Lets a qubit hold a letter, or any if it is 0. Returns whether that is news. */
static int admit(cone *self, int32_t qubit, uint8_t letter)
{
    uint8_t before = self->held[qubit];
    if (self->local[qubit] == NO_QUBIT) {
        self->wires[self->plan->qubits] = (wire){qubit, self->now};
        self->local[qubit] = self->plan->qubits++;
    }
    self->held[qubit] = letter && (!before || before == letter) ? letter : ANY_LETTER;
    return self->held[qubit] != before;
}

static nmc_status restrict_diagonal(cone *self, view v, gate *kept)
{
    size_t size = dimension(kept->width), full = dimension(v.op->width);
    double *matrix;
    TAKE(&self->plan->arena, matrix, size * size);
    for (size_t i = 0; i < size * size; i++)
        matrix[i] = 0;
    for (size_t a = 0; a < size; a++) {
        size_t index = 0, digits = a;
        for (int32_t site = 0; site < v.op->width; site++)
            if (self->held[qubit_of(v, site)]) {
                index |= (digits & 3) << 2 * site;
                digits >>= 2;
            }
        matrix[a * (size + 1)] = kept->matrix[index * (full + 1)];
    }
    kept->matrix = matrix;
    return NMC_OK;
}

static nmc_status keep(cone *self, view v, gate *kept)
{
    const nmc_op *op = v.op;
    *kept = (gate){.kind = (nmc_op_kind)op->kind, .slot = op->slot, .origin = self->now};
    kept->value = self->circuit->values[op - self->circuit->ops];
    kept->waveform = v.parent && op->slot >= 0 ? &self->circuit->waveforms[op->slot] : NULL;
    TAKE(&self->plan->arena, kept->qubits, op->width);
    TAKE(&self->plan->arena, kept->letters, op->width);
    for (int32_t site = 0; site < op->width; site++)
        if (self->held[qubit_of(v, site)]) {
            kept->qubits[kept->width] = self->local[qubit_of(v, site)];
            kept->letters[kept->width++] = letter_of(v, site);
        }
    if (op->kind == NMC_OP_MATRIX) {
        kept->matrix = self->circuit->matrices[op->data];
        return kept->width < op->width ? restrict_diagonal(self, v, kept) : NMC_OK;
    }
    if (op->kind == NMC_OP_MIXTURE || op->kind == NMC_OP_FLOW) {
        TAKE(&self->plan->arena, kept->terms, op->count);
        for (int32_t i = 0; i < op->count; i++) {
            view term = view_of(self, op->data + i, v.sites);
            if (matters(self, term))
                TRY(keep(self, term, &kept->terms[kept->term_count++]));
        }
    }
    return NMC_OK;
}

/* Spreads the cone through a flow's terms, breadth first, until nothing changes. */
static nmc_status spread_through(cone *self, view flow)
{
    const nmc_op *op = flow.op;
    arena scratch = {.heap = &self->plan->heap};
    int32_t *starts, *touching, *queue, queued = 0;
    TAKE(&scratch, starts, op->width + 2);
    TAKE(&scratch, queue, 3 * op->width); /* what a qubit holds changes at most twice */
    for (int32_t i = 0; i < op->width + 2; i++)
        starts[i] = 0;
    for (int32_t i = 0; i < op->count; i++) {
        view term = view_of(self, op->data + i, flow.sites);
        for (int32_t site = 0; site < term.op->width; site++)
            starts[term.sites[site] / 4 + 2]++;
    }
    for (int32_t i = 0; i < op->width; i++)
        starts[i + 2] += starts[i + 1];
    TAKE(&scratch, touching, starts[op->width + 1]);
    for (int32_t i = 0; i < op->count; i++) {
        view term = view_of(self, op->data + i, flow.sites);
        for (int32_t site = 0; site < term.op->width; site++)
            touching[starts[term.sites[site] / 4 + 1]++] = op->data + i;
    }
    for (int32_t site = 0; site < op->width; site++)
        if (self->held[qubit_of(flow, site)])
            queue[queued++] = site;
    for (int32_t done = 0; done < queued; done++)
        for (int32_t i = starts[queue[done]]; i < starts[queue[done] + 1]; i++) {
            view term = view_of(self, touching[i], flow.sites);
            if (term.symmetry & DIAGONAL_MATRIX || !matters(self, term))
                continue;
            for (int32_t site = 0; site < term.op->width; site++)
                if (admit(self, qubit_of(term, site), letter_of(term, site)))
                    queue[queued++] = term.sites[site] / 4;
        }
    arena_release(&scratch);
    return NMC_OK;
}

static nmc_status keep_strings(cone *self, const nmc_strings *strings)
{
    nmc_plan *plan = self->plan;
    plan->string_count = strings->count;
    ALLOCATE(&plan->heap, plan->strings, strings->count);
    for (int32_t i = 0; i < strings->count; i++) {
        const int32_t *sites = strings->sites + strings->starts[i];
        gate *read = &plan->strings[i];
        *read = (gate){.kind = NMC_OP_READ, .slot = i};
        read->width = strings->starts[i + 1] - strings->starts[i];
        TAKE(&plan->arena, read->qubits, read->width);
        TAKE(&plan->arena, read->letters, read->width);
        for (int32_t site = 0; site < read->width; site++) {
            read->letters[site] = sites[site] & 3;
            admit(self, sites[site] / 4, read->letters[site]);
            read->qubits[site] = self->local[sites[site] / 4];
        }
    }
    return NMC_OK;
}

static nmc_status cut(cone *self, int32_t first, const nmc_strings *strings, int with_reads)
{
    nmc_plan *plan = self->plan;
    const nmc_circuit *circuit = self->circuit;
    ALLOCATE_ZEROS(&plan->heap, self->held, circuit->qubits);
    ALLOCATE(&plan->heap, plan->gates, (size_t)circuit->length + (size_t)strings->count);
    self->now = circuit->length;
    TRY(keep_strings(self, strings));
    for (int32_t i = 0; with_reads && i < strings->count; i++)
        plan->gates[plan->length++] = plan->strings[i];
    for (int32_t i = circuit->length - 1; i >= first; i--) {
        view v = view_of(self, self->now = i, NULL);
        if (!matters(self, v))
            continue;
        if (v.op->kind == NMC_OP_FLOW)
            TRY(spread_through(self, v));
        else if (!(v.symmetry & DIAGONAL_MATRIX))
            for (int32_t site = 0; site < v.op->width; site++)
                admit(self, qubit_of(v, site), letter_of(v, site));
        TRY(keep(self, v, &plan->gates[plan->length++]));
    }
    heap_release(&plan->heap, self->held);
    return NMC_OK;
}

static nmc_status open_cone(cone *self, nmc_plan *plan, const nmc_circuit *circuit)
{
    *self = (cone){.plan = plan, .circuit = circuit};
    ALLOCATE(&plan->heap, self->local, circuit->qubits);
    ALLOCATE(&plan->heap, self->wires, circuit->qubits);
    for (int32_t q = 0; q < circuit->qubits; q++)
        self->local[q] = NO_QUBIT;
    return NMC_OK;
}

nmc_status cut_to_light_cone(nmc_plan *plan, const nmc_circuit *circuit, const nmc_strings *strings,
                             int with_reads)
{
    cone self;
    TRY(open_cone(&self, plan, circuit));
    TRY(cut(&self, 0, strings, with_reads));
    heap_release(&plan->heap, self.local);
    RESIZE(&plan->heap, self.wires, plan->qubits, plan->qubits);
    plan->wires = self.wires;
    return NMC_OK;
}

nmc_status cut_halves_to_light_cones(nmc_plan plans[2], const nmc_half halves[2],
                                     const nmc_strings *strings)
{
    cone self;
    TRY(open_cone(&self, &plans[0], halves[0].circuit));
    TRY(cut(&self, halves[0].first, strings, 0));
    self.plan = &plans[1];
    self.circuit = halves[1].circuit;
    plans[1].qubits = plans[0].qubits;
    TRY(cut(&self, halves[1].first, strings, 0));
    plans[0].qubits = plans[1].qubits;
    return NMC_OK;
}
