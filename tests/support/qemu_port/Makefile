# Run by support/qemu_build.py, in a copy of this folder beside MicroPython's py/ and shared/.
# It sets CPU, CPU_FLAGS, CROSS_COMPILE and LIBC_HEADERS.
include ../py/mkenv.mk
include $(TOP)/py/py.mk

CFLAGS += $(CPU_FLAGS) -std=gnu99 -O1 -DNDEBUG -ffunction-sections -fdata-sections
CFLAGS += -I. -Iinclude -I$(TOP) -I$(BUILD) -isystem $(LIBC_HEADERS)
CSUPEROPT :=

UNUSED := asm% compile emitbc emitcommon emitinline% emitn% formatfloat lexer modcmath modmath \
    modthread objcomplex objfloat parse profile repl scope showbc
CORE := $(filter-out $(UNUSED:%=py/%.o),$(PY_CORE_O_BASENAME))
PORT := main.c modules.c shared/runtime/sys_stdio_mphal.c
SRC_QSTR := $(filter-out py/nlr%,$(CORE:.o=.c)) $(PORT)
OBJ := $(addprefix $(BUILD)/,$(CORE) $(PORT:.c=.o) shared/libc/string0.o $(CPU).o)

ifeq ($(CPU),xtensa)
$(BUILD)/py/persistentcode.o: CFLAGS += -Dmp_fun_table=windowed_fun_table
endif

micropython: $(OBJ) program.ld
	$(CC) $(CPU_FLAGS) -nostdlib -T program.ld -Wl,--gc-sections -o $@ $(OBJ) -lgcc

include $(TOP)/py/mkrules.mk
