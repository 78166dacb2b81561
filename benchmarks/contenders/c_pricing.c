/* Two Q-learners with up to 16 prices, vectorised by hand for AVX2, along each row of q.

   WIDTH trials take turns, so that one computes while another waits for its row. Every update finds
   the row's best anew, which is quicker than a branch that cannot be predicted.
   A, STEP, RATE, PATIENCE and DISCOUNT come from -D. */
#include <immintrin.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum { WIDTH = 4, S = A * A, PADDED = 16, VECTORS = PADDED / 4 };

typedef struct { _Alignas(64) double q[S][PADDED]; double top[S]; int best[S]; } Firm;

static _Alignas(64) double is_played[A][PADDED]; /* negative at the action, as a blend wants it */

static inline double uniform(uint64_t *counter) { /* SplitMix64 */
  uint64_t z = *counter += 0x9E3779B97F4A7C15;
  z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
  z = (z ^ z >> 27) * 0x94D049BB133111EB;
  return (int64_t)((z ^ z >> 31) >> 11) * 0x1p-53;
}

/* Sets one entry, and returns whether the state's best action has changed. */
static inline int set(Firm *firm, long s, long a, double value) {
  __m256d row[VECTORS];
  for (int k = 0; k < VECTORS; k++) { /* blended in, since a wide load waits for a narrow store */
    __m256d old = _mm256_load_pd(firm->q[s] + 4 * k), mask = _mm256_load_pd(is_played[a] + 4 * k);
    _mm256_store_pd(firm->q[s] + 4 * k, row[k] = _mm256_blendv_pd(old, _mm256_set1_pd(value), mask));
  }
  __m256d top = _mm256_max_pd(_mm256_max_pd(row[0], row[1]), _mm256_max_pd(row[2], row[3]));
  top = _mm256_max_pd(top, _mm256_permute2f128_pd(top, top, 1));
  top = _mm256_max_pd(top, _mm256_permute_pd(top, 5));
  int is_best = 0, before = firm->best[s];
  for (int k = 0; k < VECTORS; k++)
    is_best |= _mm256_movemask_pd(_mm256_cmp_pd(row[k], top, _CMP_EQ_OQ)) << 4 * k;
  firm->top[s] = top[0], firm->best[s] = __builtin_ctz(is_best);
  return firm->best[s] != before;
}

/* Plays WIDTH trials, and returns the sum over them of firm 1's mean v. */
static double play(uint64_t first_trial, long stages, const double (*r)[2], const double *first) {
  Firm(*firms)[2] = aligned_alloc(64, WIDTH * sizeof *firms);
  uint64_t counter[WIDTH];
  long state[WIDTH], quiet[WIDTH] = {0};
  for (int w = 0; w < WIDTH; w++) {
    counter[w] = (first_trial + w) << 40, state[w] = (first_trial + w) % S;
    for (int i = 0; i < 2; i++)
      for (int s = 0; s < S; s++) {
        for (int a = 0; a < PADDED; a++) firms[w][i].q[s][a] = a < A ? first[a] : -1e300;
        firms[w][i].best[s] = 0, set(&firms[w][i], s, 0, first[0]);
      }
  }
  double epsilon = 1, stretch = A, sum = 0;
  for (long k = 0; k < stages; k++, epsilon *= exp(-RATE), stretch *= exp(RATE))
    for (int w = 0; w < WIDTH; w++) {
      if (quiet[w] == PATIENCE) continue;
      long s = state[w], a[2], has_changed = 0;
      for (int i = 0; i < 2; i++) {
        double u = uniform(counter + w);
        long best = firms[w][i].best[s];
        a[i] = best + (((long)(u * stretch) - best) & -(long)(u < epsilon));
      }
      long next = state[w] = a[0] * A + a[1];
      for (int i = 0; i < 2; i++) {
        double old = firms[w][i].q[s][a[i]], target = r[next][i] + DISCOUNT * firms[w][i].top[next];
        has_changed |= set(&firms[w][i], s, a[i], old + STEP * (target - old));
      }
      quiet[w] = (quiet[w] + 1) & (has_changed - 1);
    }
  for (int w = 0; w < WIDTH; w++)
    for (int s = 0; s < S; s++) sum += firms[w][0].top[s] / S;
  free(firms);
  return sum;
}

double mean_value(int trials, long stages, const double (*r)[2], const double *first) {
  for (int a = 0; a < A; a++) is_played[a][a] = -1;
  int blocks = (trials + WIDTH - 1) / WIDTH;
  double total = 0;
#pragma omp parallel for reduction(+ : total)
  for (int block = 0; block < blocks; block++) total += play(block * WIDTH, stages, r, first);
  return total / (blocks * WIDTH);
}
