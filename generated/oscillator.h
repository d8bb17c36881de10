/* Made by derive-projectors; checksum of what follows: 568cc25ef539414e */
/* The matrices and the control of least energy of x' = A x + B u, for t from 0 to tf.
 *
 *     A = [0, 1; -omega0^2, -2*omega0*zeta]
 *     B = [0; 1]
 *     omega0 >= 0, zeta >= 0
 *
 * This is C99 and C++, and needs only libm. Matrices are row-major. OSCILLATOR_OK means an error below
 * OSCILLATOR_TOLERANCE of the largest entry, or of sqrt(W_ii W_jj) in W. With another status, a matrix
 * is left as it was. The functions for matrices take at most 3712 bytes of stack, besides libm's. */
#ifndef OSCILLATOR_H_INCLUDED
#define OSCILLATOR_H_INCLUDED

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ + 0 || defined(_M_FP_FAST) || DBL_MANT_DIG < 53
#error "The error bounds need IEEE doubles of 64 bits. Compile this without -ffast-math."
#endif

/* This fails under -fsingle-precision-constant, which would round every constant below. */
typedef char oscillator_needs_constants_in_double[sizeof(1.0) == sizeof(double) ? 1 : -1];

#ifndef OSCILLATOR_TOLERANCE /* You may define it before the include, up to 1e-3. */
#define OSCILLATOR_TOLERANCE 1e-9
#endif

#define OSCILLATOR_STATES 2
#define OSCILLATOR_INPUTS 1

typedef struct { double omega0, zeta, tf; } oscillator_parameters;
typedef enum {
    OSCILLATOR_OK,
    OSCILLATOR_INFEASIBLE,    /* It is proved that no control within the bounds reaches xf. */
    OSCILLATOR_NOT_CONVERGED, /* The solver reached its limit. */
    OSCILLATOR_INACCURATE,    /* Double precision cannot vouch for the result. */
    OSCILLATOR_BAD_INPUT      /* such as NULL, NaN, tf <= 0 or a broken assumption */
} oscillator_status;

/* Phi(t), Gamma(t), W and J. The first two ignore tf. The solver is in the last part. */
static inline oscillator_status oscillator_phi(const oscillator_parameters *p, double t, double *Phi);
static inline oscillator_status oscillator_input_matrix(const oscillator_parameters *p, double t, double *Gamma);
static inline oscillator_status oscillator_gramian(const oscillator_parameters *p, double *W);
static inline oscillator_status oscillator_jacobian(const oscillator_parameters *p, double *J);

/* ---- The formulas -------------------------------------------------------------------------------
 *
 * After the values come their errors: the same sums without signs, times the roundings that a term
 * may have gathered. Each function gets matrices of zeros, and returns whether its bound holds. */

#define OSCILLATOR_ROUNDOFF (DBL_EPSILON / 2)
#define OSCILLATOR_LEAST_MODE 1e-150 /* the least size of an exponential, which covers underflow */

typedef struct { double value[4], error[4]; } oscillator_bounded; /* with 2 rows */

/* Whether x is 0, or so near to 1 that no product in a formula underflows unseen. */
static inline int oscillator_fits(double x, double limit) {
    return fabs(x) <= limit && (fabs(x) <= 0 || fabs(x) >= 1 / limit);
}

/* What an error of x adds to the relative error of exp(x), which is 0 in double below -750. */
static inline double oscillator_exp_roundings(double x, double error) {
    return x + OSCILLATOR_ROUNDOFF * error < -750 ? 0 : error;
}

/* c = cos(beta t) and s = sin(beta t) / beta, where beta^2 = delta has any sign. */
typedef struct { double c, s, c_size, s_size, roundings; } oscillator_waves;
static inline oscillator_waves oscillator_waves_at(double delta, double delta_error, double t) {
    const double beta = sqrt(fabs(delta));
    const double angle = beta * t;
    const double span = fabs(angle) < 1 ? fabs(t) : 1 / beta;
    oscillator_waves w;
    w.c = delta > 0 ? cos(angle) : cosh(angle);
    w.s = fabs(angle) < DBL_EPSILON ? t : (delta > 0 ? sin(angle) : sinh(angle)) / beta;
    w.c_size = delta > 0 ? 1 : w.c;
    w.s_size = w.c_size * span;
    w.roundings = 8 + 2 * fabs(angle) + delta_error * fabs(t) * span; /* libm, angle and delta */
    return w;
}

static inline int oscillator_formula_AB(const oscillator_parameters *p, oscillator_bounded *A, oscillator_bounded *B) {
    const double omega0 = p->omega0;
    const double zeta = p->zeta;
    A->value[1] = 1.0;
    A->value[2] = -pow(omega0, 2);
    A->value[3] = -2.0 * omega0 * zeta;
    B->value[1] = A->value[1];
    A->error[2] = OSCILLATOR_ROUNDOFF * pow(omega0, 2);
    A->error[3] = 2.0 * OSCILLATOR_ROUNDOFF * omega0 * zeta;
    return oscillator_fits(omega0, 1e144) && oscillator_fits(zeta, 1e144);
}

/* Phi(t) = exp(A t), the transition matrix. */
static inline int oscillator_formula_Phi(const oscillator_parameters *p, double t, oscillator_bounded *M) {
    const double omega0 = p->omega0;
    const double zeta = p->zeta;
    const double alpha = omega0 * zeta;
    const double decay = exp(-alpha * t);
    const double decay_size = OSCILLATOR_LEAST_MODE + decay;
    const double delta = -pow(omega0, 2) * (zeta - 1.0) * (zeta + 1.0);
    const oscillator_waves waves = oscillator_waves_at(delta, 5.0 * fabs(delta), t);
    const double error = OSCILLATOR_ROUNDOFF * (waves.roundings
        + oscillator_exp_roundings(-alpha * t, 2.0 * fabs(alpha * t)) + 9.0);
    M->value[0] = decay * (waves.c + omega0 * waves.s * zeta);
    M->value[1] = decay * waves.s;
    M->value[2] = -decay * pow(omega0, 2) * waves.s;
    M->value[3] = decay * (waves.c - omega0 * waves.s * zeta);
    M->error[0] = decay_size * error * (waves.c_size + waves.s_size * omega0 * zeta);
    M->error[1] = decay_size * error * waves.s_size;
    M->error[2] = decay_size * error * waves.s_size * pow(omega0, 2);
    M->error[3] = M->error[0];
    return oscillator_fits(omega0, 1e35) && oscillator_fits(zeta, 1e35) && oscillator_fits(t, 1e35);
}

/* Gamma(t), the integral of Phi B from 0 to t. */
static inline int oscillator_formula_Gamma(const oscillator_parameters *p, double t, oscillator_bounded *M) {
    const double omega0 = p->omega0;
    const double zeta = p->zeta;
    const double alpha = omega0 * zeta;
    const double decay = exp(-alpha * t);
    const double decay_size = OSCILLATOR_LEAST_MODE + decay;
    const double delta = -pow(omega0, 2) * (zeta - 1.0) * (zeta + 1.0);
    const oscillator_waves waves = oscillator_waves_at(delta, 5.0 * fabs(delta), t);
    const double error = OSCILLATOR_ROUNDOFF * (waves.roundings
        + oscillator_exp_roundings(-alpha * t, 2.0 * fabs(alpha * t)) + 12.0);
    M->value[0] = decay * (-waves.c / pow(omega0, 2) - waves.s * zeta / omega0)
        + 1.0 / pow(omega0, 2);
    M->value[1] = decay * waves.s;
    M->error[0] = error * (decay_size * (waves.c_size / pow(omega0, 2)
        + waves.s_size * zeta / omega0) + 1.0 / pow(omega0, 2));
    M->error[1] = decay_size * error * waves.s_size;
    return oscillator_fits(omega0, 1e35) && oscillator_fits(zeta, 1e35) && oscillator_fits(t, 1e35);
}

