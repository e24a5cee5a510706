/* Xie and Wright's projected Newton-CG in C99, as someone outside the project might write it.
 *
 *     newton_cg VECTOR [bare] [FAULT STEP] > TRACE
 *
 * It solves the problem on the first line of a file from `refimpl vectors`, and prints a trace:
 * full records, or with `bare` only the iterates. From step STEP on it commits FAULT, which is
 * `long` (a step 5% too long), `loose` (CG's accuracy times 30) or `short` (a needless backtrack).
 * It has no eigenvalue oracle, so it stops at a first-order point. Its sums run backwards, so that
 * it rounds differently from the reference.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST 32
#define EACH(i) for (int i = 0; i < n; i++)

static int n, is_free[MOST];
static double A[MOST * MOST], b[MOST], z[MOST], lower[MOST], upper[MOST], q;
static char header[1 << 16];

/* The numbers that follow a key, up to the end of its value. Returns how many there were. */
static int numbers(const char *key, double *into) {
    char *at = strstr(header, key) + strlen(key);
    int count = 0, depth = 0;
    do {
        for (; strchr("[\",", *at); at++) depth += *at == '[';
        into[count++] = strtod(at, &at);
        for (; *at == ']' || *at == '"'; at++) depth -= *at == ']';
    } while (depth > 0);
    return count;
}

static double dot(const double *u, const double *v) {
    double sum = 0;
    for (int i = n; i--;) sum += u[i] * v[i];
    return sum;
}

/* f and its gradient, for B = I, c = 0 and iterates within R. */
static double evaluate(const double *x, double *g) {
    double y[MOST], f = 0;
    EACH(i) y[i] = x[i] - z[i];
    EACH(i) {
        double row = dot(A + i * n, y), cube = y[i] * y[i] * y[i];
        g[i] = q * cube + row + b[i];
        f += y[i] * (b[i] + row / 2 + q * cube / 4);
    }
    return f;
}

/* The product with the Hessian's block on the free variables. */
static void product(const double *x, const double *v, double *hv) {
    EACH(i) hv[i] = is_free[i] * (dot(A + i * n, v) + 3 * q * pow(x[i] - z[i], 2) * v[i]);
}

static double quotient(const double *x, const double *v, double *bound) {
    double hv[MOST];
    if (dot(v, v) == 0) return 0;
    product(x, v, hv);
    *bound = fmax(*bound, sqrt(dot(hv, hv) / dot(v, v)));
    return dot(v, hv) / dot(v, v);
}

/* Algorithm 3 without its exit for a slow residual. Returns the name of the exit. */
static const char *capped_cg(const double *x, const double *g, double eps, double zeta, double *d,
                             double *curvature, int *products) {
    double y[MOST] = {0}, r[MOST], p[MOST], hp[MOST], bound = 0;
    EACH(i) r[i] = g[i], p[i] = -g[i];
    for (*products = 1;; ++*products) {
        double along_p = quotient(x, p, &bound), along_y = quotient(x, y, &bound), rr = dot(r, r);
        quotient(x, r, &bound);
        int solved = sqrt(rr / dot(g, g)) <= zeta / (3 * (bound + 2 * eps) / eps);
        if (along_y < -eps || (solved && *products > 1)) {
            memcpy(d, y, sizeof y), *curvature = along_y;
            return along_y < -eps ? "iterate" : "solved";
        }
        if (along_p < -eps) {
            memcpy(d, p, sizeof p), *curvature = along_p;
            return *products > 1 ? "direction" : "gradient";
        }
        product(x, p, hp);
        double alpha = rr / ((along_p + 2 * eps) * dot(p, p));
        EACH(i) y[i] += alpha * p[i], r[i] += alpha * (hp[i] + 2 * eps * p[i]);
        double beta = dot(r, r) / rr;
        EACH(i) p[i] = beta * p[i] - r[i];
    }
}

static void print_vector(const char *key, const double *v, int only_free) {
    const char *comma = "";
    printf("\"%s\":[", key);
    EACH(i) if (is_free[i] || !only_free) printf("%s%.17g", comma, v[i]), comma = ",";
    printf("]");
}

static void print_point(const char *key, const double *x, double f, const double *g) {
    printf("\"%s\":{\"f\":%.17g,", key, f);
    print_vector("x", x, 0), printf(","), print_vector("g", g, 0), printf("}");
}

