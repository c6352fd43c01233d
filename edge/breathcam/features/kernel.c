/* The work on every pixel and every series, and the monitor's costliest measurements.
 *
 * Each function is defined by the numpy function of the same name, and kernel.py checks its
 * arguments. Strides count elements. The loops are plain, so that the compiler vectorises them;
 * a test checks that it did for each that is marked "vector". */

#include <complex.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__)
#define EXPORT __attribute__((target_clones("avx2", "default"))) /* chosen when it is loaded */
#define INSTRUCTIONS (__builtin_cpu_supports("avx2") ? "avx2" : "sse2")
#elif defined(__aarch64__)
#define EXPORT
#define INSTRUCTIONS "neon"
#else
#define EXPORT
#define INSTRUCTIONS "c"
#endif

#define MAX_SIDE 8192
#define TILES 4
#define MODES 4
#define ROUNDS 2

typedef ptrdiff_t size;

int version(void) { return 3; }

const char *instructions(void) { return INSTRUCTIONS; }

EXPORT void add_frame(float *restrict total, size rows, size columns, const uint8_t *restrict image,
                      size stride, size factor) {
  uint16_t pairs[MAX_SIDE / 2];
  size each = factor / 2, count = columns * each;
  for (size y = 0; y < rows; y++, total += columns) {
    if (factor == 1) {
      for (size x = 0; x < columns; x++) total[x] += image[y * stride + x]; /* vector */
      continue;
    }
    memset(pairs, 0, count * sizeof *pairs);
    for (size line = y * factor; line < (y + 1) * factor; line += 2) {
      const uint8_t *upper = image + line * stride, *lower = upper + stride;
      for (size x = 0; x < count; x++) { /* vector */
        uint16_t a, b; /* two pixels at once, so that nothing has to be shuffled */
        memcpy(&a, upper + 2 * x, 2);
        memcpy(&b, lower + 2 * x, 2);
        pairs[x] += (a & 255) + (a >> 8) + (b & 255) + (b >> 8);
      }
    }
    if (each == 1)
      for (size x = 0; x < columns; x++) total[x] += pairs[x]; /* vector */
    else if (each == 2)
      for (size x = 0; x < columns; x++) total[x] += pairs[2 * x] + pairs[2 * x + 1]; /* vector */
    else
      for (size x = 0; x < count; x++) total[x / each] += pairs[x];
  }
}

/* A 3x3 blur that reflects at the rim. `side` is the weight of each neighbour. */
EXPORT void blur(float *restrict out, const float *restrict picture, size rows, size columns,
                 size stride, float side, float scale) {
  float line[MAX_SIDE + 2], middle = 1 - 2 * side;
  for (size y = 0; y < rows; y++, out += columns) {
    const float *own = picture + y * stride;
    const float *above = y ? own - stride : own + stride;
    const float *below = y + 1 < rows ? own + stride : own - stride;
    for (size x = 0; x < columns; x++) /* vector */
      line[x + 1] = scale * (middle * own[x] + side * (above[x] + below[x]));
    line[0] = line[2];
    line[columns + 1] = line[columns - 1];
    for (size x = 0; x < columns; x++) /* vector */
      out[x] = middle * line[x + 1] + side * (line[x] + line[x + 2]);
  }
}

static inline size reflect(size at, size count) {
  return at < 0 ? -at : at < count ? at : 2 * count - 2 - at;
}