/* W, the integral of Phi B B^T Phi^T up to t = tf: the Gramian. */
static inline int oscillator_formula_W(const oscillator_parameters *p, double t, oscillator_bounded *M) {
    const double omega0 = p->omega0;
    const double zeta = p->zeta;
    const double alpha = omega0 * zeta;
    const double decay = exp(-2.0 * alpha * t);
    const double decay_size = OSCILLATOR_LEAST_MODE + decay;
    const double delta = -pow(omega0, 2) * (zeta - 1.0) * (zeta + 1.0);
    const oscillator_waves waves = oscillator_waves_at(delta, 5.0 * fabs(delta), t);
    const double error = OSCILLATOR_ROUNDOFF * (2.0 * waves.roundings
        + oscillator_exp_roundings(-2.0 * alpha * t, 2.0 * fabs(2.0 * alpha * t)) + 17.0);
    M->value[0] = decay * (-waves.c * waves.s / (2.0 * pow(omega0, 2))
        - pow(waves.s, 2) * zeta / (2.0 * omega0) - 1.0 / (4.0 * pow(omega0, 3) * zeta))
        + 1.0 / (4.0 * pow(omega0, 3) * zeta);
    M->value[1] = decay * pow(waves.s, 2) / 2.0;
    M->value[2] = M->value[1];
    M->value[3] = decay * (waves.c * waves.s / 2.0 - omega0 * pow(waves.s, 2) * zeta / 2.0
        - 1.0 / (4.0 * omega0 * zeta)) + 1.0 / (4.0 * omega0 * zeta);
    M->error[0] = error * (decay_size * (waves.c_size * waves.s_size / (2.0 * pow(omega0, 2))
        + pow(waves.s_size, 2) * zeta / (2.0 * omega0) + 1.0 / (4.0 * pow(omega0, 3) * zeta))
        + 1.0 / (4.0 * pow(omega0, 3) * zeta));
    M->error[1] = pow(waves.s_size, 2) * decay_size * error / 2.0;
    M->error[2] = M->error[1];
    M->error[3] = error * (decay_size * (waves.c_size * waves.s_size / 2.0
        + pow(waves.s_size, 2) * omega0 * zeta / 2.0 + 1.0 / (4.0 * omega0 * zeta))
        + 1.0 / (4.0 * omega0 * zeta));
    return oscillator_fits(omega0, 1e23) && oscillator_fits(zeta, 1e23) && oscillator_fits(t, 1e23);
}

/* J = -W Phi(-t)^T at t = tf, the shooting Jacobian. */
static inline int oscillator_formula_J(const oscillator_parameters *p, double t, oscillator_bounded *M) {
    const double omega0 = p->omega0;
    const double zeta = p->zeta;
    const double alpha = omega0 * zeta;
    const double decay = exp(-alpha * t);
    const double decay_size = OSCILLATOR_LEAST_MODE + decay;
    const double growth = exp(alpha * t);
    const double growth_size = OSCILLATOR_LEAST_MODE + growth;
    const double delta = -pow(omega0, 2) * (zeta - 1.0) * (zeta + 1.0);
    const oscillator_waves waves = oscillator_waves_at(delta, 5.0 * fabs(delta), t);
    const double error = OSCILLATOR_ROUNDOFF * (waves.roundings
        + oscillator_exp_roundings(-alpha * t, 2.0 * fabs(alpha * t))
        + oscillator_exp_roundings(alpha * t, 2.0 * fabs(alpha * t)) + 17.0);
    M->value[0] = decay * (waves.c / (4.0 * pow(omega0, 3) * zeta)
        + waves.s / (4.0 * pow(omega0, 2)))
        + growth * (waves.s / (4.0 * pow(omega0, 2)) - waves.c / (4.0 * pow(omega0, 3) * zeta));
    M->value[1] = decay * waves.s / (4.0 * omega0 * zeta)
        - growth * waves.s / (4.0 * omega0 * zeta);
    M->value[2] = growth * waves.s / (4.0 * omega0 * zeta)
        - decay * waves.s / (4.0 * omega0 * zeta);
    M->value[3] = decay * (waves.c / (4.0 * omega0 * zeta) - waves.s / 4.0)
        + growth * (-waves.c / (4.0 * omega0 * zeta) - waves.s / 4.0);
    M->error[0] = error * (decay_size * (waves.c_size / (4.0 * pow(omega0, 3) * zeta)
        + waves.s_size / (4.0 * pow(omega0, 2)))
        + growth_size * (waves.c_size / (4.0 * pow(omega0, 3) * zeta)
        + waves.s_size / (4.0 * pow(omega0, 2))));
    M->error[1] = error * (decay_size * waves.s_size / (4.0 * omega0 * zeta)
        + growth_size * waves.s_size / (4.0 * omega0 * zeta));
    M->error[2] = M->error[1];
    M->error[3] = error * (decay_size * (waves.c_size / (4.0 * omega0 * zeta) + waves.s_size / 4.0)
        + growth_size * (waves.c_size / (4.0 * omega0 * zeta) + waves.s_size / 4.0));
    return oscillator_fits(omega0, 1e34) && oscillator_fits(zeta, 1e34) && oscillator_fits(t, 1e34);
}

/* ---- Scaling and doubling, where a formula is undefined, cancels or is missing --------------- */

/* The bounds are of first order. So they get half the tolerance, and no more than half of 1e-3. */
#define OSCILLATOR_ALLOWED ((OSCILLATOR_TOLERANCE) < 1e-3 ? (OSCILLATOR_TOLERANCE) / 2 : 5e-4)
#define OSCILLATOR_NEGLIGIBLE 1e-300 /* An error this small passes, as double holds little below. */
#define OSCILLATOR_SHORT 1.0         /* time constants, below which the series comes first */
#define OSCILLATOR_POWERS 16         /* of |A|, whose growth estimates the fastest rate */
#define OSCILLATOR_FEW_ROUNDINGS 128 /* at worst, in an entry of A or B for the solver */

typedef enum { OSCILLATOR_PHI, OSCILLATOR_GAMMA, OSCILLATOR_GRAMIAN, OSCILLATOR_JACOBIAN } oscillator_kind;

#define OSCILLATOR_HALVINGS 60       /* at most; each doubles the error of a mode that lasts */
#define OSCILLATOR_TAIL 1e-20        /* After such a term, the tail is below 1 % of the bound. */
#define OSCILLATOR_LEAST_TERM 1e-305 /* A smaller one is lost in the allowance for underflow. */
#define OSCILLATOR_TERMS 64          /* of a series, at most; about 25 are usual */

static inline void oscillator_add(oscillator_bounded *M, int i, double value, double error) {
    const double sum = M->value[i] + value;
    const double rounding = OSCILLATOR_ROUNDOFF * fabs(sum);
    M->value[i] = sum;
    M->error[i] += error + (rounding < fabs(value) ? rounding : fabs(value));
}

/* M[i] += x Y[k], where x_error includes the rounding of the product. DBL_MIN covers underflow. */
static inline void oscillator_add_term(
    oscillator_bounded *M, int i, double x, double x_error, const oscillator_bounded *Y, int k) {
    const double size = fabs(Y->value[k]) + Y->error[k];
    if (size <= 0) return;
    oscillator_add(M, i, x * Y->value[k], x_error * size + fabs(x) * Y->error[k] + DBL_MIN);
}

/* M += factor X Y for a square X. With `transposed`, M += factor X Y^T, and M is the square one.
 * Y has that many columns, and M is neither X nor Y. */
static inline void oscillator_add_product(oscillator_bounded *M, double factor,
    const oscillator_bounded *X, const oscillator_bounded *Y, int columns, int transposed) {
    const int inner = transposed ? columns : OSCILLATOR_STATES, outer = transposed ? OSCILLATOR_STATES : columns;
    for (int i = 0; i < OSCILLATOR_STATES; i++) for (int k = 0; k < inner; k++) {
        const int at = i * inner + k;
        if (fabs(X->value[at]) + X->error[at] <= 0) continue;
        const double x = factor * X->value[at];
        const double x_error = fabs(factor) * X->error[at] + 3 * OSCILLATOR_ROUNDOFF * fabs(x) + DBL_MIN;
        for (int j = 0; j < outer; j++)
            oscillator_add_term(M, i * outer + j, x, x_error, Y, transposed ? j * columns + k : k * columns + j);
    }
}

/* From the first term T in M, sum T <- (A T) h / k, or (A T + T A^T) h / k, for k from `first`. */
static inline int oscillator_series(oscillator_bounded *M, const oscillator_bounded *A,
    double h, int first, int columns, int two_sided) {
    oscillator_bounded term = *M, half;
    for (int k = first; k < OSCILLATOR_TERMS; k++) {
        int settled = 1, underflows = 0;
        memset(&half, 0, sizeof half);
        oscillator_add_product(&half, h / (double)k, A, &term, columns, 0);
        term = half;
        for (int i = 0; i < OSCILLATOR_STATES * columns; i++) {
            const int mirror = i % OSCILLATOR_STATES * OSCILLATOR_STATES + i / OSCILLATOR_STATES;
            if (two_sided) oscillator_add(&term, i, half.value[mirror], half.error[mirror]);
            oscillator_add(M, i, term.value[i], term.error[i]);
            if (term.error[i] <= OSCILLATOR_TAIL * M->error[i]) continue;
            if (fabs(term.value[i]) + term.error[i] <= OSCILLATOR_LEAST_TERM) underflows = 1;
            else settled = 0;
        }
        if (!settled) continue;
        for (int i = 0; underflows && i < OSCILLATOR_STATES * columns; i++) M->error[i] += OSCILLATOR_LEAST_TERM;
        return 1;
    }
    return 0;
}

/* Phi <- Phi^2. */
static inline void oscillator_square(oscillator_bounded *phi) {
    const oscillator_bounded last = *phi;
    memset(phi, 0, sizeof *phi);
    oscillator_add_product(phi, 1, &last, &last, OSCILLATOR_STATES, 0);
}

