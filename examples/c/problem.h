/* Reads the first line of a trace, and evaluates its Quartic. See docs/traces.md.
 *
 * The reader finds a key by searching for it in quotes, which is enough for the lines that
 * refimpl prints. Compile with -DSINGLE for problems whose dtype is float32.
 */
#include <float.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tgmath.h>

#ifdef SINGLE
typedef float real;
#define EPS FLT_EPSILON
#define DIGITS "%.9g"
#else
typedef double real;
#define EPS DBL_EPSILON
#define DIGITS "%.17g"
#endif

/* Row i has the entries starts[i] to starts[i + 1] - 1. A dense matrix has no columns. */
typedef struct { int rows, *starts, *columns; real *values; } Matrix;

static char *header;
static int n;
static real *x0, *lower, *upper, *b, *z, q, c, R;
static Matrix A, B;
static real *y, *t, *work; /* scratch */
static long nfev, njev, nhev;

static void fail(const char *why) { fprintf(stderr, "%s\n", why); exit(2); }

static void *allocate(size_t count, size_t size) {
    void *memory = calloc(count + 1, size);
    if (!memory) fail("out of memory");
    return memory;
}

static real *vector(int size) { return allocate(size, sizeof(real)); }

static real dot(int size, const real *u, const real *v) {
    real sum = 0;
    for (int i = 0; i < size; i++) sum += u[i] * v[i];
    return sum;
}

static real norm(int size, const real *v) { return sqrt(dot(size, v, v)); }

/* The value of the first such key in the text, or NULL. */
static const char *find(const char *text, const char *key) {
    char quoted[32];
    snprintf(quoted, sizeof quoted, "\"%s\":", key);
    const char *at = strstr(text, quoted);
    return at ? at + strlen(quoted) : NULL;
}

static double number(const char *key, double otherwise) {
    const char *at = find(header, key);
    return at ? strtod(at, NULL) : otherwise;
}

/* The numbers of a list, or of a list of lists, in order. */
static double *numbers(const char *at, int *count) {
    size_t room = 16;
    double *found = allocate(room, sizeof(double));
    int depth = 0;
    *count = 0;
    while (at && *at) {
        char *end;
        double value = strtod(at, &end);
        if (end != at) {
            if ((size_t)*count == room && !(found = realloc(found, (room *= 2) * sizeof(double))))
                fail("out of memory");
            found[(*count)++] = value;
            at = end;
            continue;
        }
        depth += (*at == '[') - (*at == ']');
        at = depth ? at + 1 : NULL;
    }
    return found;
}

static real *reals(const char *at, int *count) {
    double *found = numbers(at, count);
    real *v = vector(*count);
    for (int i = 0; i < *count; i++) v[i] = (real)found[i];
    free(found);
    return v;
}

static int *integers(const char *at, int *count) {
    double *found = numbers(at, count);
    int *v = allocate(*count, sizeof(int));
    for (int i = 0; i < *count; i++) v[i] = (int)found[i];
    free(found);
    return v;
}

static real *read_vector(const char *key, real otherwise) {
    int count;
    if (find(header, key)) return reals(find(header, key), &count);
    real *v = vector(n);
    for (int i = 0; i < n; i++) v[i] = otherwise;
    return v;
}

static Matrix read_matrix(const char *key) {
    const char *at = find(header, key);
    Matrix M = {0};
    int count;
    if (at && *at == '{') {
        M.starts = integers(find(at, "starts"), &count);
        M.rows = count - 1;
        M.columns = integers(find(at, "columns"), &count);
        M.values = reals(find(at, "values"), &count);
    } else {
        M.values = reals(at, &count);
        M.rows = count / n;
    }
    return M;
}

static void read_problem(FILE *file) {
    size_t room = 0;
    if (!file || getline(&header, &room, file) <= 0) fail("cannot read the problem");
    if (!strstr(header, "\"Quartic\"")) fail("the objective is not a Quartic");
    if ((strstr(header, "\"float32\"") != NULL) != (sizeof(real) == sizeof(float)))
        fail("compile with -DSINGLE for float32, and without it for float64");
    x0 = reals(find(header, "x0"), &n);
    lower = read_vector("lower", -INFINITY), upper = read_vector("upper", INFINITY);
    b = read_vector("b", 0), z = read_vector("z", 0);
    q = number("q", 0), c = number("c", 0), R = number("R", 0);
    A = read_matrix("A"), B = read_matrix("B");
    y = vector(n), t = vector(n + B.rows), work = vector(n + B.rows);
}

/* out = M v. A matrix with no rows is the identity. */
static void multiply(const Matrix *M, const real *v, real *out) {
    if (!M->rows) memcpy(out, v, n * sizeof(real));
    for (int i = 0; i < M->rows; i++) {
        real sum = 0;
        if (!M->columns) sum = dot(n, M->values + (size_t)i * n, v);
        else for (int k = M->starts[i]; k < M->starts[i + 1]; k++) sum += M->values[k] * v[M->columns[k]];
        out[i] = sum;
    }
}

/* out += M'v */
static void add_transposed(const Matrix *M, const real *v, real *out) {
    if (!M->rows) for (int j = 0; j < n; j++) out[j] += v[j];
    for (int i = 0; i < M->rows; i++) {
        if (!M->columns) for (int j = 0; j < n; j++) out[j] += M->values[(size_t)i * n + j] * v[i];
        else for (int k = M->starts[i]; k < M->starts[i + 1]; k++) out[M->columns[k]] += M->values[k] * v[i];
    }
}

static real clip(real v, real low, real high) { return v < low ? low : v > high ? high : v; }

/* Sets y = x - z and t = By, and returns the length of t. */
static int move_to(const real *x) {
    for (int i = 0; i < n; i++) y[i] = x[i] - z[i];
    multiply(&B, y, t);
    return B.rows ? B.rows : n;
}

/* The sums are in double, so that a long one does not hide a small change in f. */
static real value(const real *x) {
    int m = move_to(x);
    double f = c;
    nfev++;
    multiply(&A, y, work);
    for (int i = 0; i < n; i++) f += y[i] * (b[i] + work[i] / 2);
    for (int i = 0; i < m; i++) {
        real u = clip(t[i], -R, R), w = t[i] - u;
        f += q * u * u * (u * u / 4 + u * w + 3 * w * w / 2);
    }
    return (real)f;
}

static void gradient(const real *x, real *g) {
    int m = move_to(x);
    njev++;
    multiply(&A, y, g);
    for (int i = 0; i < n; i++) g[i] += b[i];
    for (int i = 0; i < m; i++) {
        real u = clip(t[i], -R, R), w = t[i] - u;
        work[i] = q * u * u * (u + 3 * w);
    }
    add_transposed(&B, work, g);
}

/* out = Hv, at the x of the last move_to. */
static void hessian_product(const real *v, real *out) {
    nhev++;
    multiply(&A, v, out);
    multiply(&B, v, work);
    for (int i = 0; i < (B.rows ? B.rows : n); i++) {
        real u = clip(t[i], -R, R);
        work[i] *= 3 * q * u * u;
    }
    add_transposed(&B, work, out);
}

static void print_vector(FILE *out, const char *key, int size, const real *v) {
    fprintf(out, "\"%s\":[", key);
    for (int i = 0; i < size; i++) fprintf(out, i ? "," DIGITS : DIGITS, v[i]);
    fputc(']', out);
}
