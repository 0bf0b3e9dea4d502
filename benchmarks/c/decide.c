/* Decides on samples.bin, and writes each decision and its time to decisions.bin. */
#include <stdio.h>

#include "hand.h"

#if defined(CORTEX_M4)
uint32_t ticks(void);
#define WRAP 0xFFFFFFu
#elif defined(__wasm__)
#define ticks() 0u
#define WRAP 0u
#else
#include <time.h>
#define ticks() ((uint32_t)clock())
#define WRAP UINT32_MAX
#endif

static emgjax_state state;

int main(void) {
  FILE *in = fopen("samples.bin", "rb");
  FILE *out = fopen("decisions.bin", "wb");
  float samples[EMGJAX_STRIDE * EMGJAX_CHANNELS];
  if (!in || !out) return 1;
  emgjax_start(&state);
  while (fread(samples, sizeof samples, 1, in) == 1) {
    emgjax_decision decision;
    struct {
      int32_t gesture, accepted, reason;
      float confidence, intensity;
      uint32_t ticks;
    } row;
    uint32_t began = ticks();
    emgjax_step(&state, samples, &decision);
    row.ticks = (ticks() - began) & WRAP;
    row.gesture = decision.gesture;
    row.accepted = decision.accepted;
    row.reason = decision.reason;
    row.confidence = decision.confidence;
    row.intensity = decision.intensity;
    fwrite(&row, sizeof row, 1, out);
  }
  return fclose(in) | fclose(out);
}