/* Series give each matrix for a short step h. Twice the step then has Gamma + Phi Gamma and
 * W + Phi W Phi^T, and Phi J + J Phi(-h)^T. `radians` is about the spectral radius of |A h|. */
static inline int oscillator_doubling(oscillator_bounded *M, oscillator_kind kind,
    const oscillator_bounded *A, const oscillator_bounded *B, double h, double radians) {
    const int columns = kind == OSCILLATOR_GAMMA ? OSCILLATOR_INPUTS : OSCILLATOR_STATES;
    const int two_sided = kind != OSCILLATOR_PHI && kind != OSCILLATOR_GAMMA;
    oscillator_bounded phi, back, last;
    int halvings = 0;
    for (; halvings < OSCILLATOR_HALVINGS && radians > 1; halvings++) radians /= 2, h /= 2;
    memset(M, 0, sizeof *M);
    phi = *M;
    for (int i = 0; i < OSCILLATOR_STATES; i++) phi.value[i * OSCILLATOR_STATES + i] = 1;
    if (kind != OSCILLATOR_PHI && fabs(h) > 0) {
        oscillator_add_product(M, h, two_sided ? B : &phi, B, OSCILLATOR_INPUTS, two_sided);
        if (!oscillator_series(M, A, h, 2, columns, two_sided)) return 0;
    }
    back = phi;
    if ((kind == OSCILLATOR_PHI || halvings) && !oscillator_series(&phi, A, h, 1, OSCILLATOR_STATES, 0)) return 0;
    if (kind == OSCILLATOR_JACOBIAN) {
        if (!oscillator_series(&back, A, -h, 1, OSCILLATOR_STATES, 0)) return 0;
        last = *M;
        memset(M, 0, sizeof *M);
        oscillator_add_product(M, -1, &last, &back, OSCILLATOR_STATES, 1);
    }
    while (halvings--) {
        last = *M;
        if (kind == OSCILLATOR_GRAMIAN) {
            memset(&last, 0, sizeof last);
            oscillator_add_product(&last, 1, M, &phi, OSCILLATOR_STATES, 1);
        }
        if (kind == OSCILLATOR_JACOBIAN) {
            memset(M, 0, sizeof *M);
            oscillator_add_product(M, 1, &last, &back, OSCILLATOR_STATES, 1);
            oscillator_square(&back);
        }
        if (kind != OSCILLATOR_PHI) oscillator_add_product(M, 1, &phi, &last, columns, 0);
        if (kind == OSCILLATOR_PHI || halvings) oscillator_square(&phi);
    }
    if (kind == OSCILLATOR_PHI) *M = phi;
    return 1;
}

/* About the spectral radius of |A|, which unlike a norm does not depend on the states' units. */
static inline double oscillator_rate(const oscillator_bounded *A) {
    double x[OSCILLATOR_STATES], y[OSCILLATOR_STATES];
    int octaves = 0, exponent = 0;
    for (int i = 0; i < OSCILLATOR_STATES; i++) x[i] = 1;
    for (int k = 1;; k++) {
        double total = DBL_MIN;
        for (int i = 0; i < OSCILLATOR_STATES; i++) {
            y[i] = 0;
            for (int j = 0; j < OSCILLATOR_STATES; j++) y[i] += fabs(A->value[i * OSCILLATOR_STATES + j]) * x[j];
            total += y[i];
        }
        if (k == OSCILLATOR_POWERS || !isfinite(total)) return exp2((octaves + log2(total)) / k);
        (void)frexp(total, &exponent);
        octaves += exponent;
        for (int i = 0; i < OSCILLATOR_STATES; i++) x[i] = ldexp(y[i], -exponent);
    }
}

/* ---- The matrices, each by the first method whose bound meets the tolerance ------------------ */

/* Check the parameters, and give A and B. Unless tf is NULL, check and give the horizon too. */
static inline oscillator_status oscillator_load(
    const oscillator_parameters *p, oscillator_bounded *A, oscillator_bounded *B, double *tf) {
    if (!(p && isfinite(p->omega0) && isfinite(p->zeta) && p->omega0 >= 0.0 && p->zeta >= 0.0))
        return OSCILLATOR_BAD_INPUT;
    if (tf && !(p && isfinite(p->tf))) return OSCILLATOR_BAD_INPUT;
    memset(A, 0, sizeof *A);
    memset(B, 0, sizeof *B);
    const int holds = oscillator_formula_AB(p, A, B);
    if (tf) *tf = p->tf;
    if (tf && !(*tf > 0 && isfinite(*tf))) return OSCILLATOR_BAD_INPUT;
    for (int i = 0; i < 4; i++)
        if (!isfinite(A->value[i]) || !isfinite(B->value[i])) return OSCILLATOR_BAD_INPUT;
    return holds ? OSCILLATOR_OK : OSCILLATOR_INACCURATE;
}

static inline int oscillator_is_accurate(const oscillator_bounded *M, oscillator_kind kind) {
    const int columns = kind == OSCILLATOR_GAMMA ? OSCILLATOR_INPUTS : OSCILLATOR_STATES;
    double largest = 0, root[OSCILLATOR_STATES];
    for (int i = 0; i < OSCILLATOR_STATES * columns; i++) {
        if (!isfinite(M->value[i])) return 0;
        if (fabs(M->value[i]) > largest) largest = fabs(M->value[i]);
    }
    for (int i = 0; i < OSCILLATOR_STATES; i++)
        root[i] = kind == OSCILLATOR_GRAMIAN ? sqrt(fabs(M->value[i * OSCILLATOR_STATES + i])) : 0;
    for (int i = 0; i < OSCILLATOR_STATES; i++) for (int j = 0; j < columns; j++) {
        const double scale = kind == OSCILLATOR_GRAMIAN ? root[i] * root[j] : largest;
        if (!(M->error[i * columns + j] <= OSCILLATOR_ALLOWED * scale + OSCILLATOR_NEGLIGIBLE)) return 0;
    }
    return 1;
}

/* Whether t is below the time scale of each state and pair of states. Gamma, W and J cancel there. */
static inline int oscillator_is_short(const oscillator_bounded *A, double t) {
    double most = 0;
    for (int i = 0; i < OSCILLATOR_STATES; i++) for (int j = 0; j <= i; j++)
        most = fmax(most, fabs(A->value[i * OSCILLATOR_STATES + j] * A->value[j * OSCILLATOR_STATES + i]));
    return most > 0 && most * t * t < OSCILLATOR_SHORT * OSCILLATOR_SHORT;
}

static inline oscillator_status oscillator_evaluate(
    const oscillator_parameters *p, oscillator_kind kind, double t, double *result) {
    const int columns = kind == OSCILLATOR_GAMMA ? OSCILLATOR_INPUTS : OSCILLATOR_STATES;
    const int needs_tf = kind == OSCILLATOR_GRAMIAN || kind == OSCILLATOR_JACOBIAN;
    oscillator_bounded A, B, M;
    int holds = 0;
    if (!result || !isfinite(t)) return OSCILLATOR_BAD_INPUT;
    if (kind == OSCILLATOR_GRAMIAN && p && fabs(p->tf) <= 0) { /* as for a repeated timestamp */
        const oscillator_status of_others = oscillator_load(p, &A, &B, NULL);
        if (of_others == OSCILLATOR_OK) memset(result, 0, sizeof(double[OSCILLATOR_STATES * OSCILLATOR_STATES]));
        return of_others;
    }
    const oscillator_status status = oscillator_load(p, &A, &B, needs_tf ? &t : NULL);
    if (status != OSCILLATOR_OK) return status;
    memset(&M, 0, sizeof M);
    if (kind == OSCILLATOR_PHI) holds = oscillator_formula_Phi(p, t, &M);
    if (kind == OSCILLATOR_GAMMA && !oscillator_is_short(&A, t)) holds = oscillator_formula_Gamma(p, t, &M);
    if (kind == OSCILLATOR_GRAMIAN && !oscillator_is_short(&A, t)) holds = oscillator_formula_W(p, t, &M);
    if (kind == OSCILLATOR_JACOBIAN && !oscillator_is_short(&A, t)) holds = oscillator_formula_J(p, t, &M);
    if (!holds || !oscillator_is_accurate(&M, kind)) {
        holds = oscillator_doubling(&M, kind, &A, &B, t, oscillator_rate(&A) * fabs(t));
        if (!holds || !oscillator_is_accurate(&M, kind)) return OSCILLATOR_INACCURATE;
    }
    memcpy(result, M.value, OSCILLATOR_STATES * (size_t)columns * sizeof *result);
    return OSCILLATOR_OK;
}

