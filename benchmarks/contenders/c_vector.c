/* The rule with trials side by side in vector registers, written out for 2 states and 2 actions. */
#define WIDTH 32
#include "c_common.h"

/* The entry of a table [2][2][2] in the current state, by selects. */
#define AT(t, a, b) (s ? (a ? (b ? t[7] : t[6]) : (b ? t[5] : t[4])) \
                       : (a ? (b ? t[3] : t[2]) : (b ? t[1] : t[0])))

/* Agent i draws its action. mu is its chance of action 0. */
#define ACT(i)                                                                  \
  double q##i##0 = s ? Q[i][1][0][l] : Q[i][0][0][l];                           \
  double q##i##1 = s ? Q[i][1][1][l] : Q[i][0][1][l];                           \
  double mu##i = 1 / (1 + exp(fmin(600, fmax(-600, (q##i##1 - q##i##0) / TAU)))); \
  int act##i = UNIFORM >= mu##i;

/* The target of an own action, if it and the opponent's make the pair (a, b). */
#define TARGET(sign, a, b) \
  (sign * AT(r, a, b) + DISCOUNT * (seen ? v1 + AT(p, a, b) * (v0 - v1) : sampled))

#define LEARN(i, sign, a0, b0, a1, b1) {                                                     \
  int seen = UNIFORM < theta##i;                                                             \
  double v0 = V[i][0][l], v1 = V[i][1][l], sampled = next ? v1 : v0;                         \
  double size = fmin(1, alpha / fmax(1e-300, act##i ? 1 - mu##i : mu##i));                   \
  double n0 = q##i##0 + (seen ? alpha : act##i ? 0 : size) * (TARGET(sign, a0, b0) - q##i##0); \
  double n1 = q##i##1 + (seen ? alpha : act##i ? size : 0) * (TARGET(sign, a1, b1) - q##i##1); \
  double payoff = q##i##1 + mu##i * (q##i##0 - q##i##1);                                     \
  V[i][0][l] = s ? v0 : v0 + beta * (payoff - v0);                                           \
  V[i][1][l] = s ? v1 + beta * (payoff - v1) : v1;                                           \
  Q[i][0][0][l] = s ? Q[i][0][0][l] : n0; Q[i][0][1][l] = s ? Q[i][0][1][l] : n1;            \
  Q[i][1][0][l] = s ? n0 : Q[i][1][0][l]; Q[i][1][1][l] = s ? n1 : Q[i][1][1][l]; }

static double play(uint32_t first, long stages) {
  uint32_t stream[4][WIDTH];
  double Q[2][2][2][WIDTH] = {0}, V[2][2][WIDTH] = {0}, r[8], p[8], sum = 0;
  double theta0 = theta[0], theta1 = theta[1];
  int visits[2][WIDTH] = {0}, state[WIDTH] = {0};
  for (int j = 0; j < 8; j++) r[j] = ((double *)R)[j], p[j] = ((double *)P)[2 * j];
  for (uint32_t l = 0, id = first; l < WIDTH; l++, id++)
    stream[0][l] = id * 2654435761u + 1, stream[1][l] = id * 40503u + 77,
    stream[2][l] = 0x9e3779b9, stream[3][l] = id ^ 0x85ebca6b;
  for (long k = 0; k < stages; k++) {
#pragma omp simd simdlen(8)
    for (int l = 0; l < WIDTH; l++) {
      uint32_t ra = stream[0][l], rb = stream[1][l], rc = stream[2][l], rd = stream[3][l];
      int s = state[l];
      visits[0][l] += 1 - s, visits[1][l] += s;
      double count = s ? visits[1][l] : visits[0][l];
      double alpha = exp(-ALPHA_EXPONENT * log(count)), beta = 1 / count;
      ACT(0) ACT(1)
      int next = UNIFORM >= AT(p, act0, act1);
      LEARN(0, 1, 0, act1, 1, act1) LEARN(1, -1, act0, 0, act0, 1)
      state[l] = next, stream[0][l] = ra, stream[1][l] = rb, stream[2][l] = rc, stream[3][l] = rd;
    }
  }
  for (int l = 0; l < WIDTH; l++) sum += (V[0][0][l] + V[0][1][l]) / 2;
  return sum;
}
