#include "mps/workspace.h"

#include <string.h>

enum {
    TINY_PRODUCT = 48,    /* multiplications that take as long as a call of BLAS */
    LARGE_PRODUCT = 60000 /* from here on, single precision repays the copies */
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

cx *matrix_mixed(workspace *w, const cx *a, size_t inner, int from, size_t outer, const cx *by,
                 int to)
{
    cx *mixed = workspace_take(w, inner * to * outer);
    if (!mixed)
        return NULL;
    memset(mixed, 0, inner * to * outer * sizeof *mixed);
    for (size_t o = 0; o < outer; o++)
        for (int i = 0; i < to; i++)
            for (int j = 0; j < from; j++) {
                const cx factor = by[i * from + j], *restrict in = a + (o * from + j) * inner;
                cx *restrict out = mixed + (o * to + i) * inner;
                if (cx_is_zero(factor))
                    continue;
                for (size_t l = 0; l < inner; l++)
                    out[l] = cx_add(out[l], cx_times(factor, in[l]));
                w->work += ENTRY_WORK * (double)inner;
            }
    return mixed;
}

double matrix_squared_norm(const cx *a, size_t count)
{
    cx even = {0, 0}, odd = {0, 0};
    for (size_t i = 0; i + 1 < count; i += 2) {
        even = cx_add(even, (cx){a[i].re * a[i].re, a[i].im * a[i].im});
        odd = cx_add(odd, (cx){a[i + 1].re * a[i + 1].re, a[i + 1].im * a[i + 1].im});
    }
    return even.re + even.im + odd.re + odd.im + (count % 2 ? cx_square(a[count - 1]) : 0);
}
