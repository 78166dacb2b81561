/* The rule as a plain C loop, a trial at a time, for any dense zero-sum game. */
#define WIDTH 1
#include "c_common.h"

static double play(uint32_t id, long stages) {
  uint32_t ra = id * 2654435761u + 1, rb = id * 40503u + 77, rc = 0x9e3779b9, rd = id ^ 0x85ebca6b;
  double Q[2][S][A] = {0}, V[2][S] = {0}, mean = 0;
  int visits[S] = {0}, s = 0;
  for (long k = 0; k < stages; k++) {
    double count = ++visits[s], alpha = pow(count, -ALPHA_EXPONENT), beta = 1 / count, mu[2][A];
    int act[2] = {0}, next = 0;
    for (int i = 0; i < 2; i++) {
      double peak = Q[i][s][0], total = 0, u = UNIFORM, below = 0;
      for (int a = 1; a < A; a++) peak = fmax(peak, Q[i][s][a]);
      for (int a = 0; a < A; a++) total += mu[i][a] = exp(fmax((Q[i][s][a] - peak) / TAU, -600));
      for (int a = 0; a < A; a++) mu[i][a] /= total;
      for (int a = 0; a < A - 1; a++) act[i] += u >= (below += mu[i][a]);
    }
    double u = UNIFORM;
    for (int x = 0; x < S - 1; x++) next += u >= CUMULATIVE[s][act[0]][act[1]][x];
    for (int i = 0; i < 2; i++) {
      double *q = Q[i][s], sign = i ? -1 : 1, payoff = 0;
      for (int a = 0; a < A; a++) payoff += mu[i][a] * q[a];
      if (UNIFORM < theta[i])
        for (int a = 0; a < A; a++) {
          int row = i ? act[0] : a, column = i ? a : act[1];
          double later = 0;
          for (int x = 0; x < S; x++) later += P[s][row][column][x] * V[i][x];
          q[a] += alpha * (sign * R[s][row][column] + DISCOUNT * later - q[a]);
        }
      else
        q[act[i]] += fmin(1, alpha / mu[i][act[i]]) *
                     (sign * R[s][act[0]][act[1]] + DISCOUNT * V[i][next] - q[act[i]]);
      V[i][s] += beta * (payoff - V[i][s]);
    }
    s = next;
  }
  for (int x = 0; x < S; x++) mean += V[0][x] / S;
  return mean;
}