/* 1 more than the mean over a square around each pixel. It reflects at the rim. */
EXPORT void shading(float *restrict out, const float *restrict picture, size rows, size columns,
                    size reach) {
  float room[3 * MAX_SIDE], spare[2][3 * MAX_SIDE], *line = room + reach;
  float scale = 1.0f / (2 * reach + 1) / (2 * reach + 1);
  memset(line, 0, columns * sizeof *line);
  for (size y = -reach - 1; y < reach; y++) {
    const float *own = picture + reflect(y, rows) * columns;
    for (size x = 0; x < columns; x++) line[x] += own[x]; /* vector */
  }
  for (size y = 0; y < rows; y++, out += columns) {
    const float *coming = picture + reflect(y + reach, rows) * columns;
    const float *going = picture + reflect(y - reach - 1, rows) * columns;
    for (size x = 0; x < columns; x++) line[x] += coming[x] - going[x]; /* vector */
    for (size x = 1; x <= reach; x++) {
      line[-x] = line[x];
      line[columns - 1 + x] = line[columns - 1 - x];
    }
    /* The width is odd: one pixel, and then a run of 2, 4, 8... for each of its binary digits. */
    const float *runs = line - reach;
    size done = 1, left = columns + 2 * reach;
    for (size x = 0; x < columns; x++) out[x] = 1 + scale * runs[x]; /* vector */
    for (size half = 1, side = 0; half <= reach; half *= 2, side ^= 1) {
      float *restrict longer = spare[side];
      left -= half;
      for (size x = 0; x < left; x++) longer[x] = runs[x] + runs[x + half]; /* vector */
      runs = longer;
      if (!(reach & half)) continue;
      for (size x = 0; x < columns; x++) out[x] += scale * runs[x + done]; /* vector */
      done += 2 * half;
    }
  }
}

static inline void sum_cells(float *out, const float *line, size columns, size cell, float scale) {
  for (size column = 0; column < columns; column++) {
    float sum = 0;
    for (size x = 0; x < cell; x++) sum += line[column * cell + x];
    out[column] = sum * scale;
  }
}

EXPORT void cell_means(float *restrict out, const float *restrict picture, size rows, size columns,
                       size cell) {
  float line[MAX_SIDE];
  size width = columns * cell;
  for (size row = 0; row < rows; row++) {
    memset(line, 0, width * sizeof *line);
    for (size y = 0; y < cell; y++, picture += width)
      for (size x = 0; x < width; x++) line[x] += picture[x]; /* vector */
    sum_cells(out + row * columns, line, columns, cell, 1.0f / (cell * cell));
  }
}

/* `sums` is room for 8 lines of the picture. */
EXPORT void moments(float *restrict out, const float *restrict before, const float *restrict after,
                    size rows, size columns, size cell, float gain, float *restrict sums) {
  float across[MAX_SIDE];
  size width = columns * cell, height = rows * cell;
  for (size row = 0; row < rows; row++) {
    memset(sums, 0, 8 * width * sizeof *sums);
    for (size y = row * cell; y < (row + 1) * cell; y++) {
      const float *b = before + y * width, *a = after + y * width;
      size down = y && y + 1 < height ? width : 0; /* the gradients are 0 at the rim */
      for (size x = 1; x < width - 1; x++) /* vector */
        across[x] = 0.25f * (gain * (b[x + 1] - b[x - 1]) + (a[x + 1] - a[x - 1]));
      across[0] = across[width - 1] = 0;
#pragma omp simd
      for (size x = 0; x < width; x++) { /* vector */
        float gx = across[x], gt = a[x] - gain * b[x];
        float gy = 0.25f * (gain * (b[x + down] - b[x - down]) + (a[x + down] - a[x - down]));
        sums[x] += gx;
        sums[width + x] += gy;
        sums[2 * width + x] += gt;
        sums[3 * width + x] += gx * gx;
        sums[4 * width + x] += gx * gy;
        sums[5 * width + x] += gy * gy;
        sums[6 * width + x] += gx * gt;
        sums[7 * width + x] += gy * gt;
      }
    }
    for (size k = 0; k < 8; k++)
      sum_cells(out + (k * rows + row) * columns, sums + k * width, columns, cell,
                1.0f / (cell * cell));
  }
}

/* Six rows out: the motion across and down, and the responses to a shift across and down. */
EXPORT void solve(float *restrict out, const float *restrict spread, size n) {
#pragma omp simd
  for (size i = 0; i < n; i++) { /* vector */
    float xy = spread[n + i], xt = spread[3 * n + i], yt = spread[4 * n + i];
    float ridge = 0.3f + 0.02f * (spread[i] + spread[2 * n + i]);
    float xx = spread[i] + ridge, yy = spread[2 * n + i] + ridge, inverse = 1 / (xx * yy - xy * xy);
    out[i] = (xy * yt - yy * xt) * inverse;
    out[n + i] = (xy * xt - xx * yt) * inverse;
    out[2 * n + i] = 1 - ridge * inverse * yy;
    out[3 * n + i] = out[4 * n + i] = ridge * inverse * xy;
    out[5 * n + i] = 1 - ridge * inverse * xx;
  }
}

