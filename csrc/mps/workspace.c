#include "mps/workspace.h"

#include "mps/lanes.h"

enum {
    TINY_PRODUCT = 48,    /* multiplications that take as long as a call of BLAS */
    LARGE_PRODUCT = 15000 /* from here on, single precision repays the copies */
};

/* The work of a call of BLAS, and of one entry in a plain loop. */
static const double CALL_WORK = 400, ENTRY_WORK = 3;

void workspace_begin(workspace *w, const nmc_mps_settings *settings, const nmc_halt *halt)
{
    w->doubles = algebra_create(settings->doubles);
    w->singles = settings->singles ? algebra_create(settings->singles) : (algebra){0};
    w->doubles.halt = w->singles.halt = halt;
    w->doubles.spare = w->spare;
    w->doubles.spare_count = sizeof w->spare / sizeof *w->spare;
    w->isa = settings->isa;
    w->is_rough = false;
    w->work = 0;
}

void workspace_clear(workspace *w, size_t allowed)
{
    algebra_free(&w->doubles);
    algebra_free(&w->singles);
    w->doubles.allowed = w->singles.allowed = w->is_rough ? allowed / 2 : allowed;
}

bool workspace_is_sound(workspace *w)
{
    if (w->singles.failed)
        algebra_fail(&w->doubles, w->singles.status);
    return !w->doubles.failed;
}

nmc_status workspace_status(workspace *w)
{
    if (workspace_is_sound(w))
        return NMC_OK;
    return w->doubles.status ? w->doubles.status : NMC_BAD_ARGUMENT;
}

double workspace_work(const workspace *w)
{
    return w->work + w->doubles.multiplications + w->singles.multiplications / 2;
}

cx *workspace_take(workspace *w, size_t count)
{
    return workspace_is_sound(w) ? (cx *)(void *)algebra_take(&w->doubles, count) : NULL;
}

algebra *workspace_large(workspace *w) { return w->is_rough ? &w->singles : &w->doubles; }

void *workspace_narrowed(workspace *w, const cx *a, size_t count)
{
    if (!w->is_rough)
        return (void *)a;
    if (!workspace_is_sound(w))
        algebra_fail(&w->singles, w->doubles.status);
    float *singles = (float *)(void *)algebra_take(&w->singles, count);
    /* Products of tinier entries would be subnormal, which some processors take slowly. */
    const float tiny = 0x1p-30f;
    for (size_t i = 0; singles && i < 2 * count; i++)
        singles[i] = (float)((const double *)a)[i] + tiny - tiny;
    w->work += ENTRY_WORK * (double)count;
    return singles;
}

cx *workspace_widened(workspace *w, void *a, size_t count)
{
    if (!w->is_rough)
        return workspace_is_sound(w) ? a : NULL;
    double *doubles = (double *)workspace_take(w, count);
    for (size_t i = 0; doubles && i < 2 * count; i++)
        doubles[i] = ((const float *)a)[i];
    w->work += ENTRY_WORK * (double)count;
    return (cx *)doubles;
}

cx *matrix_product(workspace *w, char op, int m, int n, int k, const cx *a, const cx *b)
{
    const size_t count = (size_t)m * n;
    w->work += CALL_WORK;
    if (w->is_rough && count * k >= LARGE_PRODUCT) {
        void *left = workspace_narrowed(w, a, (size_t)m * k);
        void *right = workspace_narrowed(w, b, (size_t)k * n);
        void *product = algebra_take(&w->singles, count);
        algebra_product(&w->singles, op, 'N', m, n, k, left, right, product);
        return workspace_widened(w, product, count);
    }
    cx *c = workspace_take(w, count);
    if (count * k > TINY_PRODUCT) {
        algebra_product(&w->doubles, op, 'N', m, n, k, a, b, c);
        return workspace_is_sound(w) ? c : NULL;
    }
    for (int j = 0; c && j < n; j++)
        for (int i = 0; i < m; i++) {
            cx sum = {0, 0};
            for (int l = 0; l < k; l++) {
                cx entry = op == 'N' ? a[l * m + i] : cx_conjugate(a[i * k + l]);
                sum = cx_add(sum, cx_times(entry, b[j * k + l]));
            }
            c[j * m + i] = sum;
        }
    return c;
}

cx *matrix_adjoint(workspace *w, int m, int n, const cx *a)
{
    enum { TILE = 8 };
    cx *adjoint = workspace_take(w, (size_t)m * n);
    for (size_t first = 0; adjoint && first < (size_t)n; first += TILE)
        for (size_t i = 0; i < (size_t)m; i++)
            for (size_t j = first; j < first + TILE && j < (size_t)n; j++)
                adjoint[i * n + j] = cx_conjugate(a[j * m + i]);
    w->work += ENTRY_WORK * m * n;
    return adjoint;
}

/* out = factor · in, added to what it holds if `adds`. */
NMC_INLINE void add_multiple(cx *out, const cx *in, size_t count, cx factor, bool adds)
{
    const lanes turn = {-factor.im, factor.im, -factor.im, factor.im};
    for (size_t i = 0; i + 1 < count; i += 2) {
        const lanes x = *(const lanes *)(in + i);
        const lanes term = factor.re * x + turn * (lanes){x[1], x[0], x[3], x[2]};
        if (adds)
            *(lanes *)(out + i) += term;
        else
            *(lanes *)(out + i) = term;
    }
    if (count % 2) {
        const cx term = cx_times(factor, in[count - 1]);
        out[count - 1] = adds ? cx_add(out[count - 1], term) : term;
    }
}

NMC_INLINE void mix(cx *out, const cx *a, size_t inner, int from, size_t outer, const cx *by,
                    int to)
{
    /* A few slices at a time stay in the cache, and share the look at each factor. */
    const size_t slices = 1 + 128 / inner;
    for (size_t first = 0; first < outer; first += slices) {
        const size_t end = first + slices < outer ? first + slices : outer;
        for (int i = 0; i < to; i++) {
            bool adds = false;
            for (int j = 0; j < from; j++) {
                const cx factor = by[i * from + j];
                if (cx_is_zero(factor) && (adds || j + 1 < from))
                    continue;
                for (size_t o = first; o < end; o++)
                    add_multiple(out + (o * to + i) * inner, a + (o * from + j) * inner, inner,
                                 factor, adds);
                adds = true;
            }
        }
    }
}

ALSO_FOR_AVX2(mix,
              (cx * out, const cx *a, size_t inner, int from, size_t outer, const cx *by, int to),
              (out, a, inner, from, outer, by, to))

cx *matrix_mixed(workspace *w, const cx *a, size_t inner, int from, size_t outer, const cx *by,
                 int to)
{
    cx *mixed = workspace_take(w, inner * to * outer);
    if (mixed)
        CALL_WIDEST(w->isa, mix)(mixed, a, inner, from, outer, by, to);
    w->work += ENTRY_WORK * (double)(inner * outer) * from * to / 2;
    return mixed;
}

double matrix_squared_norm(const cx *a, size_t count)
{
    lanes even = {0}, odd = {0};
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        const lanes x = *(const lanes *)(a + i), y = *(const lanes *)(a + i + 2);
        even += x * x, odd += y * y;
    }
    even += odd;
    for (; i < count; i++)
        even[0] += cx_square(a[i]);
    return (even[0] + even[1]) + (even[2] + even[3]);
}