static void print_iterate(const double *x) {
    printf("{\"type\":\"Iterate\","), print_vector("x", x, 0), printf("}\n");
}

int main(int argc, char **argv) {
    FILE *file = argc > 1 ? fopen(argv[1], "r") : NULL;
    if (!file || !fgets(header, sizeof header, file)) return 2;
    int bare = argc > 2 && !strcmp(argv[2], "bare"), from = argc > 3 ? atoi(argv[argc - 1]) : 0;
    double x[MOST], g[MOST], tol, theta, zeta, eta;
    n = numbers("\"x0\":", x);
    numbers("\"A\":", A), numbers("\"b\":", b), numbers("\"z\":", z), numbers("\"q\":", &q);
    numbers("\"lower\":", lower), numbers("\"upper\":", upper), numbers("\"tol\":", &tol);
    numbers("\"theta\":", &theta), numbers("\"zeta\":", &zeta), numbers("\"eta\":", &eta);
    double eps = sqrt(tol), f = evaluate(x, g);

    printf("%s", header);
    if (bare) print_iterate(x);
    else printf("{\"type\":\"Start\","), print_point("point", x, f, g), printf("}\n");

    for (int k = 1; k <= 200; k++) {
        const char *fault = from && k >= from ? argv[argc - 2] : "", *kind = "gradient", *end = "";
        double g_free[MOST], scaled[MOST], index[MOST], t[MOST], d[MOST], inward = 0, curvature = 0;
        EACH(i) {
            double below = x[i] - lower[i], above = upper[i] - x[i];
            is_free[i] = fmin(below, above) > eps, index[i] = i, d[i] = -g[i];
            g_free[i] = is_free[i] * g[i], scaled[i] = is_free[i] ? 0 : fmin(below, above) * g[i];
            if (!is_free[i] && lower[i] < upper[i]) inward = fmax(inward, below < above ? -g[i] : g[i]);
        }
        int products = 0, newton = inward <= pow(eps, 1.5) && sqrt(dot(scaled, scaled)) <= tol;
        if (newton && sqrt(dot(g_free, g_free)) <= tol) return !puts("{\"type\":\"End\",\"success\":true}");
        if (newton) {
            double accuracy = strcmp(fault, "loose") ? zeta : 30 * zeta;
            end = capped_cg(x, g_free, eps, accuracy, t, &curvature, &products);
            kind = strcmp(end, "solved") ? "NC" : "SOL";
            double scale = (dot(t, g) < 0 ? -1 : 1) * curvature / sqrt(dot(t, t));
            EACH(i) d[i] = *kind == 'S' ? t[i] : scale * t[i];
        }

        double y[MOST], g_next[MOST], moved[MOST], f_next, alpha = strcmp(fault, "short") ? 1 : theta;
        for (;; alpha *= theta) {
            double size = strcmp(fault, "long") ? alpha : 1.05 * alpha;
            EACH(i) y[i] = fmin(fmax(x[i] + size * d[i], lower[i]), upper[i]), moved[i] = y[i] - x[i];
            f_next = evaluate(y, g_next);
            if (f_next - f < (newton ? -eta * alpha * alpha * eps * dot(d, d) : dot(moved, g) / 2)) break;
            if (alpha < 1e-30) return !puts("{\"type\":\"End\"}");
        }
        memcpy(x, y, sizeof y), memcpy(g, g_next, sizeof g), f = f_next;

        if (bare) {
            print_iterate(x);
            continue;
        }
        printf("{\"type\":\"NewtonCGStep\",\"kind\":\"%s\",\"alpha\":%a,", kind, alpha);
        print_vector("direction", d, 0), printf(","), print_point("after", x, f, g);
        if (k == 1)
            printf(",\"parameters\":{\"eps_g\":%.17g,\"eps_h\":%.17g,\"theta\":%.17g,\"zeta\":%.17g,"
                   "\"eta\":%.17g}", tol, eps, theta, zeta, eta);
        if (newton) {
            printf(",\"block\":{"), print_vector("indices", index, 1);
            printf("},\"inner\":{\"type\":\"CappedCGRun\",\"exit\":\"%s\",\"products\":%d,\"eps\":%.17g,"
                   "\"zeta\":%.17g,\"curvature\":%.17g,", end, products, eps, zeta, curvature);
            print_vector("g", g_free, 1), printf(","), print_vector("direction", t, 1), printf("}");
        }
        printf("}\n");
    }
    return !puts("{\"type\":\"End\"}");
}
