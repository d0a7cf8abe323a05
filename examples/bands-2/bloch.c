/* Bloch sums of overlaps and of their derivatives by the radial parameters: see engine.py. */
#include <math.h>
#include <string.h>

typedef float lanes __attribute__((vector_size(32), aligned(4))); /* S, 3 + 3 slopes, unused */
enum { CHANNELS = 14, TERMS = 81, BATCH = 4 };
static const int COUPLED[5] = {3, 4, 4, 2, 1}; /* pairs (l, l') for each L */

/* The real harmonics up to L = 4, as ase_ehtb.fit.radial orders them. */
static inline void harmonics(float x, float y, float z, float *out) {
    float re = 1, im = 0, diagonal = 0.28209479f;
#pragma GCC unroll 5
    for (int m = 0; m < 5; m++) {
        float p = diagonal, before = 0;
#pragma GCC unroll 5
        for (int l = m; l < 5; l++) {
            out[l * l + m] = p * re * (m ? 1.41421356f : 1);
            if (m) out[l * l + l + m] = p * im * 1.41421356f;
            float a = sqrtf((4.f * (l + 1) * (l + 1) - 1) / ((l + 1) * (l + 1) - m * m));
            float b = l > m ? sqrtf((l * l - m * m) / (4.f * l * l - 1)) : 0;
            float next = a * (z * p - b * before);
            before = p, p = next;
        }
        diagonal *= -sqrtf((2.f * m + 3) / (2 * m + 2));
        float turned = re * x - im * y;
        im = re * y + im * x, re = turned;
    }
}

/* Fill out (kind, k, row, column, re/im) with S − 1 and, if kinds is 4, three ⟨∂μ|ν⟩. */
void bloch(int atoms, const float *positions, const int *first, const int *table_of,
           int images, const float *translations, int points, const float *phases,
           const lanes *tables, const float *reach, int nodes, float log_start, float log_step,
           int entries, const int *places, const float *weights, int kinds, float *out) {
    const long size = first[atoms], plane = 2 * size * size;
    for (int i = 0; i < atoms; i++)
    for (int j = i; j < atoms; j++)
    for (int k0 = 0; k0 < points; k0 += BATCH) {
        const int pair = table_of[i * atoms + j], count = points - k0 < BATCH ? points - k0 : BATCH;
        const float *a = positions + 3 * i, *b = positions + 3 * j;
        lanes sums[2 * BATCH][TERMS], terms[TERMS], block[2][81];
        memset(sums, 0, 2 * count * sizeof sums[0]);
        for (int t = 0; t < images; t++) {
            const float *shift = translations + 3 * t;
            float x = b[0] - a[0] + shift[0], y = b[1] - a[1] + shift[1], z = b[2] - a[2] + shift[2];
            float square = x * x + y * y + z * z, angular[25];
            if (square > reach[pair] * reach[pair] || square < 1e-4f) continue;
            float r = sqrtf(square), place = (logf(r) - log_start) / log_step;
            int node = place < 1 ? 1 : place > nodes - 3 ? nodes - 3 : (int)place;
            float u = place - node; /* cubic interpolation in log r */
            float w0 = -u * (u - 1) * (u - 2) / 6, w1 = (u + 1) * (u - 1) * (u - 2) / 2;
            float w2 = -(u + 1) * u * (u - 2) / 2, w3 = (u + 1) * u * (u - 1) / 6;
            const lanes *row = tables + ((long)pair * nodes + node - 1) * CHANNELS;
            harmonics(x / r, y / r, z / r, angular);
            lanes *term = terms;
#pragma GCC unroll 5
            for (int l = 0; l < 5; l++)
                for (int c = 0; c < COUPLED[l]; c++, row++) {
                    lanes s = w0 * row[0] + w1 * row[CHANNELS] + w2 * row[2 * CHANNELS]
                              + w3 * row[3 * CHANNELS];
                    for (int m = 0; m <= 2 * l; m++) *term++ = s * angular[l * l + m];
                }
            for (int k = 0; k < 2 * count; k++) {
                float phase = phases[2 * ((long)t * points + k0) + k];
                if (fabsf(phase) > 1e-6f)
                    for (int c = 0; c < TERMS; c++) sums[k][c] += phase * terms[c];
            }
        }
        for (int k = 0; k < count; k++) {
            memset(block, 0, sizeof block);
            for (int e = 0; e < entries; e++)
                for (int part = 0; part < 2; part++)
                    block[part][places[2 * e]] += weights[e] * sums[2 * k + part][places[2 * e + 1]];
            for (int kind = 0; kind < kinds; kind++) {
                float *matrix = out + (kind * points + k0 + k) * plane;
                for (int p = first[i]; p < first[i + 1]; p++)
                    for (int q = first[j]; q < first[j + 1]; q++) {
                        int e = 9 * (p - first[i]) + q - first[j], mirrored = kind ? kind + 3 : 0;
                        float *upper = matrix + 2 * (p * size + q), *lower = matrix + 2 * (q * size + p);
                        upper[0] = block[0][e][kind], upper[1] = block[1][e][kind];
                        if (i < j) lower[0] = block[0][e][mirrored], lower[1] = -block[1][e][mirrored];
                    }
            }
        }
    }
}