static inline oscillator_status oscillator_phi(const oscillator_parameters *p, double t, double *Phi) {
    return oscillator_evaluate(p, OSCILLATOR_PHI, t, Phi);
}
static inline oscillator_status oscillator_input_matrix(const oscillator_parameters *p, double t, double *Gamma) {
    return oscillator_evaluate(p, OSCILLATOR_GAMMA, t, Gamma);
}
static inline oscillator_status oscillator_gramian(const oscillator_parameters *p, double *W) {
    return oscillator_evaluate(p, OSCILLATOR_GRAMIAN, 0, W);
}
static inline oscillator_status oscillator_jacobian(const oscillator_parameters *p, double *J) {
    return oscillator_evaluate(p, OSCILLATOR_JACOBIAN, 0, J);
}

/* A, B and tf, each entry right to a few roundings. `room` is for two matrices. */
static inline oscillator_status oscillator_system_in(
    oscillator_bounded *room, const oscillator_parameters *p, double *A, double *B, double *tf) {
    oscillator_bounded *a = room, *b = room + 1;
    const double few = OSCILLATOR_FEW_ROUNDINGS * OSCILLATOR_ROUNDOFF;
    const oscillator_status status = A && B && tf ? oscillator_load(p, a, b, tf) : OSCILLATOR_BAD_INPUT;
    if (status != OSCILLATOR_OK) return status;
    for (int i = 0; i < 4; i++)
        if (!(a->error[i] <= few * fabs(a->value[i]) && b->error[i] <= few * fabs(b->value[i])))
            return OSCILLATOR_INACCURATE;
    memcpy(A, a->value, OSCILLATOR_STATES * OSCILLATOR_STATES * sizeof *A);
    memcpy(B, b->value, OSCILLATOR_STATES * OSCILLATOR_INPUTS * sizeof *B);
    return OSCILLATOR_OK;
}
static inline oscillator_status oscillator_system(const oscillator_parameters *p, double *A, double *B, double *tf) {
    oscillator_bounded room[2];
    return oscillator_system_in(room, p, A, B, tf);
}

/* ---- The projector, and the control of least energy within a box -------------------------------
 *
 * In the time left, G = Phi B. With W = L L^T and q = L^-1 G, the optimum is u = clip(q^T mu),
 * where mu makes the integral of q u equal to r = L^-1 (xf - Phi(tf) x0). Newton's method finds mu.
 * The horizon is cut into equal cells, on each of which G is a polynomial to rounding error. So no
 * switch can hide, and no parameter value is special. These functions take at most
 * 6976 bytes of stack. */

typedef struct {
    double cost;    /* half the integral of |u|^2 */
    int iterations; /* of Newton's method */
    /* The rest is for oscillator_control and oscillator_state. */
    double tf, A[OSCILLATOR_STATES * OSCILLATOR_STATES], B[OSCILLATOR_STATES * OSCILLATOR_INPUTS], x0[OSCILLATOR_STATES];
    double box[2][OSCILLATOR_INPUTS], costate[OSCILLATOR_STATES], width, step[OSCILLATOR_STATES * OSCILLATOR_STATES];
} oscillator_solution;

#define OSCILLATOR_CELL_TERMS 28       /* of a series, at most */
#define OSCILLATOR_CELL_NODES 10       /* of Gauss's rule, which is exact on a cell to rounding error */
#define OSCILLATOR_CELL_REACH 3.0      /* radians or time constants in a cell, about */
#define OSCILLATOR_CELL_LIMIT 100000   /* More cells would add up to too much rounding. */
#define OSCILLATOR_CELL_PROBES 4000    /* for the switches of one input in one cell, at most */
#ifndef OSCILLATOR_SOLVE_SWEEPS        /* You may define it before the include. */
#define OSCILLATOR_SOLVE_SWEEPS 300    /* over the horizon, at most; about eight are usual */
#endif
/* A step this small leaves about its square, which is lost in rounding. It does not loosen with the
 * tolerance, since an unstable mode magnifies what is left. */
#define OSCILLATOR_SOLVE_SETTLED (OSCILLATOR_ALLOWED < 5e-10 ? OSCILLATOR_ALLOWED / 5 : 1e-10)
/* This error in the mean square keeps a peak within the tolerance. */
#define OSCILLATOR_SOLVE_ERROR (0.6 * OSCILLATOR_ALLOWED)
#define OSCILLATOR_SOLVE_DAMPING 0.1   /* of the first step; each full step divides it by four */
#define OSCILLATOR_SOLVE_PATIENCE 4    /* steps, after which a slow one hints at no solution */
#define OSCILLATOR_SOLVE_SLACK 1e-9    /* of the horizon, by which rounding may carry t past it */
#define OSCILLATOR_PROJECT_GRID 1e-6   /* the largest error of the samples' integral of q q^T */
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define OSCILLATOR_CELL_EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < count; i++)
#else
#define OSCILLATOR_CELL_EACH(i, count) for (int i = 0; i < count; i++)
#endif

/* The values at as many nodes as one instruction takes, and how many such groups a cell has. */
#if defined(__GNUC__) && (defined(__SSE2__) || defined(__aarch64__))
typedef double oscillator_cell_lanes __attribute__((vector_size(16), aligned(8)));
#define OSCILLATOR_CELL_GROUPS 5
#else
typedef double oscillator_cell_lanes;
#define OSCILLATOR_CELL_GROUPS OSCILLATOR_CELL_NODES
#endif

typedef double oscillator_cell_matrix[OSCILLATOR_STATES * OSCILLATOR_STATES];

typedef struct {
    long count;
    int terms;
    double width, noise; /* The noise is the relative error of Phi over all cells. */
    oscillator_cell_matrix half, step; /* Phi over half a cell, and over one */
    double series[OSCILLATOR_INPUTS][OSCILLATOR_STATES][OSCILLATOR_CELL_TERMS]; /* G at s in [-1, 1] */
    oscillator_cell_lanes nodes[OSCILLATOR_INPUTS][OSCILLATOR_STATES * OSCILLATOR_CELL_GROUPS]; /* G at Gauss's nodes */
    double ends[OSCILLATOR_INPUTS][2][OSCILLATOR_STATES];  /* its integrals from the middle to each end */
    double over[OSCILLATOR_CELL_TERMS]; /* half the width over k + 1, which integrates s^k */
    oscillator_cell_matrix term, size; /* of the series, while it is summed */
    oscillator_cell_lanes G[OSCILLATOR_STATES * OSCILLATOR_CELL_GROUPS], q[OSCILLATOR_STATES][OSCILLATOR_CELL_GROUPS]; /* at the nodes of one arc */
} oscillator_cells;

typedef struct {
    double mu[OSCILLATOR_STATES], cost, moments[OSCILLATOR_STATES], hessian[OSCILLATOR_STATES * OSCILLATOR_STATES];
    double last[OSCILLATOR_STATES * OSCILLATOR_STATES]; /* L^-1 Phi at the middle of the farthest cell */
} oscillator_sweep;

/* Gauss's nodes, with 1 after them, and their weights. */
static const double oscillator_cell_rule[2][OSCILLATOR_CELL_NODES + 1] = {
        {-0.9739065285171717, -0.8650633666889845, -0.6794095682990244, -0.4333953941292472,
        -0.14887433898163122, 0.14887433898163122, 0.4333953941292472, 0.6794095682990244,
        0.8650633666889845, 0.9739065285171717, 1},
        {0.06667134430868814, 0.1494513491505806, 0.21908636251598204, 0.26926671930999635,
        0.29552422471475287, 0.29552422471475287, 0.26926671930999635, 0.21908636251598204,
        0.1494513491505806, 0.06667134430868814, 0},
};

static inline double oscillator_cell_dot(const double *x, const double *y) {
    double sum = 0;
    OSCILLATOR_CELL_EACH(i, OSCILLATOR_STATES) sum += x[i] * y[i];
    return sum;
}

/* y = x^T X for a row x. y may be x. */
static inline void oscillator_cell_times(const double *x, const double *X, double *y) {
    double sum[OSCILLATOR_STATES] = {0};
    OSCILLATOR_CELL_EACH(k, OSCILLATOR_STATES)
        OSCILLATOR_CELL_EACH(j, OSCILLATOR_STATES) sum[j] += x[k] * X[k * OSCILLATOR_STATES + j];
    memcpy(y, sum, sizeof sum);
}

/* x = h x^T A, without the entries of A that are always zero. */
static inline void oscillator_cell_advance(double *x, const double *A, double h) {
    double sum[OSCILLATOR_STATES];
    sum[0] = x[1] * A[2];
    sum[1] = x[0] * A[1] + x[1] * A[3];
    OSCILLATOR_CELL_EACH(i, OSCILLATOR_STATES) x[i] = h * sum[i];
}

/* Z = X Y. Z may be X. */
static inline void oscillator_cell_product(const double *X, const double *Y, double *Z) {
    for (int i = 0; i < OSCILLATOR_STATES * OSCILLATOR_STATES; i += OSCILLATOR_STATES)
        oscillator_cell_times(X + i, Y, Z + i);
}

/* y += scale X x. */
static inline void oscillator_cell_add(double scale, const double *X, const double *x, double *y) {
    OSCILLATOR_CELL_EACH(i, OSCILLATOR_STATES) y[i] += scale * oscillator_cell_dot(X + i * OSCILLATOR_STATES, x);
}

