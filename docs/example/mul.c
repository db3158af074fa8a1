/* An external solver: the multiplicative method, w_i <- w_i d_i^exponent, where d_i = |K' M(w)^-1 a_i|^2.
 *
 * Usage: mul FOLDER [exponent=0.5]. The page docs/own-solver.md describes the files in FOLDER.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static FILE *open_in(const char *folder, const char *name) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "r");
    if (!file) {
        perror(path);
        exit(1);
    }
    return file;
}

static double *read_matrix(const char *folder, const char *name, int entries) {
    FILE *file = open_in(folder, name);
    double *matrix = malloc(entries * sizeof *matrix);
    for (int i = 0; i < entries; i++)
        if (fscanf(file, "%lf", &matrix[i]) != 1) exit(1);
    fclose(file);
    return matrix;
}

/* Overwrite Y with M^-1 Y, by Gauss-Jordan elimination. M is positive definite, so it needs no pivoting. */
static void solve(int n, int r, double *M, double *Y) {
    for (int p = 0; p < n; p++)
        for (int i = 0; i < n; i++) {
            double factor = i == p ? 0 : M[i * n + p] / M[p * n + p];
            for (int j = 0; j < n; j++) M[i * n + j] -= factor * M[p * n + j];
            for (int j = 0; j < r; j++) Y[i * r + j] -= factor * Y[p * r + j];
        }
    for (int i = 0; i < n * r; i++) Y[i] /= M[i / r * (n + 1)];
}

int main(int count, char **arguments) {
    int m, n, r;
    double s2, exponent = 0.5;
    if (count < 2 || fscanf(open_in(arguments[1], "settings.txt"), " m %d n %d r %d s2 %lf", &m, &n, &r, &s2) != 4) return 1;
    if (count > 2) sscanf(arguments[2], "exponent=%lf", &exponent);
    double *A = read_matrix(arguments[1], "A.txt", m * n);
    double *K = read_matrix(arguments[1], "K.txt", n * r);
    double *P = read_matrix(arguments[1], "P.txt", n * n);
    double *M = malloc(n * n * sizeof *M), *Y = malloc(n * r * sizeof *Y), *w = malloc(m * sizeof *w);
    for (int i = 0; i < m; i++) w[i] = 1.0 / m;

    puts("# start");
    for (;;) { /* The build ends the program once it has enough iterates. */
        for (int i = 0; i < m; i++) printf("%.17g ", w[i]);
        puts("");
        fflush(stdout);

        memcpy(M, P, n * n * sizeof *M);
        memcpy(Y, K, n * r * sizeof *Y);
        for (int i = 0; i < m; i++)
            for (int j = 0; j < n; j++)
                for (int k = 0; k < n; k++) M[j * n + k] += w[i] * A[i * n + j] * A[i * n + k] / s2;
        solve(n, r, M, Y);

        double total = 0;
        for (int i = 0; i < m; i++) {
            double d = 0;
            for (int k = 0; k < r; k++) {
                double image = 0;
                for (int j = 0; j < n; j++) image += Y[j * r + k] * A[i * n + j];
                d += image * image;
            }
            w[i] *= pow(d, exponent);
            total += w[i];
        }
        for (int i = 0; i < m; i++) w[i] = w[i] < 1e-200 * total ? 0 : w[i] / total;
    }
}
