/* What both C loops share. S, A, THETA0, THETA1, TAU, ALPHA_EXPONENT and DISCOUNT come from -D. */
#include <math.h>
#include <stdint.h>
#include <string.h>

static double R[S][A][A], P[S][A][A][S], CUMULATIVE[S][A][A][S];
/* As constants, these make GCC split the vector loop into branches, and give up on it. */
static volatile double theta[2] = {THETA0, THETA1};

static inline uint32_t rotl(uint32_t x, int k) { return x << k | x >> (32 - k); }

/* One step of xoshiro128++ on the words ra, rb, rc and rd, as a number in (0, 1). */
#define UNIFORM ({ uint32_t bits = rotl(ra + rd, 7) + ra, t = rb << 9;                 \
                   rc ^= ra; rd ^= rb; rb ^= rc; ra ^= rd; rc ^= t; rd = rotl(rd, 11); \
                   ((double)(int32_t)bits + 0x1p31 + 0.5) * 0x1p-32; })

/* Plays WIDTH trials, and returns the sum over them of agent 1's mean v. */
static double play(uint32_t first, long stages);

double mean_value(int trials, long stages, const double *r, const double *p, const double *sums) {
  memcpy(R, r, sizeof R), memcpy(P, p, sizeof P), memcpy(CUMULATIVE, sums, sizeof CUMULATIVE);
  int blocks = (trials + WIDTH - 1) / WIDTH;
  double total = 0;
#pragma omp parallel for reduction(+ : total)
  for (int block = 0; block < blocks; block++) total += play(block * WIDTH, stages);
  return total / (blocks * WIDTH);
}
