/* Sparse complex LU with given pivots, for one matrix or for four of one pattern side by side in vector lanes,
 * and the product of a real sparse matrix with a complex vector.
 *
 * Every shape of data gets the same operations in the same order, so a lane's result is that of its matrix alone
 * to the last bit. That needs -ffp-contract=off: a product and a sum are fused only where the source says so.
 * The caller owns all memory.
 */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define LANES 4
/* This many columns of L with one pattern are applied in one pass. Their multipliers fill eight registers. */
#define PANEL 4
#define UNROLLED _Pragma("GCC unroll 4")
/* Runs a statement with a panel's width as the constant `width`. */
#define BY_WIDTH(columns, statement) \
    if (columns == 1) { enum { width = 1 }; statement; } \
    else if (columns == 4) { enum { width = 4 }; statement; } \
    else if (columns == 2) { enum { width = 2 }; statement; } \
    else { enum { width = 3 }; statement; }
/* M's columns are read out of order, so each is fetched this many steps early. */
#define AHEAD 4
/* Large factors and matrices do not stay in the cache, and their short columns defeat the processor's own prefetching.
 * So the entry this many places further on is asked for. It may lie outside the array, since a prefetch never faults.
 */
#define EARLY 256
#define fetch(array, place) __builtin_prefetch((const void *)((uintptr_t)(array) + sizeof *(array) * (place)))
/* A pivot is unusable if its square, or the inverse of that, comes this close to overflowing. */
#define MARGIN 1e8

typedef int32_t Index;
typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t Bits __attribute__((vector_size(32)));

/* The pattern of a lower triangle by columns, without its unit diagonal. A panel is a run of columns that have one
 * pattern below it: one of ahead[k] columns starts at k, and one of behind[k] columns ends there.
 */
typedef struct {
    Index *start, *row;
    int8_t *ahead, *behind;
} Triangle;

/* M is a weighted sum of real matrices, each given by columns. */
typedef struct {
    const Index *start, *row;
    const double *entry;
} Term;

/* P M Q = L D U. The values lie in one array: D's inverse, then L, then Uᵀ. */
typedef struct {
    int64_t n;
    const Index *row_place, *column_place, *column; /* P, Q and Q's inverse */
    Index *u_start, *u_row;                         /* U by columns */
    Triangle l, ut;
} Plan;

/* The values of `width` matrices, and room for 13 n doubles. */
typedef struct {
    const Plan *plan;
    double *values;
    int64_t width;
    double *work;
} Factors;

/* A real sparse matrix of `size` rows and `length` columns, by rows. */
typedef struct {
    int64_t size, length;
    const Index *start, *from;
    const double *weight;
} Map;

#ifdef __FMA__
#include <cpuid.h>
#include <immintrin.h>
#define plus2(x, a, b) _mm_fmadd_pd(a, b, x)
#define plus4(x, a, b) _mm256_fmadd_pd(a, b, x)
#define minus4(x, a, b) _mm256_fnmadd_pd(a, b, x)
#define larger4(a, b) _mm256_max_pd(a, b)

/* Asks the processor itself, since __builtin_cpu_supports can deny AVX2 in a library that Zig has linked. */
__attribute__((target("arch=x86-64"))) int runs_here(void) {
    const unsigned needed = bit_FMA | bit_AVX | bit_OSXSAVE;
    unsigned a, b, c, d;
    __cpuid(0, a, b, c, d);
    if (a < 7) return 0;
    __cpuid(1, a, b, c, d);
    if ((c & needed) != needed) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & 6) != 6) return 0; /* The operating system does not save the wide registers. */
    __cpuid_count(7, 0, a, b, c, d);
    return (b & bit_AVX2) != 0;
}
#else
#define plus2(x, a, b) ((x) + (a) * (b))
#define plus4(x, a, b) ((x) + (a) * (b))
#define minus4(x, a, b) ((x) - (a) * (b))
#define larger4(a, b) ((Four)(((Bits)(a) & (Bits)((a) > (b))) | ((Bits)(b) & ~(Bits)((a) > (b)))))

int runs_here(void) { return 1; }
#endif

#define all2(a) ((Two){a, a})
#define all4(a) ((Four){a, a, a, a})
#define swap2(a) ((Two){(a)[1], (a)[0]})
#define swap4(a) ((Four){(a)[1], (a)[0], (a)[3], (a)[2]})
#define join(a, b) ((Four){(a)[0], (a)[1], (b)[0], (b)[1]})
#define abs4(a) ((Four)((Bits)(a) & ~(Bits)all4(-0.0)))

