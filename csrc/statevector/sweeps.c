#include "statevector/sweeps.h"

#define KERNEL_BODY "statevector/kernels_body.h"
#include "statevector/variants.h"

enum { TILE_BITS = 15 }; /* 256 kB in single precision, for the second level of cache */

const sweep_kernels *kernels_of(int variant)
{
    static const sweep_kernels *const ALL[] = EACH_VARIANT(&KERNELS);
    return ALL[variant];
}

int tile_bits_of(const nmc_vector *vector) { return TILE_BITS - vector->shape.is_double; }

void workers_init(workers *self, heap *memory, const nmc_resources *resources)
{
    self->memory = memory;
    thread_pool_init(&self->pool, resources);
    for (int worker = 0; worker < self->pool.size; worker++)
        self->bytes[worker] = 0, self->buffers[worker] = NULL;
}

nmc_status workers_buffer(workers *self, int worker, size_t bytes, char **buffer)
{
    if (self->bytes[worker] < bytes) {
        heap_release(self->memory, self->buffers[worker]);
        self->buffers[worker] = NULL;
        ALLOCATE(self->memory, self->buffers[worker], bytes);
        self->bytes[worker] = bytes;
    }
    *buffer = self->buffers[worker];
    return NMC_OK;
}

#if NMC_X86
unsigned flush_denormals(void)
{
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON | _MM_DENORMALS_ZERO_ON);
    return mode;
}

void restore_denormals(unsigned mode) { _mm_setcsr(mode); }
#else
unsigned flush_denormals(void) { return 0; }
void restore_denormals(unsigned mode) { (void)mode; }
#endif
