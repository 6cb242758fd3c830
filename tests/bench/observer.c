/* The motes' integer arithmetic for a fused split, as one would write it plainly in C: every
   substate has n words, node j sources substate j and has one reading, and nothing fails.
   Only the diagonal blocks are multiplied, since the others are zero. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define OMEGA 0xFFFF

static inline int64_t dot(const int32_t *row, const int32_t *z, int n) {
    int64_t sum = 0;
    for (int i = 0; i < n; i++) sum += (int64_t)row[i] * z[i];
    return sum;
}

static inline int32_t rounded(int64_t sum, int shift) {
    sum = (sum + ((int64_t)1 << (shift - 1))) >> shift;
    return sum > INT32_MAX ? INT32_MAX : sum < INT32_MIN ? INT32_MIN : (int32_t)sum;
}

/* Each table's rows end with their shift. A correction's has the reading's gain before it. */
void run(int rounds, int nodes, int n, int edges, const int32_t *pairs, const int32_t *predict,
         const int32_t *correct, const int32_t *read_out, const int32_t *readings,
         const uint8_t *delivered, int32_t *estimates) {
    int words = nodes * n;
    int32_t *store = calloc(2 * nodes * words, sizeof *store), *z = store, *next = z + nodes * words;
    int age[nodes][nodes], best[nodes][nodes], donor[nodes][nodes];
    for (int i = 0; i < nodes; i++)
        for (int j = 0; j < nodes; j++) age[i][j] = i == j ? 0 : OMEGA;
    for (int k = 0; k < rounds; k++) {
        memcpy(best, age, sizeof age);
        for (int i = 0; i < nodes; i++)
            for (int j = 0; j < nodes; j++) donor[i][j] = i;
        for (int e = 0; e < edges; e++) {
            int u = pairs[2 * e], i = pairs[2 * e + 1];
            if (!*delivered++) continue;
            for (int j = 0; j < nodes; j++)
                if (age[u][j] < best[i][j]) best[i][j] = age[u][j], donor[i][j] = u;
        }
        for (int i = 0; i < nodes; i++) {
            for (int r = 0; r < n; r++) {
                const int32_t *row = read_out + r * (words + 1);
                *estimates++ = rounded(dot(row, z + i * words, words), row[words]);
            }
            for (int j = 0; j < nodes; j++) {
                const int32_t *copy = z + donor[i][j] * words + j * n;
                for (int r = j * n; r < j * n + n; r++) {
                    const int32_t *row = j == i ? correct + r * (n + 2) : predict + r * (n + 1);
                    int64_t sum = dot(row, copy, n);
                    if (j == i) sum += (int64_t)row[n] * readings[k * nodes + i];
                    next[i * words + r] = rounded(sum, row[n + (j == i)]);
                }
                age[i][j] = j == i ? 0 : best[i][j] + (best[i][j] < OMEGA - 1);
            }
        }
        int32_t *held = z;
        z = next, next = held;
    }
    free(store);
}