/* One complex number: its two parts share a register. */

typedef Two Number_one;
typedef double Real_one;
typedef struct { Two straight, crossed; } Sum_one;

INLINE Two make_one(double re, double im) { return (Two){re, im}; }
INLINE double re_one(Two a) { return a[0]; }
INLINE double im_one(Two a) { return a[1]; }
INLINE double size_one(Two a) { return fabs(a[0]) + fabs(a[1]); }
INLINE double larger_one(double a, double b) { return a > b ? a : b; }
INLINE Two entry_one(const double *values, int64_t p) { return ((const Two *)values)[p]; }
INLINE Two read_one(Two *const *rows, int64_t i) { return rows[0][i]; }
INLINE void write_one(Two *const *rows, int64_t i, Two a) { rows[0][i] = a; }
INLINE Two plus_one(Two x, double w, Two a) { return plus2(x, all2(w), a); }

/* x - l u */
INLINE Two less_one(Two x, Two l, Two u) {
    return plus2(plus2(x, l, all2(-u[0])), swap2(l), ((Two){u[1], -u[1]}));
}

INLINE Two times_one(Two a, Two b) { return plus2(a * all2(b[0]), swap2(a), ((Two){-b[1], b[1]})); }

/* A sum of products keeps its four real parts apart, so that no step waits for two others. */
INLINE Sum_one add_one(Sum_one s, Two l, Two x) { return (Sum_one){plus2(s.straight, l, x), plus2(s.crossed, l, swap2(x))}; }
INLINE Two without_one(Two x, Sum_one s) { return x - (Two){s.straight[0] - s.straight[1], s.crossed[0] + s.crossed[1]}; }

/* Four complex numbers: a register of real parts and one of imaginary parts. */

typedef struct __attribute__((may_alias)) { Four re, im; } Number_four;
typedef Four Real_four;
typedef struct { Four rr, ii, ri, ir; } Sum_four;

#define make_four(re, im) ((Number_four){re, im})
#define re_four(a) (a).re
#define im_four(a) (a).im
#define larger_four larger4

INLINE Four size_four(Number_four a) { return abs4(a.re) + abs4(a.im); }
INLINE Number_four entry_four(const double *values, int64_t p) { return ((const Number_four *)values)[p]; }

INLINE Number_four read_four(Two *const *rows, int64_t i) {
    Four a = join(rows[0][i], rows[2][i]), b = join(rows[1][i], rows[3][i]);
    return (Number_four){{a[0], b[0], a[2], b[2]}, {a[1], b[1], a[3], b[3]}};
}

INLINE void write_four(Two *const *rows, int64_t i, Number_four a) {
    Four even = {a.re[0], a.im[0], a.re[2], a.im[2]}, odd = {a.re[1], a.im[1], a.re[3], a.im[3]};
    rows[0][i] = (Two){even[0], even[1]}, rows[1][i] = (Two){odd[0], odd[1]};
    rows[2][i] = (Two){even[2], even[3]}, rows[3][i] = (Two){odd[2], odd[3]};
}

INLINE Number_four plus_four(Number_four x, double w, Number_four a) {
    return (Number_four){plus4(x.re, all4(w), a.re), plus4(x.im, all4(w), a.im)};
}

INLINE Number_four less_four(Number_four x, Number_four l, Number_four u) {
    return (Number_four){plus4(minus4(x.re, l.re, u.re), l.im, u.im), minus4(minus4(x.im, l.im, u.re), l.re, u.im)};
}

INLINE Number_four times_four(Number_four a, Number_four b) {
    return (Number_four){minus4(a.re * b.re, a.im, b.im), plus4(a.im * b.re, a.re, b.im)};
}

INLINE Sum_four add_four(Sum_four s, Number_four l, Number_four x) {
    return (Sum_four){plus4(s.rr, l.re, x.re), plus4(s.ii, l.im, x.im), plus4(s.ri, l.re, x.im), plus4(s.ir, l.im, x.re)};
}

INLINE Number_four without_four(Number_four x, Sum_four s) {
    return (Number_four){x.re - (s.rr - s.ii), x.im - (s.ri + s.ir)};
}

/* One matrix's entry in every lane, for four right-hand sides. */
INLINE Number_four entry_spread(const double *values, int64_t p) {
    return (Number_four){all4(values[2 * p]), all4(values[2 * p + 1])};
}