/* The inverse of the Cholesky factor of H + shift I, from H's lower half. NaN if it is singular. */
static inline void oscillator_cell_whiten(const double *H, double shift, double *inverse) {
    memset(inverse, 0, sizeof(double[OSCILLATOR_STATES * OSCILLATOR_STATES]));
    for (int i = 0; i < OSCILLATOR_STATES; i++) {
        double *row = inverse + i * OSCILLATOR_STATES;
        double pivot = H[i * OSCILLATOR_STATES + i] + shift;
        row[i] = 1;
        for (int k = 0; k < i; k++) {
            double entry = oscillator_cell_dot(inverse + k * OSCILLATOR_STATES, H + i * OSCILLATOR_STATES);
            pivot -= entry * entry;
            for (int j = 0; j <= k; j++) row[j] -= entry * inverse[k * OSCILLATOR_STATES + j];
        }
        for (int j = 0; j <= i; j++) row[j] *= pivot > 0 ? 1 / sqrt(pivot) : (double)NAN;
    }
}

/* The sum of c[k] s^k, in two chains that the processor runs side by side. `terms` is even. */
static inline double oscillator_cell_value(const double *c, int terms, double s) {
    double sum[2] = {0, 0};
    for (int k = terms - 2; k >= 0; k -= 2)
        for (int l = 0; l < 2; l++) sum[l] = sum[l] * (s * s) + c[k + l];
    return sum[0] + s * sum[1];
}

/* Column j of G at the nodes of [a, b]. */
static inline void oscillator_cell_sample(oscillator_cells *c, int j, double a, double b) {
    oscillator_cell_lanes s[OSCILLATOR_CELL_GROUPS], sum[OSCILLATOR_CELL_GROUPS];
    memcpy(s, oscillator_cell_rule[0], sizeof s);
    OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS) s[g] = (a + b) / 2 + (b - a) / 2 * s[g];
    for (int i = 0; i < OSCILLATOR_STATES; i++) {
        const double *series = c->series[j][i];
        OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS) sum[g] = s[g] * series[c->terms - 1] + series[c->terms - 2];
        for (int k = c->terms - 4; k >= 0; k -= 2)
            OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS) sum[g] = sum[g] * (s[g] * s[g]) + (s[g] * series[k + 1] + series[k]);
        OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS) c->G[i * OSCILLATOR_CELL_GROUPS + g] = sum[g];
    }
}

/* The integral of column j of G from the middle of the cell to s. */
static inline void oscillator_cell_integral(const oscillator_cells *c, int j, double s, double *integral) {
    double sum[OSCILLATOR_STATES][2] = { {0} }, power[2] = {s, s * s};
    for (int k = 0; k < c->terms; k += 2) {
        OSCILLATOR_CELL_EACH(i, OSCILLATOR_STATES)
            for (int l = 0; l < 2; l++) sum[i][l] += power[l] * c->over[k + l] * c->series[j][i][k + l];
        for (int l = 0; l < 2; l++) power[l] *= s * s;
    }
    OSCILLATOR_CELL_EACH(i, OSCILLATOR_STATES) integral[i] = sum[i][0] + sum[i][1];
}

/* The series for c->count cells. Whether its terms, none of them large, have died out. */
static inline int oscillator_cell_series(oscillator_cells *c, const double *A, const double *B) {
    int quiet = 0; /* terms in a row that are negligible in every entry */
    memset(c->term, 0, sizeof c->term);
    memset(c->size, 0, sizeof c->size);
    memset(c->half, 0, sizeof c->half);
    for (int i = 0; i < OSCILLATOR_STATES; i++) c->term[i * OSCILLATOR_STATES + i] = 1;
    for (c->terms = 0; c->terms < OSCILLATOR_CELL_TERMS && (quiet < 2 || c->terms % 2); c->terms++) {
        const double over = c->over[c->terms] = c->width / (2 * c->terms + 2);
        int is_quiet = 1;
        for (int i = 0; i < OSCILLATOR_STATES * OSCILLATOR_STATES; i++) {
            c->half[i] += c->term[i];
            c->size[i] += fabs(c->term[i]);
        }
        for (int i = 0; is_quiet && i < OSCILLATOR_STATES * OSCILLATOR_STATES; i++)
            is_quiet = fabs(c->term[i]) <= 8 * DBL_EPSILON * c->size[i];
        quiet = is_quiet ? quiet + 1 : 0;
        for (int j = 0; j < OSCILLATOR_INPUTS; j++)
            for (int i = 0; i < OSCILLATOR_STATES; i++) {
                double sum = 0;
                OSCILLATOR_CELL_EACH(k, OSCILLATOR_STATES) sum += c->term[i * OSCILLATOR_STATES + k] * B[k * OSCILLATOR_INPUTS + j];
                c->series[j][i][c->terms] = sum;
            }
        for (int i = 0; i < OSCILLATOR_STATES * OSCILLATOR_STATES; i += OSCILLATOR_STATES)
            oscillator_cell_advance(c->term + i, A, over);
    }
    c->terms -= 2; /* The last two are negligible. */
    return quiet >= 2 && c->terms % 2 == 0;
}

/* Cut a horizon into cells. Whether that took no more than the limit. */
static inline int oscillator_cell_cut(oscillator_cells *c, const double *A, const double *B, double t) {
    double *size = c->size, x[OSCILLATOR_STATES], norms[2] = {0, 0};
    for (int i = 0; i < OSCILLATOR_STATES * OSCILLATOR_STATES; i++) size[i] = fabs(A[i] * t);
    for (int i = 0; i < OSCILLATOR_STATES; i++) x[i] = 1;
    for (int k = 1; k <= 12; k++) { /* Six powers grow by the fastest rate, in any units. */
        oscillator_cell_times(x, size, x);
        for (int i = 0; i < OSCILLATOR_STATES && k % 6 == 0; i++) norms[k / 12] += x[i];
    }
    double count = norms[0] > 0 || isnan(norms[0]) ? 1 + pow(norms[1] / norms[0], 1.0 / 6) / OSCILLATOR_CELL_REACH : 1;
    for (;; count *= 2) { /* until the limit */
        if (!(count <= OSCILLATOR_CELL_LIMIT)) return 0;
        c->count = (long)count;
        c->width = t / (double)c->count;
        if (oscillator_cell_series(c, A, B)) break;
    }
    c->noise = DBL_EPSILON * (20 + OSCILLATOR_CELL_REACH * count);
    oscillator_cell_product(c->half, c->half, c->step);
    for (int j = 0; j < OSCILLATOR_INPUTS; j++) {
        oscillator_cell_sample(c, j, -1, 1);
        memcpy(c->nodes[j], c->G, sizeof c->G);
        oscillator_cell_integral(c, j, -1, c->ends[j][0]);
        oscillator_cell_integral(c, j, 1, c->ends[j][1]);
    }
    return 1;
}

/* x^T G at the nodes, for a row x. */
static inline void oscillator_cell_combine(const double *x, const oscillator_cell_lanes *G, oscillator_cell_lanes *values) {
    OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS) {
        oscillator_cell_lanes sum = x[0] * G[g];
        OSCILLATOR_CELL_EACH(k, OSCILLATOR_STATES - 1) sum += x[k + 1] * G[(k + 1) * OSCILLATOR_CELL_GROUPS + g];
        values[g] = sum;
    }
}

/* The sum of x y over the nodes. */
static inline double oscillator_cell_sum(const oscillator_cell_lanes *x, const oscillator_cell_lanes *y) {
    oscillator_cell_lanes sum = x[0] * y[0];
    double parts[OSCILLATOR_CELL_NODES / OSCILLATOR_CELL_GROUPS];
    OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS - 1) sum += x[g + 1] * y[g + 1];
    memcpy(parts, &sum, sizeof parts);
    return OSCILLATOR_CELL_GROUPS < OSCILLATOR_CELL_NODES ? parts[0] + parts[OSCILLATOR_CELL_NODES / OSCILLATOR_CELL_GROUPS - 1] : parts[0];
}

/* Add an arc [a, b] on which input j is free, and so is G^T z. */
static inline void oscillator_sweep_free(oscillator_sweep *w, oscillator_cells *c, const double *z,
                                    int j, double a, double b) {
    const int is_whole = a <= -1 && b >= 1;
    const oscillator_cell_lanes *G = is_whole ? c->nodes[j] : c->G;
    oscillator_cell_lanes weights[OSCILLATOR_CELL_GROUPS], u[OSCILLATOR_CELL_GROUPS], weighted[OSCILLATOR_CELL_GROUPS];
    if (!is_whole) oscillator_cell_sample(c, j, a, b);
    memcpy(weights, oscillator_cell_rule[1], sizeof weights);
    OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS) weights[g] *= (b - a) * c->width / 4;
    oscillator_cell_combine(z, G, u);
    for (int i = 0; i < OSCILLATOR_STATES; i++) {
        oscillator_cell_combine(w->last + i * OSCILLATOR_STATES, G, c->q[i]);
        OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS) weighted[g] = weights[g] * c->q[i][g];
        for (int k = 0; k <= i; k++) w->hessian[i * OSCILLATOR_STATES + k] += oscillator_cell_sum(weighted, c->q[k]);
        w->moments[i] += oscillator_cell_sum(weighted, u);
    }
    OSCILLATOR_CELL_EACH(g, OSCILLATOR_CELL_GROUPS) weighted[g] = weights[g] * u[g];
    w->cost += oscillator_cell_sum(weighted, u) / 2;
}

