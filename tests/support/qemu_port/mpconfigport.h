// MicroPython's core as a static Linux program for a microcontroller's instruction set.
// It has no compiler, so all that it runs came from mpy-cross. Words, small integers and call
// frames are as on the boards, which decides what allocates.

#include <alloca.h>
#include <stdint.h>

#define MICROPY_CONFIG_ROM_LEVEL (MICROPY_CONFIG_ROM_LEVEL_EXTRA_FEATURES)
#define MICROPY_ENABLE_COMPILER (0)
#define MICROPY_ENABLE_GC (1)
#define MICROPY_HAS_FILE_READER (1)
#define MICROPY_LONGINT_IMPL (MICROPY_LONGINT_IMPL_MPZ)
#define MICROPY_PERSISTENT_CODE_LOAD (1)
#define MICROPY_PERSISTENT_CODE_LOAD_NATIVE (1)
#define MICROPY_PY_SYS_PLATFORM "qemu"

// Debian's Xtensa compiler has no floating-point routines, and no round may use a float.
#define MICROPY_FLOAT_IMPL (MICROPY_FLOAT_IMPL_NONE)

// For micropython.mem_total().
#define MICROPY_MEM_STATS (1)
#define MICROPY_MALLOC_USES_ALLOCATED_SIZE (1)

#define MICROPY_ENABLE_FINALISER (0)
#define MICROPY_ENABLE_SCHEDULER (0)
#define MICROPY_HELPER_REPL (0)
#define MICROPY_KBD_EXCEPTION (0)
#define MICROPY_PY_BUILTINS_HELP (0)
#define MICROPY_PY_BUILTINS_INPUT (0)
#define MICROPY_PY_SYS_PS1_PS2 (0)
#define MICROPY_PY_UCTYPES (0)

void *commit_machine_code(const void *code, unsigned size);
#define MP_PLAT_COMMIT_EXEC(code, size, relocations) commit_machine_code(code, size)

#if defined(__thumb__)
#define MICROPY_EMIT_INLINE_THUMB (1)
#define MICROPY_MAKE_POINTER_CALLABLE(code) ((void *)((uintptr_t)(code) | 1))
#elif defined(__xtensa__)
#define MICROPY_NLR_SETJMP (1)
extern const void *windowed_target;
void call_windowed(void);
#define MICROPY_MAKE_POINTER_CALLABLE(code) (windowed_target = (code), (void *)call_windowed)
#endif

typedef long mp_off_t;
#define MP_SSIZE_MAX (INT32_MAX)
#define MP_STATE_PORT MP_STATE_VM