/* Gauss and Jordan. The matrix is positive definite, so it needs no pivots. */
static inline void eliminate(float system[MODES][MODES + 1]) {
  for (size pivot = 0; pivot < MODES; pivot++)
    for (size row = 0; row < MODES; row++) {
      float times = row == pivot ? 0 : system[row][pivot] / system[pivot][pivot];
      for (size k = 0; k <= MODES; k++) system[row][k] -= times * system[pivot][k];
    }
}

/* `rows` is MODES rows of responses and then the new misfit, each of 2n: across, and then down. */
EXPORT void fit_mount(float *restrict found, float *restrict rows, const float *restrict motion,
                      const float *restrict shifts, const float *restrict outward,
                      const float *restrict misfit, size n, float memory, float floor,
                      float ceiling) {
  size all = 2 * n;
  float *left = rows + MODES * all;
  memcpy(rows, shifts, 2 * all * sizeof *rows);
  for (size way = 0; way < all; way += n)
#pragma omp simd
    for (size i = 0; i < n; i++) { /* vector */
      float across = shifts[way + i], down = shifts[all + way + i];
      rows[2 * all + way + i] = down * outward[i] - across * outward[n + i];
      rows[3 * all + way + i] = across * outward[i] + down * outward[n + i];
      left[way + i] = motion[way + i] * motion[way + i];
    }
  for (size round = 0; round < ROUNDS; round++) {
    float system[MODES][MODES + 1], *weights = left;
    for (size i = 0; i < all; i++) /* vector */
      weights[i] = 3 / (3 * (memory * misfit[i] + floor) + left[i]);
    for (size row = 0; row < MODES; row++)
      for (size column = row; column <= MODES; column++) {
        const float *own = rows + row * all, *other = column < MODES ? rows + column * all : motion;
        float sum = row == column;
#pragma omp simd reduction(+ : sum)
        for (size i = 0; i < all; i++) sum += weights[i] * own[i] * other[i]; /* vector */
        system[row][column] = sum;
        if (column < MODES) system[column][row] = sum;
      }
    eliminate(system);
    for (size row = 0; row < MODES; row++) found[row] = system[row][MODES] / system[row][row];
#pragma omp simd
    for (size i = 0; i < all; i++) { /* vector */
      float rest = motion[i] - found[0] * rows[i] - found[1] * rows[all + i] -
                   found[2] * rows[2 * all + i] - found[3] * rows[3 * all + i];
      left[i] = rest * rest;
    }
  }
  for (size i = 0; i < all; i++) /* vector */
    left[i] = memory * misfit[i] + (1 - memory) * (left[i] < ceiling ? left[i] : ceiling);
}

static inline float between(float value, float low, float high) {
  return value > low ? (value < high ? value : high) : low; /* `low` for a NaN */
}

EXPORT void sample(float *restrict out, const float *restrict picture, size rows, size columns,
                   const float *restrict points, size n) {
  for (size i = 0; i < n; i++) {
    float x = between(points[2 * i], 0, columns - 1), y = between(points[2 * i + 1], 0, rows - 1);
    size left = x, top = y, right = left + 1 < columns, down = top + 1 < rows ? columns : 0;
    const float *at = picture + top * columns + left;
    float upper = at[0] + (x - left) * (at[right] - at[0]);
    float lower = at[down] + (x - left) * (at[down + right] - at[down]);
    out[i] = upper + (y - top) * (lower - upper);
  }
}

/* Two rows out: each series' product with `speed`, and its energy, over the steps of `used`.
 * If `clip` is not 0, a series is first cut off at so many times the sum of its sizes. */