/* Add an arc [a, b] of input j: at the value *held, or free if that is NULL. */
static inline void oscillator_sweep_arc(oscillator_sweep *w, oscillator_cells *c, const double *z,
                                   int j, double a, double b, const double *held) {
    double from[OSCILLATOR_STATES], to[OSCILLATOR_STATES];
    if (!(b > a)) return;
    if (!held) {
        oscillator_sweep_free(w, c, z, j, a, b);
        return;
    }
    if (a > -1) oscillator_cell_integral(c, j, a, from);
    else memcpy(from, c->ends[j][0], sizeof from);
    if (b < 1) oscillator_cell_integral(c, j, b, to);
    else memcpy(to, c->ends[j][1], sizeof to);
    OSCILLATOR_CELL_EACH(i, OSCILLATOR_STATES) to[i] -= from[i];
    oscillator_cell_add(*held, w->last, to, w->moments);
    w->cost += *held * *held * (b - a) * c->width / 4;
}

/* Where the polynomial v meets a level between a and b: Newton's method within a bracket. A step
 * leaves about bend step^2 / rise, and u is continuous, so its integrals are off by rise times the
 * square of that. */
static inline double oscillator_sweep_root(const double *v, int terms, double bend,
                                      double level, double a, double b, double at_a, double at_b) {
    double s = a + (b - a) * (level - at_a) / (at_b - at_a);
    for (int k = 0; k < DBL_MANT_DIG; k++) { /* Bisection alone would do in so many steps. */
        double value[2] = {0, 0}, slope[2] = {0, 0}; /* of the even and odd parts, in s^2 */
        for (int d = terms - 2; d >= 0; d -= 2)
            for (int l = 0; l < 2; l++) {
                slope[l] = slope[l] * (s * s) + value[l];
                value[l] = value[l] * (s * s) + v[d + l];
            }
        const double excess = value[0] + s * value[1] - level;
        const double rise = value[1] + 2 * s * (slope[0] + s * slope[1]);
        const double step = excess / rise;
        const double left = bend * step * step;
        if ((excess > 0) == (at_b > at_a)) b = s;
        else a = s;
        const int is_inside = s - step >= a && s - step <= b;
        s = is_inside ? s - step : (a + b) / 2;
        if (is_inside && left * left < DBL_EPSILON * fabs(rise) * fmin(fabs(level), fabs(rise))) break;
        if (step * step < DBL_EPSILON || b - a < DBL_EPSILON) break;
    }
    return s;
}

/* Add input j on one cell. It is box[0] where v < low, and box[1] where v > high. A bound on v''
 * shows of each probe that v is monotone on it, or stays clear of both levels. The probes run from
 * node to node, and are halved where that shows neither. */
static inline void oscillator_sweep_cell(oscillator_sweep *w, oscillator_cells *c, const double *z,
                                    int j, double low, double high,
                                    const double box[][OSCILLATOR_INPUTS]) {
    const double *held[3] = {&box[0][j], NULL, &box[1][j]};
    double v[OSCILLATOR_CELL_TERMS], at_node[OSCILLATOR_CELL_NODES + 1];
    double order[2] = {0, 1}, sum[2] = {0, 0}, sizes[2] = {0, 0}, bends[2] = {0, 0};
    double start = -1, a = -1, width = 2; /* of the arc, and of the next probe */
    for (int k = 0; k < c->terms; k += 2)
        for (int l = 0; l < 2; l++) {
            double x = z[0] * c->series[j][0][k + l];
            OSCILLATOR_CELL_EACH(i, OSCILLATOR_STATES - 1) x += z[i + 1] * c->series[j][i + 1][k + l];
            v[k + l] = x;
            sum[l] += x;
            sizes[l] += fabs(x);
            bends[l] += order[l] * (order[l] - 1) * fabs(x);
            order[l] += 2;
        }
    const double noise = DBL_EPSILON * (sizes[0] + sizes[1]), bend = bends[0] + bends[1];
    double at_a = sum[0] - sum[1];
    oscillator_cell_combine(z, c->nodes[j], c->q[0]);
    memcpy(at_node, c->q[0], sizeof c->q[0]);
    at_node[OSCILLATOR_CELL_NODES] = sum[0] + sum[1];
    int place = 1 + (at_a > high) - (at_a < low);
    for (int probe = 0, g = 0; probe < OSCILLATOR_CELL_PROBES && a < 1; probe++) {
        const int is_node = a + width >= oscillator_cell_rule[0][g];
        const double b = is_node ? oscillator_cell_rule[0][g] : a + width;
        const double at_b = is_node ? at_node[g] : oscillator_cell_value(v, c->terms, b);
        const double sag = bend * (b - a) * (b - a) / 8;
        const double least = (at_a < at_b ? at_a : at_b) - sag;
        const double most = (at_a > at_b ? at_a : at_b) + sag;
        const int is_near = (least <= low && low <= most) || (least <= high && high <= most);
        if (is_near && fabs(at_b - at_a) <= 4 * sag && sag > noise) {
            width = (b - a) / 2;
            continue;
        }
        while (is_near && place != 1 + (at_b > high) - (at_b < low)) { /* twice at most */
            const int next = place + (at_b > at_a ? 1 : -1);
            const double level = place + next > 2 ? high : low;
            const double root = oscillator_sweep_root(v, c->terms, bend, level, a, b, at_a, at_b);
            oscillator_sweep_arc(w, c, z, j, start, root, held[place]);
            start = root;
            place = next;
        }
        width *= 1.5;
        g += is_node;
        a = b;
        at_a = at_b;
    }
    oscillator_sweep_arc(w, c, z, j, start, 1, held[place]);
    if (a < 1 || !isfinite(bend + noise)) w->cost = (double)NAN;
}

/* The integrals of u = clip(q^T mu), where `first` is L^-1 Phi at the middle of the first cell.
 * With `is_bang_bang`, u is the control in the box that has the largest integral of (q^T mu) u. */
static inline void oscillator_sweep_over(oscillator_sweep *w, oscillator_cells *c, const double *first,
                                    const double box[][OSCILLATOR_INPUTS], int is_bang_bang) {
    double z[OSCILLATOR_STATES];
    w->cost = 0;
    memset(w->moments, 0, sizeof w->moments);
    memset(w->hessian, 0, sizeof w->hessian);
    memcpy(w->last, first, sizeof w->last);
    for (long k = 0; k < c->count; k++) {
        if (k) oscillator_cell_product(w->last, c->step, w->last);
        oscillator_cell_times(w->mu, w->last, z);
        for (int j = 0; j < OSCILLATOR_INPUTS; j++)
            if (!box) oscillator_sweep_free(w, c, z, j, -1, 1);
            else if (is_bang_bang) oscillator_sweep_cell(w, c, z, j, 0, 0, box);
            else oscillator_sweep_cell(w, c, z, j, box[0][j], box[1][j], box);
    }
}

typedef struct {
    oscillator_cells cells;
    oscillator_cell_matrix inverse_L, first;
    double r[OSCILLATOR_STATES];
    double q_error, r_error; /* the first relative, and the second absolute */
    double growth;           /* by which the states magnify rounding errors */
    double leverage, ends;   /* how far a unit control moves a state; the size of x0 and xf */
    union { oscillator_bounded matrices[2]; oscillator_sweep sweep; } room; /* for one call at a time */
} oscillator_solve_problem;

/* All the large arrays of one solve. It needs no first value, and keeps nothing for the next. */
typedef struct { oscillator_solve_problem problem; oscillator_sweep now, trial; } oscillator_workspace;

