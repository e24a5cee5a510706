/* Newton-MR in a box: Smee-Roosta Algorithms 1, 2 and 4, with MINRES by the three-term recurrence.
 *
 *     cc -O2 newton_mr.c -o newton_mr -lm
 *     ./newton_mr [--steps | --records | --inner] [problem.jsonl]
 *
 * It prints the first and the last iterate. --steps prints every iterate, --records full records,
 * and --inner the iterates of MINRES too. Without a file, the problem comes from standard input.
 */
#define _POSIX_C_SOURCE 200809L
#include <time.h>

#include "problem.h"

enum { ANSWER, STEPS, RECORDS, INNER };

typedef struct { real *x, f, *g; } Point;
typedef struct { real eta, npc_tol, negligible; int curvature_first; const char *exit; } Minres;

static int detail = ANSWER, algorithm, maxiter;
static double tol, eps, delta, rho, zeta, theta, fixed_eta, varsigma;
static int m, *inactive, *is_active; /* the inactive set has m indices */
static real *g_inactive, *p_inactive, *padded, *product, *minres_work;

/* out = H v on the inactive set. */
static void reduced_product(const real *v, real *out) {
    if (m == n) { hessian_product(v, out); return; }
    for (int j = 0; j < m; j++) padded[inactive[j]] = v[j];
    hessian_product(padded, product);
    for (int j = 0; j < m; j++) out[j] = product[inactive[j]], padded[inactive[j]] = 0;
}

/* Algorithm 3. It leaves the direction in p_inactive, and the exit in run. */
static void minres(Minres *run) {
    memset(minres_work, 0, 7 * m * sizeof(real));
    real *s = minres_work, *r = s + m, *v = r + m, *v_old = v + m, *hv = v_old + m;
    real *w = hv + m, *w_old = w + m, *swap;
    real phi0 = norm(m, g_inactive), phi = phi0, beta = phi0;
    real cs = -1, sn = 0, delta1 = 0, epsilon = 0, hs_norm = 0;
    for (int j = 0; j < m; j++) r[j] = -g_inactive[j], v[j] = r[j] / phi0;

    for (int k = 1;; k++) {
        reduced_product(v, hv);
        real alpha = dot(m, v, hv);
        for (int j = 0; j < m; j++) hv[j] = hv[j] - beta * v_old[j] - alpha * v[j];
        beta = norm(m, hv);
        real delta2 = cs * delta1 + sn * alpha, gamma = sn * delta1 - cs * alpha;
        real epsilon_next = sn * beta;
        delta1 = -cs * beta;

        real curvature = -cs * gamma, hr_norm = phi * hypot(gamma, delta1); /* Lemma A.1 */
        if (detail == INNER) {
            printf(k > 1 ? ",{" : "{");
            print_vector(stdout, "s", m, s), putchar(','), print_vector(stdout, "r", m, r);
            printf(",\"r_norm\":" DIGITS ",\"r_curvature\":" DIGITS, phi, curvature);
            printf(",\"hs_norm\":" DIGITS ",\"hr_norm\":" DIGITS "}", hs_norm, hr_norm);
        }
        int npc = curvature <= run->npc_tol;                 /* (9) */
        int solved = k > 1 && hr_norm <= run->eta * hs_norm; /* (10) */
        if (npc && solved) npc = run->curvature_first && phi > run->negligible;
        if (npc || solved) { run->exit = npc ? "npc" : "inexact"; break; }

        real gamma2 = hypot(gamma, beta);
        cs = gamma / gamma2, sn = beta / gamma2;
        real tau = cs * phi;
        phi *= sn;
        hs_norm = hypot(hs_norm, tau); /* (16c), without its cancellation */
        for (int j = 0; j < m; j++) {
            w_old[j] = (v[j] - delta2 * w[j] - epsilon * w_old[j]) / gamma2;
            s[j] += tau * w_old[j];
        }
        swap = w, w = w_old, w_old = swap;
        epsilon = epsilon_next;
        if (!(phi > EPS * phi0)) { run->exit = "exact"; break; }
        for (int j = 0; j < m; j++) {
            v_old[j] = hv[j] / beta;
            r[j] = sn * sn * r[j] - phi * cs * v_old[j];
        }
        swap = v, v = v_old, v_old = swap;
    }
    memcpy(p_inactive, strcmp(run->exit, "npc") ? s : r, m * sizeof(real));
}