EXPORT void correlate(float *restrict out, const float *restrict series, size n, size steps,
                      size stride, const float *restrict speed, const float *restrict used,
                      float clip) {
  for (size i = 0; i < n; i++, series += stride) {
    float product = 0, energy = 0, limit = clip ? 0 : INFINITY;
    if (i + 4 < n) /* the rows lie far apart, and the processor does not foresee the jump */
      for (size t = 0; t < steps; t += 16) __builtin_prefetch(series + 4 * stride + t);
    if (clip) {
#pragma omp simd reduction(+ : limit)
      for (size t = 0; t < steps; t++) limit += clip * fabsf(series[t]) * used[t]; /* vector */
    }
#pragma omp simd reduction(+ : product, energy)
    for (size t = 0; t < steps; t++) { /* vector */
      float value = series[t] * used[t];
      value = value < limit ? value : limit;
      value = value > -limit ? value : -limit;
      product += value * speed[t];
      energy += value * value;
    }
    out[i] = product;
    out[n + i] = energy;
  }
}

/* The mean size of each four steps. */
EXPORT void levels(float *restrict out, const float *restrict series, size n, size seconds,
                   size stride) {
  for (size i = 0; i < n; i++, series += stride, out += seconds)
    for (size s = 0; s < seconds; s++) { /* vector */
      const float *step = series + 4 * s;
      out[s] = 0.25f * (fabsf(step[0]) + fabsf(step[1]) + fabsf(step[2]) + fabsf(step[3]));
    }
}

/* Three planes of tiles out: the pixels that changed, the steps between neighbours, the light. */
EXPORT void tile_sums(float *restrict out, const uint8_t *restrict before,
                      const uint8_t *restrict now, size rows, size columns) {
  size width = columns / TILES;
  memset(out, 0, 3 * TILES * TILES * sizeof *out);
  for (size y = 0; y < rows; y++)
    for (size tile = 0; tile < TILES; tile++) {
      const uint8_t *b = before + y * columns + tile * width, *a = now + y * columns + tile * width;
      int changed = 0, steps = 0, light = 0;
      for (size x = 0; x < width; x++) { /* vector */
        changed += a[x] != b[x];
        light += a[x];
      }
      for (size x = 1; x < width; x++) steps += __builtin_abs(a[x] - a[x - 1]); /* vector */
      float *own = out + y * TILES / rows * TILES + tile;
      own[0] += changed;
      own[TILES * TILES] += steps;
      own[2 * TILES * TILES] += light;
    }
}

/* Each word of 8 bytes counts by an odd number of its own. */
EXPORT uint64_t checksum(const uint8_t *image, size rows, size columns, size stride) {
  uint64_t total = 0;
  for (size y = 0; y < rows; y++) {
    if (y + 2 < rows)
      for (size x = 0; x < columns; x += 64) __builtin_prefetch(image + (y + 2) * stride + x);
    for (size x = 0; x < columns / 8; x++) {
      uint64_t word;
      memcpy(&word, image + y * stride + 8 * x, 8);
      total += word * (2 * (y * (columns / 8) + x) + 1);
    }
  }
  return total;
}

/* As numpy's, by Hoare's selection. It reorders the values. */
static float quantile(float *values, size n, double share) {
  double at = share * (n - 1);
  size k = at, low = 0, high = n - 1;
  while (low < high) {
    float pivot = values[k];
    size i = low, j = high;
    while (i <= j) {
      while (values[i] < pivot) i++;
      while (values[j] > pivot) j--;
      if (i > j) break;
      float swapped = values[i];
      values[i++] = values[j];
      values[j--] = swapped;
    }
    if (j < k) low = i;
    if (k < i) high = j;
  }
  float next = k + 1 < n ? values[k + 1] : values[k];
  for (size i = k + 2; i < n; i++) next = values[i] < next ? values[i] : next;
  return values[k] + (next - values[k]) * (at - k);
}