/* q and r, with estimates of their errors. It fills the system and x0 of s. */
static inline oscillator_status oscillator_solve_pose(oscillator_solve_problem *P, const oscillator_parameters *p,
                                            const double *x0, const double *xf, oscillator_solution *s) {
    const oscillator_status status = oscillator_system_in(P->room.matrices, p, s->A, s->B, &s->tf);
    oscillator_cells *c = &P->cells;
    oscillator_sweep *w = &P->room.sweep;
    double move[OSCILLATOR_STATES], size[OSCILLATOR_STATES];
    int is_felt[OSCILLATOR_STATES] = {0}; /* by any state. If not, its column of Phi is exactly that of I. */
    if (status != OSCILLATOR_OK || !x0 || !xf) return status == OSCILLATOR_OK ? OSCILLATOR_BAD_INPUT : status;
    for (int i = 0; i < OSCILLATOR_STATES; i++)
        if (!isfinite(x0[i]) || !isfinite(xf[i])) return OSCILLATOR_BAD_INPUT;
    if (!oscillator_cell_cut(&P->cells, s->A, s->B, s->tf)) return OSCILLATOR_INACCURATE;
    memcpy(s->x0, x0, sizeof s->x0);
    memset(w->mu, 0, sizeof w->mu);
    oscillator_sweep_over(w, c, c->half, NULL, 0); /* With L = I, the Hessian is W. */
    oscillator_cell_whiten(w->hessian, 0, P->inverse_L);
    oscillator_cell_product(P->inverse_L, c->half, P->first);
    P->q_error = P->r_error = P->growth = P->leverage = P->ends = 0;
    for (int i = 0; i < OSCILLATOR_STATES * OSCILLATOR_STATES; i++) is_felt[i % OSCILLATOR_STATES] |= fabs(s->A[i]) > 0;
    for (int i = 0; i < OSCILLATOR_STATES; i++) {
        move[i] = is_felt[i] ? xf[i] : xf[i] - x0[i];
        size[i] = fabs(move[i]) * DBL_EPSILON;
        P->leverage = fmax(P->leverage, sqrt(w->hessian[i * OSCILLATOR_STATES + i]));
        P->ends = fmax(P->ends, fmax(fabs(x0[i]), fabs(xf[i])));
        for (int k = 0; k < OSCILLATOR_STATES; k++) {
            for (int j = 0; j < OSCILLATOR_STATES; j++) {
                if (!is_felt[j]) continue;
                const double term = w->last[i * OSCILLATOR_STATES + k] * c->half[k * OSCILLATOR_STATES + j];
                move[i] -= term * x0[j];
                size[i] += fabs(term * x0[j]) * c->noise;
            }
            P->growth += fabs(w->last[i * OSCILLATOR_STATES + k] * c->half[k * OSCILLATOR_STATES + i]);
        }
    }
    for (int i = 0; i < OSCILLATOR_STATES; i++) {
        double of_q = 0, of_r = 0;
        P->r[i] = oscillator_cell_dot(P->inverse_L + i * OSCILLATOR_STATES, move);
        for (int k = 0; k <= i; k++) {
            const double entry = fabs(P->inverse_L[i * OSCILLATOR_STATES + k]);
            of_q += entry * sqrt(w->hessian[k * OSCILLATOR_STATES + k]) * c->noise;
            of_r += entry * size[k];
        }
        P->q_error = of_q <= P->q_error ? P->q_error : of_q;
        P->r_error = of_r <= P->r_error ? P->r_error : of_r;
    }
    return P->q_error < OSCILLATOR_SOLVE_ERROR && isfinite(P->r_error) ? OSCILLATOR_OK : OSCILLATOR_INACCURATE;
}

/* step = -(H + shift I)^-1 x. It returns the trace of that inverse. */
static inline double oscillator_solve_step(oscillator_cells *c, const double *H, double shift,
                                      const double *x, double *step) {
    double *inverse = c->term, trace = 0; /* The series is done with that array. */
    oscillator_cell_whiten(H, shift, inverse);
    for (int i = 0; i < OSCILLATOR_STATES; i++) {
        step[i] = -oscillator_cell_dot(inverse + i * OSCILLATOR_STATES, x);
        trace += oscillator_cell_dot(inverse + i * OSCILLATOR_STATES, inverse + i * OSCILLATOR_STATES);
    }
    oscillator_cell_times(step, inverse, step);
    return trace;
}

static inline double oscillator_sweep_trace(const oscillator_sweep *w) {
    double trace = DBL_MIN;
    for (int i = 0; i < OSCILLATOR_STATES; i++) trace += w->hessian[i * OSCILLATOR_STATES + i];
    return trace;
}

/* Whether mu is a certificate: r . mu is above the integral of (q^T mu) u for every u in the box.
 * If a side is open, q^T mu must not point that way, so three times its mean there is taken off. */
static inline int oscillator_solve_refutes(oscillator_solve_problem *P, const oscillator_sweep *at,
                                      const double box[][OSCILLATOR_INPUTS], int is_open) {
    oscillator_sweep *w = &P->room.sweep;
    *w = *at;
    const double shift = oscillator_sweep_trace(at) / 100 + DBL_EPSILON * DBL_EPSILON;
    double step[OSCILLATOR_STATES], margin = 0, error = P->r_error;
    oscillator_solve_step(&P->cells, at->hessian, shift, at->mu, step);
    for (int i = 0; i < OSCILLATOR_STATES && is_open; i++) w->mu[i] -= 3 * (at->mu[i] + shift * step[i]);
    oscillator_sweep_over(w, &P->cells, P->first, box, 1);
    error += P->q_error * sqrt(2 * w->cost);
    for (int i = 0; i < OSCILLATOR_STATES; i++)
        margin += w->mu[i] * (P->r[i] - w->moments[i]) - fabs(w->mu[i]) * error;
    return margin > 0 && isfinite(margin);
}

/* Whether an error of the control, in the mean square, leaves it and its states accurate. All
 * of it lies on the free arcs, and the trace of the Hessian says how short they are. */
static inline int oscillator_solve_is_sure(const oscillator_solve_problem *P, const oscillator_sweep *at,
                                      double error, double norm) {
    const double of_states = P->growth * (P->cells.noise + P->q_error / 16);
    const double share = fmin(1, 100 * oscillator_sweep_trace(at));
    return error <= OSCILLATOR_SOLVE_ERROR * norm * sqrt(share) && of_states < OSCILLATOR_SOLVE_ERROR;
}

/* The costate at the time t, or NaN if there is none: steps of half a cell, and then a series. */
static inline void oscillator_solution_costate(const oscillator_solution *s, double t, double *z) {
    const int is_valid = s->cost >= 0 && fabs(2 * t - s->tf) <= s->tf * (1 + OSCILLATOR_SOLVE_SLACK);
    const long steps = is_valid ? (long)((s->tf - t) / s->width) : 0;
    double term[OSCILLATOR_STATES];
    for (int i = 0; i < OSCILLATOR_STATES; i++) z[i] = is_valid ? s->costate[i] : (double)NAN;
    if (!is_valid) return;
    for (long k = 0; k < steps; k++) oscillator_cell_times(z, s->step, z);
    memcpy(term, z, sizeof term);
    for (int k = 1; k < OSCILLATOR_CELL_TERMS; k++) {
        oscillator_cell_advance(term, s->A, (s->tf - t - (double)steps * s->width) / k);
        OSCILLATOR_CELL_EACH(i, OSCILLATOR_STATES) z[i] += term[i];
    }
}

/* The control at t. It is NaN outside the horizon, and after any status but OSCILLATOR_OK. */
static inline void oscillator_control(const oscillator_solution *s, double t, double *u) {
    double z[OSCILLATOR_STATES];
    oscillator_solution_costate(s, t, z);
    for (int j = 0; j < OSCILLATOR_INPUTS; j++) {
        u[j] = isnan(z[0]) ? z[0] : 0;
        if (isnan(z[0])) continue;
        for (int i = 0; i < OSCILLATOR_STATES; i++) u[j] += s->B[i * OSCILLATOR_INPUTS + j] * z[i];
        u[j] = u[j] < s->box[0][j] ? s->box[0][j] : u[j] > s->box[1][j] ? s->box[1][j] : u[j];
    }
}

/* The state at t, likewise. It takes a sweep over [0, t]. */
static inline void oscillator_state_in(oscillator_cells *c, oscillator_sweep *w,
                                  const oscillator_solution *s, double t, double *x) {
    double start[OSCILLATOR_STATES] = {0};
    oscillator_solution_costate(s, t, w->mu);
    const int is_valid = !isnan(w->mu[0]) && oscillator_cell_cut(c, s->A, s->B, t);
    if (is_valid) {
        oscillator_sweep_over(w, c, c->half, s->box, 0);
        oscillator_cell_add(1, c->half, s->x0, start);
        oscillator_cell_add(1, w->last, start, w->moments);
    }
    for (int i = 0; i < OSCILLATOR_STATES; i++)
        x[i] = is_valid && w->cost >= 0 ? w->moments[i] : (double)NAN;
}
static inline void oscillator_state(const oscillator_solution *s, double t, double *x) {
    oscillator_cells c;
    oscillator_sweep w;
    oscillator_state_in(&c, &w, s, t, x);
}

/* Whether the states end at xf. Inputs of very unlike sizes can be right while the states are not. */
static inline int oscillator_solution_arrives(oscillator_solve_problem *P,
                                         const oscillator_solution *s, const double *xf) {
    double middle[OSCILLATOR_STATES], end[OSCILLATOR_STATES], size = 0, miss = 0;
    oscillator_state_in(&P->cells, &P->room.sweep, s, s->tf / 2, middle);
    oscillator_state_in(&P->cells, &P->room.sweep, s, s->tf, end);
    for (int i = 0; i < OSCILLATOR_STATES; i++) {
        size = fmax(size, fmax(fabs(middle[i]), fmax(fabs(s->x0[i]), fabs(xf[i]))));
        miss += fabs(end[i] - xf[i]);
    }
    return miss <= OSCILLATOR_SOLVE_ERROR * size;
}

