/* The least that QEMU's board mps2-an386 needs: a stack, the floating-point unit, and a clock. */
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)

void _start(void);

uint32_t ticks(void) { return ~SYSTICK_VALUE; /* It counts down. */ }

static void reset(void) {
  COPROCESSOR_ACCESS |= 0xFu << 20;
  SYSTICK_RELOAD = 0xFFFFFF;
  SYSTICK_CONTROL = 5; /* On, by the processor's clock. */
  _start();
}

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t stack;
  void (*reset)(void);
} vectors = {0x20400000, reset};