/* The sets (2), and the least tolerances for which (7a) with (7b), and (7c), hold. */
static void split(const Point *at, double *active_residual, double *inactive_residual) {
    real pull = 0, gap = 0;
    m = 0;
    for (int i = 0; i < n; i++) {
        real below = at->x[i] - lower[i], above = upper[i] - at->x[i], distance = fmin(below, above);
        is_active[i] = distance <= delta;
        if (!is_active[i]) g_inactive[m] = at->g[i], inactive[m++] = i;
        if (!is_active[i] || lower[i] == upper[i]) continue;
        pull = fmax(pull, below <= above ? -at->g[i] : at->g[i]);
        gap = hypot(gap, distance * at->g[i]);
    }
    *active_residual = fmax(pull * pull, gap);
    *inactive_residual = norm(m, g_inactive);
}

/* Sets trial to P(x + alpha p), and says whether it meets (11). */
static int acceptable(const Point *at, const real *p, real alpha, Point *trial) {
    real predicted = 0;
    for (int i = 0; i < n; i++) {
        trial->x[i] = clip(at->x[i] + alpha * p[i], lower[i], upper[i]);
        predicted += at->g[i] * (is_active[i] ? trial->x[i] - at->x[i] : alpha * p[i]);
    }
    trial->f = value(trial->x);
    real change = trial->f - at->f;
    if (fabs(change) <= 100 * EPS * fabs(at->f)) { /* all rounding: see docs/errata.md */
        gradient(trial->x, trial->g);
        change = 0;
        for (int i = 0; i < n; i++) change += (at->g[i] + trial->g[i]) * (trial->x[i] - at->x[i]) / 2;
    }
    return change <= rho * predicted;
}

/* Algorithm 5, or 6 if forward. It returns the step size, which is 0 if none will do. */
static real line_search(const Point *at, const real *p, int forward, Point *next) {
    real alpha = 1;
    if (!acceptable(at, p, alpha, next)) {
        do alpha *= zeta;
        while (alpha >= EPS * EPS && !acceptable(at, p, alpha, next));
    } else if (forward) {
        while (alpha / zeta <= 1 / EPS && acceptable(at, p, alpha / zeta, next)) alpha /= zeta;
        acceptable(at, p, alpha, next);
    }
    gradient(next->x, next->g);
    return alpha >= EPS * EPS && memcmp(at->x, next->x, n * sizeof(real)) ? alpha : 0;
}

static void print_point(const char *key, const Point *at) {
    printf("\"%s\":{", key), print_vector(stdout, "x", n, at->x);
    printf(",\"f\":" DIGITS ",", at->f), print_vector(stdout, "g", n, at->g), putchar('}');
}

static void print_iterate(const Point *at) {
    printf("{\"type\":\"Iterate\","), print_vector(stdout, "x", n, at->x), puts("}");
}

static void print_minres(const Minres *run) {
    printf("\"minres\":{"), print_vector(stdout, "g", m, g_inactive);
    printf(",\"eta\":" DIGITS ",\"npc_tol\":" DIGITS, run->eta, run->npc_tol);
    printf(",\"negligible\":" DIGITS ",\"curvature_first\":%d", run->negligible, run->curvature_first);
    printf(",\"exit\":\"%s\",", run->exit), print_vector(stdout, "direction", m, p_inactive);
    if (detail == INNER) { /* Run it again, printing as it goes. */
        Minres again = *run;
        printf(",\"iterates\":["), minres(&again), putchar(']');
    }
    printf("},");
}

static void print_step(const Point *after, const real *p, real alpha, int type1, const Minres *run) {
    printf("{\"type\":\"NewtonMRStep\",\"flag\":\"%s\",\"inactive\":{\"indices\":[", type1 ? "I" : "II");
    for (int j = 0; j < m; j++) printf(j ? ",%d" : "%d", inactive[j]);
    printf("]},\"parameters\":{\"algorithm\":%d,\"eps\":%.17g,\"delta\":%.17g,", algorithm, eps, delta);
    printf("\"rho\":%.17g,\"zeta\":%.17g,\"varsigma\":%.17g,", rho, zeta, varsigma);
    printf("\"theta\":%.17g,\"eta\":%.17g},", theta, fixed_eta);
    if (run->exit) print_minres(run);
    print_point("after", after), putchar(','), print_vector(stdout, "direction", n, p);
    printf(",\"alpha\":" DIGITS "}\n", alpha);
}