/* The control of least energy from x0 to xf with lower <= u <= upper. A side may be NULL. */
static inline oscillator_status oscillator_solve_in(oscillator_workspace *work, const oscillator_parameters *p,
    const double *x0, const double *xf, const double *lower, const double *upper, oscillator_solution *s) {
    double miss[OSCILLATOR_STATES], step[OSCILLATOR_STATES] = {0}, damping = OSCILLATOR_SOLVE_DAMPING;
    double length = 1, slope = 0; /* of the step, and of the dual along it */
    double size = 0;              /* of the miss at `now` */
    int is_open = 0;
    if (!s) return OSCILLATOR_BAD_INPUT;
    const double(*box)[OSCILLATOR_INPUTS] = ((const oscillator_solution *)s)->box;
    s->cost = (double)NAN;
    s->iterations = 0;
    if (!work) return OSCILLATOR_BAD_INPUT;
    oscillator_solve_problem *P = &work->problem;
    oscillator_sweep *now = &work->now, *trial = &work->trial;
    for (int j = 0; j < OSCILLATOR_INPUTS; j++) {
        s->box[0][j] = lower ? lower[j] : -HUGE_VAL;
        s->box[1][j] = upper ? upper[j] : HUGE_VAL;
        if (!(box[1][j] - box[0][j] >= 0)) return OSCILLATOR_BAD_INPUT;
        is_open |= box[1][j] - box[0][j] > DBL_MAX;
    }
    const oscillator_status status = oscillator_solve_pose(P, p, x0, xf, s);
    if (status != OSCILLATOR_OK) return status;
    memset(trial, 0, sizeof *trial);
    memcpy(trial->mu, P->r, sizeof P->r);
    *now = *trial;
    for (int sweeps = 0; sweeps < OSCILLATOR_SOLVE_SWEEPS; sweeps++) {
        oscillator_sweep_over(trial, &P->cells, P->first, box, 0);
        for (int i = 0; i < OSCILLATOR_STATES; i++) miss[i] = trial->moments[i] - P->r[i];
        const double rise = oscillator_cell_dot(miss, step);
        const double bound = trial->cost - oscillator_cell_dot(trial->mu, miss); /* on the least cost */
        const double missed = sqrt(oscillator_cell_dot(miss, miss));
        if (!isfinite(bound)) break;
        if (rise <= 0 || (rise < -slope / 2 && (bound > now->cost || missed < size / 2))) {
            const double reach = sqrt(oscillator_cell_dot(trial->mu, trial->mu));
            const double norm = sqrt(2 * trial->cost);
            const double noise = P->r_error + P->q_error * norm; /* the error of the miss */
            const int is_slow = s->iterations > OSCILLATOR_SOLVE_PATIENCE && missed > size / 4;
            *now = *trial;
            now->cost = bound;
            size = missed;
            s->iterations++;
            damping = length == 1 ? damping / 4 : damping / length;
            length = 1;
            const double ridge = DBL_EPSILON * DBL_EPSILON; /* for a Hessian of zero */
            const double shift = damping * size / (reach + size + DBL_MIN) + ridge;
            const double spread = sqrt(oscillator_solve_step(&P->cells, now->hessian, shift, miss, step));
            slope = oscillator_cell_dot(miss, step);
            if (size <= noise || size * spread <= OSCILLATOR_SOLVE_SETTLED * norm) {
                const double unmet = size > noise ? noise : size + noise; /* after the step */
                const double error = unmet * spread + P->q_error * reach;
                if (!oscillator_solve_is_sure(P, now, error, norm)) return OSCILLATOR_INACCURATE;
                for (int i = 0; i < OSCILLATOR_STATES; i++) now->mu[i] += step[i];
                oscillator_cell_times(now->mu, P->inverse_L, s->costate);
                memcpy(s->step, P->cells.half, sizeof s->step);
                s->width = P->cells.width / 2;
                s->cost = bound;
                if (error * P->leverage <= OSCILLATOR_SOLVE_ERROR * P->ends) return OSCILLATOR_OK;
                if (oscillator_solution_arrives(P, s, xf)) return OSCILLATOR_OK;
                s->cost = (double)NAN;
                return OSCILLATOR_INACCURATE;
            }
            if (is_slow && oscillator_solve_refutes(P, now, box, is_open)) return OSCILLATOR_INFEASIBLE;
        } else { /* The step went too far. Its slopes at both ends say about by how much. */
            const double share = slope / (slope - rise);
            length *= fmin(fmax(share, 0.1), 0.7); /* but neither next to nothing nor nearly all */
        }
        for (int i = 0; i < OSCILLATOR_STATES; i++) trial->mu[i] = now->mu[i] + length * step[i];
    }
    return OSCILLATOR_NOT_CONVERGED;
}

/* The same, with the workspace on the stack. */
static inline oscillator_status oscillator_solve(const oscillator_parameters *p, const double *x0,
    const double *xf, const double *lower, const double *upper, oscillator_solution *s) {
    oscillator_workspace work;
    return oscillator_solve_in(&work, p, x0, xf, lower, upper, s);
}

/* Theorem 1 of the paper, in place: u + q^T (r - integral of q u). u has a row of `points` evenly
 * spaced samples for each input. Where they are too few to integrate q q^T to six digits, the
 * status is OSCILLATOR_INACCURATE and u is left as it was. */
static inline oscillator_status oscillator_project(const oscillator_parameters *p, const double *x0,
                                         const double *xf, size_t points, double *u) {
    static const double gregory[8] = {1070017, 5537111, 932517,  6527875,
                                      1494755, 4641093, 3349879, 3662753}; /* over 10! */
    oscillator_solve_problem P;
    oscillator_solution s;
    oscillator_cell_matrix gram = {0}, map;
    double miss[OSCILLATOR_STATES], mu[OSCILLATOR_STATES] = {0};
    if (!u || points < 2) return OSCILLATOR_BAD_INPUT;
    const oscillator_status status = oscillator_solve_pose(&P, p, x0, xf, &s);
    if (status != OSCILLATOR_OK) return status;
    for (int i = 0; i < OSCILLATOR_STATES; i++) miss[i] = -P.r[i];
    for (int pass = 0; pass < 2; pass++) { /* The first integrates, and the second corrects. */
        double squares = oscillator_cell_dot(P.r, P.r), off = 0;
        long cell = 0;
        memcpy(map, P.first, sizeof map);
        for (size_t k = 0; k < points; k++) { /* from tf backward */
            const size_t from_end = k < points - 1 - k ? k : points - 1 - k;
            double rule = from_end < 8 ? gregory[from_end] / 3628800 : 1;
            if (points < 16) rule = from_end ? 1 : 0.5; /* The two ends would overlap. */
            const double weight = rule * s.tf / (double)(points - 1);
            const double place = (double)k / (double)(points - 1) * (double)P.cells.count;
            for (; place > (double)cell + 1; cell++) oscillator_cell_product(map, P.cells.step, map);
            for (int j = 0; j < OSCILLATOR_INPUTS; j++) {
                double *sample = u + (size_t)j * points + (points - 1 - k);
                double G[OSCILLATOR_STATES] = {0}, q[OSCILLATOR_STATES] = {0};
                if (!isfinite(*sample)) return OSCILLATOR_BAD_INPUT;
                for (int d = P.cells.terms - 1; d >= 0; d--)
                    for (int i = 0; i < OSCILLATOR_STATES; i++)
                        G[i] = G[i] * (2 * (place - (double)cell) - 1) + P.cells.series[j][i][d];
                oscillator_cell_add(1, map, G, q);
                squares += weight * *sample * *sample;
                if (pass) *sample += oscillator_cell_dot(q, mu);
                for (int i = 0; i < OSCILLATOR_STATES && !pass; i++) {
                    miss[i] += weight * q[i] * *sample;
                    for (int d = 0; d <= i; d++) gram[i * OSCILLATOR_STATES + d] += weight * q[i] * q[d];
                }
            }
        }
        if (pass) break;
        for (int i = 0; i < OSCILLATOR_STATES * OSCILLATOR_STATES; i++)
            off = fmax(off, fabs(gram[i] - (i % (OSCILLATOR_STATES + 1) == 0)));
        const int is_sure = isfinite(squares) && P.r_error <= OSCILLATOR_SOLVE_ERROR * sqrt(squares);
        if (off > OSCILLATOR_PROJECT_GRID || !is_sure) return OSCILLATOR_INACCURATE;
        oscillator_solve_step(&P.cells, gram, 0, miss, mu);
    }
    return OSCILLATOR_OK;
}

#endif
