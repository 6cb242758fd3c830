// Imports main.mpy from the current folder. Files are read-only.

#include <string.h>

#include "py/builtin.h"
#include "py/cstack.h"
#include "py/gc.h"
#include "py/mperrno.h"
#include "py/mphal.h"
#include "py/reader.h"
#include "py/runtime.h"

#if defined(__xtensa__)
enum { OPENAT = 288, CLOSE = 9, READ = 12, WRITE = 13, EXIT_GROUP = 119 };
#elif defined(__riscv)
enum { OPENAT = 56, CLOSE = 57, READ = 63, WRITE = 64, EXIT_GROUP = 94 };
#else
enum { OPENAT = 322, CLOSE = 6, READ = 3, WRITE = 4, EXIT_GROUP = 248 };
#endif
enum { STDIN = 0, STDOUT = 1, CURRENT_FOLDER = -100, READ_ONLY = 0 };

// In each chip's assembly file. A failure is minus its errno.
long system_call(long first, long second, long third, long number);

static char heap[4 << 20] __attribute__((aligned(16)));
extern char machine_code_start[], machine_code_end[];  // executable: see program.ld

static MP_NORETURN void leave(int status) {
    for (;;) {
        system_call(status, 0, 0, EXIT_GROUP);
    }
}

void *commit_machine_code(const void *code, unsigned size) {
    static char *next = machine_code_start;
    if (size > (unsigned)(machine_code_end - next)) {
        m_malloc_fail(size);
    }
    void *place = memcpy(next, code, size);
    next += (size + 3) & ~3;
    return place;
}

void gc_collect(void) {
    __builtin_unwind_init();  // puts the callers' registers on the stack
    void *volatile deepest = NULL;
    gc_collect_start();
    gc_collect_root((void **)&deepest, (void **)MP_STATE_THREAD(stack_top) - (void **)&deepest);
    gc_collect_end();
}

int mp_hal_stdin_rx_chr(void) {
    static byte buffer[4096];
    static long at, size;
    if (at == size) {
        at = 0;
        size = system_call(STDIN, (long)buffer, sizeof buffer, READ);
        if (size <= 0) {
            leave(0);
        }
    }
    return buffer[at++];
}

mp_uint_t mp_hal_stdout_tx_strn(const char *text, size_t size) {
    for (size_t at = 0; at < size;) {
        long written = system_call(STDOUT, (long)(text + at), size - at, WRITE);
        if (written < 0) {
            leave(1);
        }
        at += written;
    }
    return size;
}

void mp_hal_stdout_tx_strn_cooked(const char *text, size_t size) {
    mp_hal_stdout_tx_strn(text, size);
}

uintptr_t mp_hal_stdio_poll(uintptr_t flags) {
    mp_raise_NotImplementedError(MP_ERROR_TEXT("poll"));
}

mp_import_stat_t mp_import_stat(const char *path) {
    long file = system_call(CURRENT_FOLDER, (long)path, READ_ONLY, OPENAT);
    if (file < 0) {
        return MP_IMPORT_STAT_NO_EXIST;
    }
    char first;
    long outcome = system_call(file, (long)&first, 1, READ);
    system_call(file, 0, 0, CLOSE);
    return outcome == -MP_EISDIR ? MP_IMPORT_STAT_DIR : MP_IMPORT_STAT_FILE;
}

static vstr_t read_file(const char *path) {
    long file = system_call(CURRENT_FOLDER, (long)path, READ_ONLY, OPENAT);
    if (file < 0) {
        mp_raise_OSError(-file);
    }
    vstr_t content;
    vstr_init(&content, 0);
    char block[4096];
    long size;
    while ((size = system_call(file, (long)block, sizeof block, READ)) > 0) {
        vstr_add_strn(&content, block, size);
    }
    system_call(file, 0, 0, CLOSE);
    if (size < 0) {
        mp_raise_OSError(-size);
    }
    return content;
}

void mp_reader_new_file(mp_reader_t *reader, qstr path) {
    vstr_t content = read_file(qstr_str(path));
    mp_reader_new_mem(reader, (byte *)content.buf, content.len, content.alloc);
}

mp_obj_t mp_builtin_open(size_t count, const mp_obj_t *arguments, mp_map_t *keywords) {
    if (count != 2 || strcmp(mp_obj_str_get_str(arguments[1]), "rb")) {
        mp_raise_NotImplementedError(MP_ERROR_TEXT("modes other than rb"));
    }
    vstr_t content = read_file(mp_obj_str_get_str(arguments[0]));
    mp_obj_t bytes = mp_obj_new_bytes_from_vstr(&content);
    return mp_call_function_1(MP_OBJ_FROM_PTR(&mp_type_bytesio), bytes);
}
MP_DEFINE_CONST_FUN_OBJ_KW(mp_builtin_open_obj, 1, mp_builtin_open);

void nlr_jump_fail(void *exception) {
    mp_obj_print_exception(&mp_plat_print, exception);
    leave(1);
}

MP_NORETURN void run_main(void) {
    mp_cstack_init_with_sp_here(1 << 20);
    gc_init(heap, heap + sizeof heap);
    mp_init();
    nlr_buf_t handler;
    if (nlr_push(&handler)) {
        nlr_jump_fail(handler.ret_val);
    }
    mp_import_name(MP_QSTR_main, mp_const_none, MP_OBJ_NEW_SMALL_INT(0));
    leave(0);
}
