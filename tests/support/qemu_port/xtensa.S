// Debian's Xtensa compiler is the ESP8266's, whose calls leave the register window alone (call0).
// The ESP32's machine code turns it by eight at each call. This file joins the two.
//
// A window that is spilled has its a0 to a3 put in the 16 bytes below its callee's stack pointer,
// and its a4 to a7 at 32 bytes below its caller's. C code moves the stack pointer freely, so it
// runs only while every other window is in memory.

// The assembler lacks these instructions.
#define ENTRY_48 .byte 0x36, 0x61, 0x00
#define RETW .byte 0x1d, 0xf0
#define CALLX8_A8 .byte 0xe0, 0x08, 0x00

// Of mp_fun_table: three constants, then the functions that mpy-cross's code calls.
#define FIRST_FUNCTION 3
#define SETJMP_SLOT 49

// QEMU's de233_fpu core has 32 registers. Each needless spill would cost an emulated exception.
#define WINDOWS 4

// Bytes into a jmp_buf. It begins with a windowed caller's a0 to a7, as on the ESP32, because
// that caller overwrites its a4 there.
#define RESUME_AT 32
#define STACK 36
#define KEPT 40

    .macro function name
    .literal_position
    .align 4
    .global \name
\name:
    .endm

    .macro kept_registers move, base, at
    \move a12, \base, \at
    \move a13, \base, \at + 4
    \move a14, \base, \at + 8
    \move a15, \base, \at + 12
    .endm

    .macro spill_windows
    movi a10, WINDOWS - 2
    movi a8, recurse
    CALLX8_A8
    .endm

    // Points a8 at the caller's spilled a0 to a3, and a9 at its a4 to a7.
    .macro find_spills caller_stack
    addi a8, a1, -16
    addi a9, \caller_stack, -12
    l32i a9, a9, 0
    addi a9, a9, -32
    .endm

    .bss
    .align 4
    .global windowed_target
windowed_target:
    .space 4

    .text
function _start
    call0 run_main

function system_call
    mov a6, a2
    mov a2, a5
    movi a5, 0
    syscall
    ret

// From C into the machine code at windowed_target, with four arguments.
function call_windowed
    addi a1, a1, -64
    s32i a0, a1, 0
    kept_registers s32i, a1, 4
    addi a8, a1, 64  // as a caller's stack pointer, it gives this window a place to spill
    addi a9, a1, -12
    s32i a8, a9, 0
    mov a10, a2
    mov a11, a3
    mov a12, a4
    mov a13, a5
    movi a8, windowed_target
    l32i a8, a8, 0
    CALLX8_A8
    mov a2, a10
    l32i a0, a1, 0
    kept_registers l32i, a1, 4
    addi a1, a1, 64
    ret

// Goes a2 calls deeper, which pushes older windows out.
function recurse
    ENTRY_48
    beqz a2, 1f
    addi a10, a2, -1
    movi a8, recurse
    CALLX8_A8
1:  RETW

// From machine code into the C function whose address is a9 bytes into mp_fun_table.
function call_c
    s32i a0, a1, 0
    s32i a9, a1, 4
    spill_windows
    l32i a9, a1, 4
    movi a8, mp_fun_table
    add a8, a8, a9
    l32i a8, a8, 0
    addi a1, a1, -16  // past the caller's a0 to a3
    callx0 a8
    addi a1, a1, 16
    l32i a0, a1, 0
    RETW

// The table that machine code gets in place of mp_fun_table.
    .section .rodata
    .align 4
    .global windowed_fun_table
windowed_fun_table:
    .word 6, 14, 30  // None, False and True, as immediate objects
    .set slot, FIRST_FUNCTION
    .rept SETJMP_SLOT - FIRST_FUNCTION
    .text
    .align 4
1:  ENTRY_48
    movi a9, 4 * slot
    j call_c
    .section .rodata
    .word 1b
    .set slot, slot + 1
    .endr
    .word windowed_setjmp

    .text
function setjmp
    s32i a0, a2, RESUME_AT
    s32i a1, a2, STACK
    kept_registers s32i, a2, KEPT
    movi a2, 0
    ret

function longjmp
    mov a4, a2
    mov a2, a3
    l32i a0, a4, RESUME_AT
    l32i a1, a4, STACK
    kept_registers l32i, a4, KEPT
    ret

function windowed_setjmp
    ENTRY_48
    spill_windows
    addi a3, a1, 48
    find_spills a3
    .irp at, 0, 4, 8, 12
    l32i a3, a8, \at
    s32i a3, a2, \at
    l32i a3, a9, \at
    s32i a3, a2, 16 + \at
    .endr
    movi a3, resume_windowed
    s32i a3, a2, RESUME_AT
    s32i a1, a2, STACK
    s32i a0, a2, KEPT
    movi a2, 0
    RETW

// longjmp comes here with the jmp_buf in a4, and returns from windowed_setjmp once more.
function resume_windowed
    addi a3, a1, 48
    find_spills a3
    .irp at, 0, 4, 8, 12
    l32i a3, a4, \at
    s32i a3, a8, \at
    l32i a3, a4, 16 + \at
    s32i a3, a9, \at
    .endr
    mov a0, a12
    RETW

// The compiler's library has no division, but the emulated core has.
    .macro division name, opcode
function \name
    .byte 0x30, 0x22, \opcode  // a2 = a2 by a3
    ret
    .endm
    division __udivsi3, 0xc2
    division __divsi3, 0xd2
    division __umodsi3, 0xe2
    division __modsi3, 0xf2
