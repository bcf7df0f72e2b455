/* The left-looking factorisation. lanes.c includes this once for each shape of number. */

/* Moves `width` entries of column j, from k on, into U. Returns what they add to the bound on |L||D||U|. */
INLINE Real SHAPED(eliminate)(const Plan *plan, Number *inverse, Number *L, Number *U, Index *next, const Real *largest,
                              Number *x, Index k, int width) {
    Number u[PANEL];
    Real bound = {0};
    SHAPED(forward)(&plan->l, (const double *)L, x, k, u, width, 0);
    UNROLLED for (int c = 0; c < width; c++) {
        U[next[k + c]++] = SHAPED(times)(u[c], inverse[k + c]), x[k + c] = (Number){0};
        bound += largest[k + c] * SHAPED(size)(u[c]);
    }
    return bound;
}

/* Factors M = Σ weights[lane, t] terms[t].
 *
 * A lane's `growth` bounds the entries of |L||D||U|, each relative to its column of M. It is NaN if a pivot is unusable.
 */
void SHAPED(factor)(const Factors *factors, const Term *terms, int64_t n_terms, Two *weights, double *growth) {
    const Plan local = *factors->plan, *plan = &local; /* The compiler then knows that no store changes it. */
    const int64_t n = plan->n;
    Number *inverse = (Number *)factors->values, *L = inverse + n, *U = L + plan->l.start[n];
    Number *x = (Number *)factors->work, w[n_terms];
    Real *largest = (Real *)(x + n), worst = {0}, unusable = {0};
    Index *next = memcpy(largest + n, plan->ut.start, n * sizeof(Index));
    Two *lanes[WIDTH];
    for (int lane = 0; lane < WIDTH; lane++) lanes[lane] = weights + lane * n_terms;
    for (int64_t t = 0; t < n_terms; t++) w[t] = SHAPED(read)(lanes, t);
    memset(x, 0, n * sizeof(Number));
    for (Index j = 0; j < n; j++) {
        Real given = {0}, above = {0}, below = {0};
        fetch(plan->u_row, (int64_t)plan->u_start[j] + EARLY / 2);
        for (int64_t p = 0; p < 32; p += 4) fetch(U, plan->ut.start[j] + p); /* The next columns will fill this row. */
        for (int64_t t = 0; t < n_terms; t++) {
            const Term term = terms[t];
            if (j + 2 * AHEAD < n) {
                const Index p = term.start[plan->column[j + AHEAD]];
                __builtin_prefetch(term.start + plan->column[j + 2 * AHEAD]);
                __builtin_prefetch(term.row + p), __builtin_prefetch(term.row + p + 12);
                __builtin_prefetch(term.entry + p), __builtin_prefetch(term.entry + p + 8);
            }
            const Number weight = w[t];
            double sum = 0;
            for (int64_t p = term.start[plan->column[j]], end = term.start[plan->column[j] + 1]; p < end; p++) {
                Number *target = x + plan->row_place[term.row[p]];
                *target = SHAPED(plus)(*target, term.entry[p], weight), sum += fabs(term.entry[p]);
            }
            given += sum * SHAPED(size)(weight);
        }
        for (Index p = plan->u_start[j], end = plan->u_start[j + 1]; p < end;) {
            const Index k = plan->u_row[p], columns = plan->l.ahead[k] < j - k ? plan->l.ahead[k] : j - k;
            BY_WIDTH(columns, above += SHAPED(eliminate)(plan, inverse, L, U, next, largest, x, k, width); p += width)
        }
        const Real re = SHAPED(re)(x[j]), im = SHAPED(im)(x[j]), pivot = SHAPED(size)(x[j]);
        const Real scale = 1 / (re * re + im * im);
        const Number reciprocal = SHAPED(make)(re * scale, -im * scale);
        inverse[j] = reciprocal, x[j] = (Number){0};
        below += 1;
        for (Index p = plan->l.start[j], end = plan->l.start[j + 1]; p < end; p++) {
            Number *source = x + plan->l.row[p], entry = SHAPED(times)(*source, reciprocal);
            fetch(L, (int64_t)p + EARLY / 2);
            L[p] = entry, *source = (Number){0};
            below = SHAPED(larger)(below, SHAPED(size)(entry));
        }
        largest[j] = below;
        const Real ratio = (above + below * pivot) / given;
        worst = SHAPED(larger)(worst, ratio);
        unusable += 0 * (ratio + (pivot * pivot + scale) * MARGIN);
    }
    worst += unusable;
    memcpy(growth, &worst, sizeof worst);
}