/* The entry of the one lane that `values` points to. */
INLINE Two entry_lane(const double *values, int64_t p) { return (Two){values[2 * LANES * p], values[(2 * p + 1) * LANES]}; }

/* A panel's update of one matrix takes two rows a register. Returns how many rows it has done. */
INLINE Index in_pairs(Two *x, const Index *rows, Index count, const double *values, const int64_t *l, const Two *u,
                      int width, int in_order) {
    Index i = 0;
#ifdef __FMA__
    Four straight[PANEL], crossed[PANEL];
    UNROLLED for (int c = 0; c < width; c++)
        straight[c] = all4(-u[c][0]), crossed[c] = (Four){u[c][1], -u[c][1], u[c][1], -u[c][1]};
    for (; i + 1 < count; i += 2) {
        if (in_order) UNROLLED for (int c = 0; c < width; c += 2) fetch(values, 2 * (l[0] + EARLY + i * width + 2 * c));
        Two *a = x + rows[i], *b = x + rows[i + 1];
        Four pair = _mm256_set_m128d(*b, *a);
        UNROLLED for (int c = 0; c < width; c++) {
            Four entries = *(const Four *)(values + 2 * (l[c] + i));
            pair = plus4(plus4(pair, entries, straight[c]), _mm256_permute_pd(entries, 5), crossed[c]);
        }
        *a = _mm256_castpd256_pd128(pair), *b = _mm256_extractf128_pd(pair, 1);
    }
#endif
    return i;
}

#define Number SHAPED(Number)
#define Real SHAPED(Real)

#define SHAPED(name) name##_one
#define NAMED(name) name##_one
#define WIDTH 1
#define STRIDE 2
#define IN_PAIRS
#include "substitute.h"
#include "refactor.h"
#undef IN_PAIRS
#undef NAMED
#undef STRIDE

#define NAMED(name) name##_lane
#define STRIDE (2 * LANES)
#include "substitute.h"
#undef SHAPED
#undef NAMED
#undef WIDTH

#define SHAPED(name) name##_four
#define NAMED(name) name##_four
#define WIDTH LANES
#include "substitute.h"
#include "refactor.h"
#undef NAMED
#undef STRIDE

#define NAMED(name) name##_spread
#define STRIDE 2
#include "substitute.h"

/* y += A x for a real A, whose `lines` are rows or columns. The sums are SciPy's, in its order and not fused. */

INLINE void fetch_line(const Index *index, const double *entry, int64_t p) {
    fetch(index, p + 2 * EARLY), fetch(entry, p + 2 * EARLY), fetch(entry, p + 2 * EARLY + 8);
}

void add_by_rows(int64_t lines, const Index *start, const Index *column, const double *entry, const Two *x, Two *y) {
    for (int64_t i = 0; i < lines; i++) {
        Two sum = y[i];
        fetch_line(column, entry, start[i]);
        for (int64_t p = start[i], end = start[i + 1]; p < end; p++) sum += entry[p] * x[column[p]];
        y[i] = sum;
    }
}

void add_by_columns(int64_t lines, const Index *start, const Index *row, const double *entry, const Two *x, Two *y) {
    for (int64_t j = 0; j < lines; j++) {
        const Two factor = x[j];
        fetch_line(row, entry, start[j]);
        for (int64_t p = start[j], end = start[j + 1]; p < end; p++) y[row[p]] += entry[p] * factor;
    }
}

/* log det D of one lane. The product is kept in range by powers of two. */
void log_determinant(const Factors *factors, int64_t lane, double *result) {
    const double *values = factors->values;
    const int64_t n = factors->plan->n, width = factors->width;
    Two product = {1, 0};
    int64_t exponent = 0;
    for (int64_t j = 0; j < n; j++) {
        product = times_one(product, (Two){values[2 * j * width + lane], values[(2 * j + 1) * width + lane]});
        if (size_one(product) > 1e100 || size_one(product) < 1e-100) {
            int bits;
            frexp(size_one(product), &bits);
            product *= ldexp(1, -bits), exponent += bits;
        }
    }
    result[0] = -(log(hypot(product[0], product[1])) + exponent * log(2)), result[1] = -atan2(product[1], product[0]);
}

/* The backward error of M x = b and of Mᵀ y = b: the worst residual, relative to its line of M times the solution's
 * largest entry.
 */
