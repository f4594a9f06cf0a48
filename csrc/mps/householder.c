/* Each cell holds one row of four neighbouring columns. A reflection then treats four columns at
 * once with no sum across a register, and so gives the same bits on every instruction set. */
#include "mps/householder.h"

#include <math.h>
#include <string.h>

#include "mps/lanes.h"

struct householder_cell {
    lanes re, im;
};

/* The work of one cell in a reflection, and of setting a reflection up. */
static const double CELL_WORK = 14, MIRROR_WORK = 250;

static int blocks_of(int columns) { return (columns + LANES - 1) / LANES; }

static cx entry(const householder_cell *cells, int m, int row, unsigned column)
{
    const householder_cell *cell = cells + (size_t)(column / LANES) * m + row;
    return (cx){cell->re[column % LANES], cell->im[column % LANES]};
}

static void set_entry(householder_cell *cells, int m, int row, unsigned column, cx value)
{
    householder_cell *cell = cells + (size_t)(column / LANES) * m + row;
    cell->re[column % LANES] = value.re;
    cell->im[column % LANES] = value.im;
}

static householder_cell *take_cells(workspace *w, int m, int n)
{
    return (householder_cell *)workspace_take(w, (size_t)blocks_of(n) * m * LANES);
}

/* Applies I - v v† to the rows and the columns from `first` on, and to earlier columns of the same
 * cell. `norms` gets the squared norm of each column below that row. */
NMC_INLINE void reflect_cells(householder_cell *cells, int m, int n, int first, const cx *v,
                              double *norms)
{
    for (int block = first / LANES; block < blocks_of(n); block++) {
        householder_cell *a = cells + (size_t)block * m;
        lanes re = {0}, im = {0}, norm = {0};
        for (int i = first; i < m; i++) {
            re += v[i].re * a[i].re + v[i].im * a[i].im;
            im += v[i].re * a[i].im - v[i].im * a[i].re;
        }
        a[first].re -= v[first].re * re - v[first].im * im;
        a[first].im -= v[first].re * im + v[first].im * re;
        for (int i = first + 1; i < m; i++) {
            lanes new_re = a[i].re - (v[i].re * re - v[i].im * im);
            lanes new_im = a[i].im - (v[i].re * im + v[i].im * re);
            a[i].re = new_re, a[i].im = new_im;
            norm += new_re * new_re + new_im * new_im;
        }
        *(lanes *)(norms + block * LANES) = norm;
    }
}

ALSO_FOR_AVX2(reflect_cells,
              (householder_cell * cells, int m, int n, int first, const cx *v, double *norms),
              (cells, m, n, first, v, norms))

/* Fills the cells from a matrix whose rows and columns are so many entries apart. `sign` multiplies
 * the imaginary parts. `norms` gets the squared norm of each column. */
NMC_INLINE void fill_cells(householder *h, const cx *a, size_t down, size_t across, double sign,
                           double *norms)
{
    householder_cell *cell = h->cells;
    for (int j = 0; j < h->n; j += LANES) {
        const cx *columns[LANES];
        lanes norm = {0}, is_column = {0};
        for (int l = 0; l < LANES; l++) {
            is_column[l] = j + l < h->n;
            columns[l] = a + (size_t)(j + l < h->n ? j + l : j) * across;
        }
        for (size_t i = 0; i < h->m * down; i += down, cell++) {
            const cx p = columns[0][i], q = columns[1][i], r = columns[2][i], s = columns[3][i];
            const lanes re = is_column * (lanes){p.re, q.re, r.re, s.re};
            const lanes im = sign * is_column * (lanes){p.im, q.im, r.im, s.im};
            cell->re = re, cell->im = im;
            norm += re * re + im * im;
        }
        *(lanes *)(norms + j) = norm;
    }
}

ALSO_FOR_AVX2(fill_cells,
              (householder * h, const cx *a, size_t down, size_t across, double sign,
               double *norms),
              (h, a, down, across, sign, norms))

static void reflect(workspace *w, householder_cell *cells, int m, int n, int first, const cx *v,
                    double *norms)
{
    double count = (double)(m - first) * (blocks_of(n) - first / LANES);
    w->work += CELL_WORK * count + MIRROR_WORK;
    nmc_status status = count > 1e4 ? nmc_poll(w->doubles.halt) : NMC_OK;
    if (status)
        algebra_fail(&w->doubles, status);
    CALL_WIDEST(w->isa, reflect_cells)(cells, m, n, first, v, norms);
}