/* The direction of Algorithms 1, 2 and 4. The run has no exit if there is nothing to solve. */
static Minres choose_direction(const Point *at, int type1, real *p) {
    real g_norm = norm(m, g_inactive), x_norm = 0;
    for (int j = 0; j < m; j++) x_norm += at->x[inactive[j]] * at->x[inactive[j]];
    Minres run = {
        .eta = fixed_eta ? fixed_eta : theta * (algorithm == 4 ? fmin(g_norm, 1) : eps),
        .npc_tol = (n + 1) * varsigma,
        .negligible = fmax(sqrt(EPS) * g_norm, 100 * EPS * sqrt(x_norm)),
        .curvature_first = algorithm != 1,
    };
    for (int i = 0; i < n; i++) p[i] = is_active[i] && type1 ? -at->g[i] : 0;
    if (g_norm > 0) {
        int asked = detail;
        detail = ANSWER, move_to(at->x), minres(&run), detail = asked;
        for (int j = 0; j < m; j++) p[inactive[j]] = p_inactive[j];
    }
    return run;
}

/* Runs from at, and leaves the last iterate there. It returns the residual of (7). */
static double newton_mr(Point *at) {
    Point next = {vector(n), 0, vector(n)}, swap;
    real *p = vector(n);
    for (int k = 0;; k++) {
        double active_residual, inactive_residual;
        split(at, &active_residual, &inactive_residual);
        double residual = fmax(active_residual, inactive_residual);
        if (residual <= tol || k == maxiter) return residual;

        int type1 = algorithm != 2 || active_residual > tol;
        Minres run = choose_direction(at, type1, p);
        int forward = algorithm != 4 && run.exit && !strcmp(run.exit, "npc");
        real alpha = line_search(at, p, forward, &next);
        if (!alpha) return residual;

        if (detail == STEPS) print_iterate(&next);
        if (detail >= RECORDS) move_to(at->x), print_step(&next, p, alpha, type1, &run);
        swap = *at, *at = next, next = swap;
    }
}

static void read_options(void) {
    algorithm = strstr(header, "\"newton-mr-minimal\"") ? 1 : strstr(header, "\"newton-mr-local\"") ? 4 : 2;
    tol = number("tol", 1e-6), eps = sqrt(tol), delta = number("delta", eps);
    rho = number("rho", 1e-4), zeta = number("zeta", 0.5), theta = number("theta", 1);
    maxiter = (int)number("maxiter", 15000);
    fixed_eta = number("eta", algorithm == 1 ? 0.01 : 0);
    varsigma = algorithm == 1 ? number("varsigma", 1e-8) : 0;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(int argc, char **argv) {
    FILE *file = stdin;
    for (int i = 1; i < argc; i++) {
        if (!strcmp(argv[i], "--steps")) detail = STEPS;
        else if (!strcmp(argv[i], "--records")) detail = RECORDS;
        else if (!strcmp(argv[i], "--inner")) detail = INNER;
        else file = fopen(argv[i], "r");
    }
    read_problem(file), read_options();
    printf("%s\n", strtok(header, "\r\n"));

    Point at = {x0, 0, vector(n)};
    for (int i = 0; i < n; i++) at.x[i] = clip(x0[i], lower[i], upper[i]);
    if (detail < RECORDS) print_iterate(&at);

    double start = now();
    inactive = allocate(n, sizeof(int)), is_active = allocate(n, sizeof(int));
    g_inactive = vector(n), p_inactive = vector(n), padded = vector(n), product = vector(n);
    minres_work = vector(7 * n);
    at.f = value(at.x), gradient(at.x, at.g);
    if (detail >= RECORDS) printf("{\"type\":\"Start\","), print_point("point", &at), puts("}");
    double residual = newton_mr(&at), seconds = now() - start;

    if (detail == ANSWER) print_iterate(&at);
    printf("{\"type\":\"End\",\"success\":%d", residual <= tol);
    if (detail == ANSWER)
        printf(",\"seconds\":%g,\"nfev\":%ld,\"njev\":%ld,\"nhev\":%ld", seconds, nfev, njev, nhev);
    puts("}");
    return 0;
}