double backward_error(const Factors *factors, const Term *terms, int64_t n_terms, const Two *weights, const Two *b,
                      const Two *x, const Two *y) {
    const Plan *plan = factors->plan;
    double *work = factors->work;
    const int64_t n = plan->n;
    Two *residuals = memcpy(work, b, n * sizeof(Two));
    double *row_sums = memset(work + 2 * n, 0, n * sizeof(double)), plain = 0, transposed = 0, most_x = 0, most_y = 0;
    for (Index j = 0; j < n; j++) {
        Two residual = b[j];
        double sum = 0;
        for (int64_t t = 0; t < n_terms; t++)
            for (Index p = terms[t].start[j]; p < terms[t].start[j + 1]; p++) {
                const Index i = terms[t].row[p];
                const Two entry = terms[t].entry[p] * weights[t];
                residuals[i] = less_one(residuals[i], entry, x[j]), residual = less_one(residual, entry, y[i]);
                row_sums[i] += size_one(entry), sum += size_one(entry);
            }
        transposed = larger_one(transposed, size_one(residual) / sum);
        most_x = larger_one(most_x, size_one(x[j])), most_y = larger_one(most_y, size_one(y[j]));
    }
    for (Index i = 0; i < n; i++) plain = larger_one(plain, size_one(residuals[i]) / row_sums[i]);
    return larger_one(plain / most_x, transposed / most_y);
}

static void sort(Index *list, Index count) {
    Index gap = 1;
    while (gap < count / 9) gap = 3 * gap + 1;
    for (; gap; gap /= 3)
        for (Index i = gap; i < count; i++) {
            Index item = list[i], k = i;
            for (; k >= gap && list[k - gap] > item; k -= gap) list[k] = list[k - gap];
            list[k] = item;
        }
}

/* Finds the patterns of L and U: column j holds what M's column reaches through L (Gilbert and Peierls).
 * Returns 0 if either has more than `room` entries. `work` holds 3 n indices.
 */
int find_pattern(Plan *plan, const Index *start, const Index *row, int64_t room, Index *work) {
    const Index n = plan->n;
    Index *seen = work, *list = work + n, *end = work + 2 * (int64_t)n;
    Index *l_start = plan->l.start, *l_row = plan->l.row, *u_start = plan->u_start, *u_row = plan->u_row;
    memset(seen, -1, n * sizeof(Index));
    l_start[0] = u_start[0] = 0;
    for (Index j = 0; j < n; j++) {
        Index count = 0, above = 0;
        seen[j] = j;
        for (Index p = start[plan->column[j]]; p < start[plan->column[j] + 1]; p++) {
            Index i = plan->row_place[row[p]];
            if (seen[i] != j) seen[i] = j, list[count++] = i;
        }
        for (Index next = 0; next < count; next++) {
            Index k = list[next];
            if (k > j) continue;
            above++;
            for (Index p = l_start[k]; p < end[k]; p++) {
                Index i = l_row[p];
                if (seen[i] != j) seen[i] = j, list[count++] = i;
            }
            /* With both U[k, j] and L[j, k], column j leads to the rest of column k (Eisenstat and Liu). */
            for (Index p = l_start[k]; p < end[k] && l_row[p] <= j; p++)
                if (l_row[p] == j) end[k] = p + 1;
        }
        if ((int64_t)u_start[j] + above > room || (int64_t)l_start[j] + count - above > room) return 0;
        sort(list, count);
        memcpy(u_row + u_start[j], list, above * sizeof(Index));
        memcpy(l_row + l_start[j], list + above, (count - above) * sizeof(Index));
        u_start[j + 1] = u_start[j] + above;
        end[j] = l_start[j + 1] = l_start[j] + count - above;
    }
    return 1;
}

void find_panels(Plan *plan) {
    for (Triangle *t = &plan->l; t; t = t == &plan->l ? &plan->ut : 0) {
        for (Index k = plan->n - 1; k >= 0; k--) {
            const Index *rows = t->row + t->start[k], below = t->start[k + 1] - t->start[k] - 1;
            int joins = below >= 0 && rows[0] == k + 1 && t->start[k + 2] - t->start[k + 1] == below &&
                        !memcmp(rows + 1, rows + 1 + below, below * sizeof(Index));
            t->ahead[k] = joins ? t->ahead[k + 1] + (t->ahead[k + 1] < PANEL) : 1;
        }
        for (Index k = 0; k < plan->n; k++)
            t->behind[k] = k && t->ahead[k - 1] > 1 ? t->behind[k - 1] + (t->behind[k - 1] < PANEL) : 1;
    }
}