/* Brings a column to the place `rank`, and sets v to the mirror that clears it below that row. */
static void choose_column(householder *h, int column, double squared_norm, cx *v)
{
    const int j = h->rank, moved = h->columns[j];
    for (int i = j; column == j && i < h->m; i++)
        v[i] = entry(h->cells, h->m, i, j);
    for (int i = 0; column != j && i < h->m; i++) {
        v[i] = entry(h->cells, h->m, i, column);
        set_entry(h->cells, h->m, i, column, entry(h->cells, h->m, i, j));
        set_entry(h->cells, h->m, i, j, v[i]);
    }
    h->columns[j] = h->columns[column], h->columns[column] = moved;
    double norm = sqrt(squared_norm), head = sqrt(cx_square(v[j]));
    v[j] = head > 1e-100 * norm ? cx_scale(v[j], 1 + norm / head) : (cx){norm, 0};
    double scale = 1 / sqrt(norm * (norm + head));
    for (int i = j; i < h->m; i++)
        v[i] = cx_scale(v[i], scale);
}

householder householder_of(workspace *w, char op, int m, int n, const cx *a, int most, double floor)
{
    most = most < m ? most : m, most = most < n ? most : n;
    householder h = {.m = m, .n = n, .cells = take_cells(w, m, n)};
    h.mirrors = workspace_take(w, (size_t)m * most);
    h.columns = (int *)workspace_take(w, (size_t)blocks_of(n));
    double *norms = (double *)workspace_take(w, (size_t)blocks_of(n) * LANES / 2);
    if (!norms)
        return h;
    const size_t down = op == 'N' ? 1 : (size_t)n, across = op == 'N' ? (size_t)m : 1;
    CALL_WIDEST(w->isa, fill_cells)(&h, a, down, across, op == 'N' ? 1 : -1, norms);
    for (int j = 0; j < n; j++)
        h.total += norms[j], h.columns[j] = j;
    w->work += CELL_WORK / 2 * m * n;
    if (!(h.total > 0 && isfinite(h.total)))
        algebra_fail(&w->doubles, NMC_BAD_ARGUMENT);
    for (; h.rank < most && workspace_is_sound(w); h.rank++) {
        int best = h.rank;
        /* Symmetric states have equal columns, between which rounding must not decide. */
        for (int j = best + 1; j < n; j++)
            best = norms[j] > (1 + 1e-6) * norms[best] ? j : best;
        if (h.rank && norms[best] <= floor * h.total)
            break;
        cx *v = h.mirrors + (size_t)h.rank * m;
        choose_column(&h, best, norms[best], v);
        reflect(w, h.cells, m, n, h.rank, v, norms);
    }
    for (int j = h.rank; j < n; j++)
        h.remainder += norms[j];
    return h;
}

cx *householder_q(workspace *w, const householder *h)
{
    householder_cell *cells = take_cells(w, h->m, h->rank);
    if (cells)
        memset(cells, 0, (size_t)blocks_of(h->rank) * h->m * sizeof *cells);
    double *norms = (double *)workspace_take(w, (size_t)blocks_of(h->rank) * LANES / 2);
    cx *q = workspace_take(w, (size_t)h->m * h->rank);
    for (int j = h->rank - 1; q && j >= 0 && workspace_is_sound(w); j--) {
        set_entry(cells, h->m, j, j, (cx){1, 0});
        reflect(w, cells, h->m, h->rank, j, h->mirrors + (size_t)j * h->m, norms);
    }
    for (int j = 0; q && j < h->rank; j++)
        for (int i = 0; i < h->m; i++)
            q[(size_t)j * h->m + i] = entry(cells, h->m, i, j);
    return q;
}

cx *householder_r(workspace *w, const householder *h)
{
    cx *r = workspace_take(w, (size_t)h->rank * h->n);
    for (int j = 0; r && j < h->n; j++) {
        cx *column = r + (size_t)h->columns[j] * h->rank;
        const int height = j < h->rank ? j + 1 : h->rank;
        for (int i = 0; i < height; i++)
            column[i] = entry(h->cells, h->m, i, j);
        for (int i = height; i < h->rank; i++)
            column[i] = (cx){0, 0};
    }
    return r;
}