/* `room` holds 3n. A strength of -1 is unseen, and gives NaN. */
EXPORT void edge_distance(float *restrict out, const int8_t *restrict before,
                          const int8_t *restrict after, size n, size relit, float levels,
                          float *restrict room) {
  size seen = 0, strong = 0;
  for (size i = 0; i < n; i++) {
    if (before[i] == -1 || after[i] == -1) continue;
    room[seen] = before[i];
    room[n + seen++] = after[i];
    if (before[i] > levels && after[i] > levels) room[2 * n + strong++] = (float)after[i] / before[i];
  }
  float gain = relit && strong ? sqrtf(quantile(room + 2 * n, strong, 0.5)) : 1, back = 1 / gain;
  float noise = seen ? fabsf(gain * quantile(room, seen, 0.1) - back * quantile(room + n, seen, 0.1)) : 0;
  for (size i = 0; i < n; i++) {
    float squares = 0;
    for (size at = i; at < 3 * n; at += n) {
      float change = back * after[at] - gain * before[at];
      squares += change * change;
    }
    out[i] = sqrtf(squares) / (gain * before[i] + back * after[i] + levels + 3 * noise);
    if (before[i] == -1 || after[i] == -1) out[i] = NAN;
  }
}

EXPORT double explained(const float *signal, const float *waveform, size n) {
  double with_wave = 0, with_speed = 0, waves = 1e-9, speeds = 1e-9, energy = 1e-12;
  for (size t = 0; t < n; t++) {
    double value = signal[t], wave = waveform[t], speed = t ? wave - waveform[t - 1] : 0;
    with_wave += value * wave;
    with_speed += value * speed;
    waves += wave * wave;
    speeds += speed * speed;
    energy += value * value;
  }
  return (with_wave * with_wave / waves + with_speed * with_speed / speeds) / energy;
}

/* Out: the size of the strongest sine, its cycles in a step, and the series' variance. */
EXPORT void strongest_sine(float *out, const float *series, size n, const float *cycles, size count) {
  double mean = 0, variance = 0;
  for (size t = 0; t < n; t++) mean += series[t] / (double)n;
  for (size t = 0; t < n; t++) variance += (series[t] - mean) * (series[t] - mean) / n;
  out[0] = -1;
  out[1] = 0;
  out[2] = variance;
  for (size k = 0; k < count; k++) { /* Goertzel's recurrence */
    double twice_cos = 2 * cos(2 * M_PI * cycles[k]), last = 0, earlier = 0;
    for (size t = 0; t < n; t++) {
      double next = series[t] - mean + twice_cos * last - earlier;
      earlier = last;
      last = next;
    }
    float found = sqrt(fabs(last * last + earlier * earlier - twice_cos * last * earlier)) * 2 / n;
    if (found > out[0]) out[0] = found, out[1] = cycles[k];
  }
}

/* Out: how far the log of the envelope's size, and its phase, stray from a line. `room` holds
 * 2n + taps. */
EXPORT void envelope_spread(float *out, const float *signal, size n, double period, size taps,
                            double *restrict room) {
  double *real = room, *imaginary = room + n, *window = room + 2 * n;
  double complex turning = 1, step = cexp(-2 * I * M_PI / period), before = 0;
  for (size t = 0; t < n; t++, turning *= step) {
    real[t] = signal[t] * creal(turning);
    imaginary[t] = signal[t] * cimag(turning);
  }
  for (size k = 0; k < taps; k++) window[k] = 0.5 - 0.5 * cos(2 * M_PI * k / (taps - 1));
  size count = n - taps;
  double phase = 0, sums[2] = {0}, squares[2] = {0}, slopes[2] = {0}, ramps = 0;
  for (size t = 0; t <= count; t++) {
    double x = 0, y = 0;
#pragma omp simd reduction(+ : x, y)
    for (size k = 0; k < taps; k++) x += window[k] * real[t + k], y += window[k] * imaginary[t + k];
    double complex now = CMPLX(x, y);
    if (t) {
      phase += carg(now * conj(before));
      double values[2] = {log(sqrt(x * x + y * y) + 1e-9), phase}, ramp = t - (count + 1) / 2.0;
      ramps += ramp * ramp;
      for (size k = 0; k < 2; k++) {
        sums[k] += values[k];
        squares[k] += values[k] * values[k];
        slopes[k] += values[k] * ramp;
      }
    }
    before = now;
  }
  for (size k = 0; k < 2; k++)
    out[k] = sqrt(fabs(squares[k] - sums[k] * sums[k] / count - slopes[k] * slopes[k] / ramps) / count);
}
