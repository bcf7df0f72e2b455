/* Forward and back substitution. lanes.c includes this for one system, for one of four, for four, and for
 * four right-hand sides. An entry of the factors takes STRIDE doubles.
 */

#define entry NAMED(entry)

/* Solves for the `width` entries of x from k on, as u, and takes the rest of their columns off x.
 * If the caller goes through the columns `in_order`, those to come are prefetched.
 */
INLINE void NAMED(forward)(const Triangle *t, const double *values, Number *x, Index k, Number *u, int width,
                           int in_order) {
    int64_t l[PANEL];
    UNROLLED for (int c = 0; c < width; c++) {
        l[c] = t->start[k + c], u[c] = x[k + c];
        UNROLLED for (int b = 0; b < c; b++) u[c] = SHAPED(less)(u[c], entry(values, l[b]++), u[b]);
    }
    const Index *rows = t->row + l[width - 1], count = t->start[k + width] - l[width - 1];
    Index i = 0;
    if (in_order) fetch(rows, EARLY), fetch(rows, EARLY + 16);
#ifdef IN_PAIRS
    if (width > 1) i = in_pairs(x, rows, count, values, l, u, width, in_order);
#endif
    for (; i < count; i++) {
        if (in_order) fetch(values, STRIDE * (l[0] + EARLY + i * width));
        Number *target = x + rows[i], rest = *target;
        UNROLLED for (int c = 0; c < width; c++) rest = SHAPED(less)(rest, entry(values, l[c] + i), u[c]);
        *target = rest;
    }
}

INLINE void NAMED(kept)(Number *x, const Number *u, int width) {
    UNROLLED for (int c = 1; c < width; c++) x[c] = u[c];
}

/* Solves for the `width` entries of x from k on, with D times the transposed triangle. Returns the first. */
INLINE Number NAMED(backward)(const Triangle *t, const double *values, const double *inverse, Number *x, Index k,
                              int width) {
    const Index *rows = t->row + t->start[k + width - 1], count = t->start[k + width] - t->start[k + width - 1];
    const int together = WIDTH == 1 ? PANEL : 2; /* As many sums as the registers hold. */
    SHAPED(Sum) sums[PANEL];
    Number u[PANEL];
    int64_t l[PANEL];
    fetch(rows, -EARLY), fetch(rows, 16 - EARLY);
    UNROLLED for (int c = 0; c < width; c++) sums[c] = (SHAPED(Sum)){0}, l[c] = t->start[k + c + 1] - count;
    UNROLLED for (int first = 0; first < width; first += together)
        for (Index i = 0; i < count; i++) {
            fetch(values, STRIDE * ((int64_t)t->start[k + width] - EARLY - i * width));
            const Number known = x[rows[i]];
            UNROLLED for (int c = first; c < (first + together < width ? first + together : width); c++)
                sums[c] = SHAPED(add)(sums[c], entry(values, l[c] + i), known);
        }
    UNROLLED for (int c = width - 1; c >= 0; c--) {
        UNROLLED for (int b = width - 1; b > c; b--) sums[c] = SHAPED(add)(sums[c], entry(values, --l[c]), u[b]);
        x[k + c] = u[c] = SHAPED(without)(SHAPED(times)(x[k + c], entry(inverse, k + c)), sums[c]);
    }
    return u[0];
}

/* out = after · M⁻¹ · before · in, for `count` rows that fit the lanes. Returns a bit for each lane that overflows. */
static int NAMED(pass)(const Factors *factors, int64_t transposed, const Map *before, const Map *after, Two *in,
                       Two *out, int64_t count) {
    const Plan *plan = factors->plan;
    const int64_t n = plan->n, width = factors->width;
    const Triangle first = transposed ? plan->ut : plan->l, second = transposed ? plan->l : plan->ut;
    const Index *entering = transposed ? plan->column_place : plan->row_place;
    const Index *leaving = transposed ? plan->row_place : plan->column_place;
    const double *values = factors->values, *L = values + 2 * width * n, *U = L + 2 * width * plan->l.start[n];
    const double *down = transposed ? U : L, *up = transposed ? L : U;
    Number *x = (Number *)factors->work;
    Real overflow = {0};
    Two *from[WIDTH], *to[WIDTH];
    for (int lane = 0; lane < WIDTH; lane++) { /* A spare lane repeats the last. */
        int64_t row = lane < count ? lane : count - 1;
        from[lane] = in + row * (before ? before->length : n), to[lane] = out + row * (after ? after->size : n);
    }
    if (before) {
        const Map map = *before;
        for (int64_t i = 0, e = 0; i < n; i++) {
            Number sum = {0};
            for (int64_t end = map.start[i + 1]; e < end; e++)
                sum = SHAPED(plus)(sum, map.weight[e], SHAPED(read)(from, map.from[e]));
            x[entering[i]] = sum;
        }
    } else
        for (Index i = 0; i < n; i++) x[entering[i]] = SHAPED(read)(from, i);
    for (Index k = 0; k < n;) {
        Number u[PANEL];
        const int columns = first.ahead[k];
        BY_WIDTH(columns, NAMED(forward)(&first, down, x, k, u, width, 1); NAMED(kept)(x + k, u, width); k += width)
    }
    for (Index k = n; k > 0;) {
        const int columns = second.behind[k - 1];
        BY_WIDTH(columns, overflow += 0 * SHAPED(size)(NAMED(backward)(&second, up, values, x, k -= width, width)))
    }
    if (after) {
        const Map map = *after;
        for (int64_t i = 0, e = 0; i < map.size; i++) {
            Number sum = {0};
            for (int64_t end = map.start[i + 1]; e < end; e++)
                sum = SHAPED(plus)(sum, map.weight[e], x[leaving[map.from[e]]]);
            SHAPED(write)(to, i, sum);
        }
    } else
        for (Index i = 0; i < n; i++) SHAPED(write)(to, i, x[leaving[i]]);
    double flags[WIDTH];
    int lanes = 0;
    memcpy(flags, &overflow, sizeof flags);
    for (int lane = 0; lane < WIDTH && lane < count; lane++) lanes |= (flags[lane] != 0) << lane;
    return lanes;
}

/* The same for any number of rows. A missing map is the identity. */
int NAMED(solve)(const Factors *factors, int64_t transposed, const Map *before, const Map *after, Two *in, Two *out,
                 int64_t count) {
    const int64_t length = before ? before->length : factors->plan->n, size = after ? after->size : factors->plan->n;
    int lanes = 0;
    for (int64_t row = 0; row < count; row += WIDTH)
        lanes |= (factors->width == 1 && count - row == 1 ? pass_one : NAMED(pass))(
            factors, transposed, before, after, in + row * length, out + row * size, count - row);
    return lanes;
}

#undef entry
